"""A store in a directory.

Whoever controls the directory may plant anything in it, so files are made exclusively,
no link is followed, and what is not a regular file counts as missing.
"""

import errno
import fcntl
import os
import stat
import weakref
from collections.abc import Mapping
from contextlib import suppress

from .._disk import open_or_explain, sync_names
from .._holders import holder_of_flock
from ._growing_file import GrowingFile
from ._linux import Medium, medium_of, revalidate, takes_no_files
from ._mutex import Mutex
from ._owner import Owner
from ._protocol import Profile, Space

_MAX_OPEN = 96
_MAX_WRITERS = 32
_MAX_WRITE_BACKS = 4
_ROOMY = 2 << 30
_ASSUMED_TOTAL = 1 << 30
_SMALLEST_SEGMENT = 256 << 10
_PLANTED = (errno.ELOOP, errno.ENXIO, errno.ENODEV, errno.EISDIR)
_DIRECTORY = os.O_RDONLY | os.O_DIRECTORY

_locked: "weakref.WeakSet[DirectoryHost]" = weakref.WeakSet()


class DirectoryHost:
    """The files of an existing directory."""

    concurrent = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        self._directory = open_or_explain(self.path, _DIRECTORY)
        self._medium = medium_of(self._directory)
        self._owner = Owner()
        self._lock: int | None = None
        self._tables = Mutex()  # for the fields below. Most reads and syncs wait without it
        self._one_sync = Mutex()
        self._readers: dict[str, int] = {}
        self._reading: list[int] = []  # descriptors in use, which must stay open
        self._retired: dict[int, str] = {}  # those that are to be closed
        self._writers: dict[str, GrowingFile] = {}
        self._lost: dict[str, OSError] = {}
        self._made: set[str] = set()
        self._new_names: set[str] = set()
        self._distrusts_cache = False
        # Cleaning frees whole segments, so a small disk needs small ones.
        total = self.space().total or _ASSUMED_TOTAL
        self.profile = Profile(max(_SMALLEST_SEGMENT, min(total // 256, Profile().segment_size)))

    def append(self, name: str, offset: int, data: bytes) -> None:
        self._owner.claim()
        try:
            with self._tables.lock:
                if offset == 0:
                    self._create(name)
                if name not in self._writers:
                    raise OSError(errno.EIO, "the file is no longer open for appending")
                self._writers[name].append(offset, data, self._is_roomy)
        except PermissionError as error:
            # Gramine calls a full disk EACCES, and is among those that give no true size.
            if error.errno == errno.EACCES and not self.space().total and not self.read_only():
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
            raise

    def read(self, name: str, offset: int, size: int) -> bytes:
        with self._tables.lock:
            if file := self._writers.get(name):
                data = os.pread(file.fd, size, offset)
                if not data and size and file.error:  # The host has owned up, so this is no lie.
                    raise file.error
                return data
            fd = self._readers.get(name)
            if fd is None:
                fd = self._open_reader(name)
            self._reading.append(fd)
        try:
            return os.pread(fd, size, offset)
        finally:
            self._reading.remove(fd)
            if self._retired:
                self._close_retired()

    def sync(self, name: str) -> None:
        self._owner.claim()
        with self._one_sync.lock:
            with self._tables.lock:
                file = self._writers.get(name)
                if name not in self._made and name not in self._lost:  # An earlier process did.
                    os.fdatasync(self._readers.get(name) or self._open_reader(name))
                    self._new_names.add(name)
                names = tuple(self._new_names)
            if file:
                file.sync()
                if file.error:
                    self._lost[name] = file.error
            if names:
                try:
                    sync_names(self._directory)
                except OSError as error:
                    self._lost.update(dict.fromkeys(names, error))
                self._new_names.difference_update(names)
            if lost := self._lost.get(name):
                raise lost

    def finish(self, name: str) -> None:
        """Starts the file on its way to the disk, so that the next sync has less to wait for."""
        with self._tables.lock:
            file = self._writers.get(name)
            if file is None or self._owner.is_another():
                return
            file.unpad()
            if sum(other.is_writing_back for other in self._writers.values()) < _MAX_WRITE_BACKS:
                file.start_write_back()

    def delete(self, name: str) -> None:
        self._owner.claim()
        with self._tables.lock:
            self._forget(name)
            self._lost.pop(name, None)
            self._made.discard(name)
            self._new_names.discard(name)
        with suppress(FileNotFoundError):  # It is gone, as was asked.
            os.unlink(name, dir_fd=self._directory)

    def list(self) -> Mapping[str, int]:
        fd = self._reopen()  # Some systems give a descriptor its first listing for ever.
        try:
            names = os.listdir(fd)
        finally:
            _close_unwritten(fd)
        sizes = {}
        for name in names:
            with suppress(FileNotFoundError):  # deleted since it was listed
                found = os.stat(name, dir_fd=self._directory, follow_symlinks=False)
                sizes[name] = found.st_size if stat.S_ISREG(found.st_mode) else 0
        return sizes

    def refresh(self) -> None:
        """Later reads go by name again, and a share is asked for each file as it is opened."""
        with self._tables.lock:
            self._disown_inherited()
            for name in [*self._readers, *filter(self._has_been_displaced, self._writers)]:
                self._forget(name)
        if self._medium is not Medium.LOCAL_DISK:
            self._distrusts_cache = True
            revalidate(self._directory)  # NFS forgets missing names once it sees a change here.

    def read_only(self) -> bool:
        return takes_no_files(self._directory)

    def space(self) -> Space:
        """A total of 0 if it is not known."""
        try:
            found = os.fstatvfs(self._directory)
        except OSError:
            return Space(0, 0)
        if not found.f_namemax:  # No file system said this, so the sizes are made up too.
            return Space(0, 0)
        return Space(found.f_blocks * found.f_frsize, found.f_bavail * found.f_frsize)

    def lock(self) -> bool:
        """A forked child that asks is a new writer, and competes with its parent."""
        if self._owner.is_another():
            self._disown_inherited()
            if not self._take_lock():
                return False
            self._owner = Owner()
        self._owner.claim()
        return self._lock is not None or self._take_lock()

    def lock_holder(self) -> str:
        return holder_of_flock(self._directory)

    def close(self) -> None:
        with self._tables.lock:
            self._disown_inherited()
            for name in [*self._readers, *self._writers]:
                self._forget(name)
        if self._lock is not None:
            # A child between fork and exec shares the lock. Failing this, its last close frees it.
            with suppress(OSError):
                fcntl.flock(self._lock, fcntl.LOCK_UN)
        self._drop_lock()
        if self._directory >= 0:
            _close_unwritten(self._directory)
            self._directory = -1

    def _take_lock(self) -> bool:
        fd = self._reopen()
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            _close_unwritten(fd)
            return not isinstance(error, BlockingIOError)  # With no locks, the anchor fences.
        self._lock = fd
        _locked.add(self)
        return True

    def _drop_lock(self) -> None:
        if self._lock is not None:
            _close_unwritten(self._lock)
            self._lock = None

    def _disown_inherited(self) -> None:
        """In a forked child, lets go of the parent's files and lock and leaves them as they are."""
        if self._owner.is_another():
            self._drop_lock()
            self._made.clear()
            while self._writers:
                _close_unwritten(self._writers.popitem()[1].fd)

    def _reopen(self) -> int:
        return os.open(".", _DIRECTORY, dir_fd=self._directory)

    def _is_roomy(self) -> bool:
        return self.space().free > _ROOMY

    def _has_been_displaced(self, name: str) -> bool:
        file = self._writers[name]
        try:
            return not file.unsynced and not file.is_at_its_name()
        except OSError:
            return True  # All of it is synced, and a read by name will meet the error.

    def _create(self, name: str) -> None:
        if name in self._writers and self._writers[name].unsynced:
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), name)
        if len(self._writers) >= _MAX_WRITERS:
            oldest = next(iter(self._writers))
            self._writers[oldest].sync()
            self._forget(oldest)
        self._forget(name)
        self._spare_a_descriptor()
        self._writers[name] = GrowingFile(self._directory, name, self._medium)
        self._made.add(name)
        self._new_names.add(name)

    def _open_reader(self, name: str) -> int:
        # Looking first keeps a planted device from being opened at all.
        if not stat.S_ISREG(os.stat(name, dir_fd=self._directory, follow_symlinks=False).st_mode):
            raise _not_regular(name)
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
        try:
            fd = open_or_explain(name, flags, self._directory)
        except OSError as error:
            raise (_not_regular(name) if error.errno in _PLANTED else error) from None
        try:
            if not stat.S_ISREG(os.fstat(fd).st_mode):
                raise _not_regular(name)
        except OSError:
            _close_unwritten(fd)
            raise
        if self._distrusts_cache:
            revalidate(fd)
        self._spare_a_descriptor()
        self._readers[name] = fd
        return fd

    def _spare_a_descriptor(self) -> None:
        if self._readers and len(self._readers) + len(self._writers) >= _MAX_OPEN:
            self._forget(next(iter(self._readers)))

    def _forget(self, name: str) -> None:
        """Closes the file, and keeps any error for its sync."""
        if file := self._writers.pop(name, None):
            file.close()
            if file.error:
                self._lost[name] = file.error
        elif name in self._readers:
            self._retired[self._readers.pop(name)] = name
            self._close_retired()

    def _close_retired(self) -> None:
        with self._tables.lock:
            for fd in self._retired.keys() - self._reading:
                name = self._retired.pop(fd)
                try:
                    os.close(fd)
                except OSError as error:
                    self._lost[name] = error


def _not_regular(name: str) -> OSError:
    return FileNotFoundError(errno.ENOENT, "not a regular file", name)


def _close_unwritten(fd: int) -> None:
    with suppress(OSError):  # This process wrote nothing through it.
        os.close(fd)


def _drop_inherited_locks() -> None:
    """Otherwise a child that outlives a crashed writer would keep the store locked."""
    for host in list(_locked):
        host._drop_lock()


os.register_at_fork(after_in_child=_drop_inherited_locks)
