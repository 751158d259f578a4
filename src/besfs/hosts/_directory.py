"""A store in a directory.

Whoever controls the directory may plant anything in it, so files are made exclusively,
no link is followed, and what is not a regular file counts as missing. A file stays
open from its first append to its sync, because only then is a write error sure to be
reported.
"""

import errno
import fcntl
import os
import stat
import threading
import weakref
from collections.abc import Mapping
from contextlib import suppress

from .._disk import sync_names, write_all
from ._protocol import Profile, Space

_MAX_READERS = 64
_MAX_WRITERS = 32
_PADDING = 256 << 10
_ROOMY = 2 << 30
_SMALLEST_SEGMENT = 256 << 10
_PLANTED = (errno.ELOOP, errno.ENXIO, errno.ENODEV, errno.EISDIR)

_write_backs = threading.BoundedSemaphore(4)
_locked: "weakref.WeakSet[DirectoryHost]" = weakref.WeakSet()


class DirectoryHost:
    """The files of an existing directory."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        self._directory = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        self._lock: int | None = None
        self._readers: dict[str, int] = {}
        self._writers: dict[str, int] = {}
        self._unsynced: set[str] = set()
        self._lost: dict[str, OSError] = {}
        self._new_names: set[str] = set()
        self._padded: dict[str, tuple[int, int]] = {}  # name: the ends of its data and its zeros
        self._threads: list[threading.Thread] = []
        # Cleaning frees whole segments, so a small disk needs small ones.
        largest = Profile().segment_size
        total = self.space().total or largest * 256
        self.profile = Profile(max(_SMALLEST_SEGMENT, min(total // 256, largest)))

    def append(self, name: str, offset: int, data: bytes) -> None:
        if offset == 0:
            self._create(name)
        fd = self._writers.get(name)
        if fd is None:
            raise OSError(errno.EIO, "the file is no longer open for appending")
        follows_sync = offset > 0 and name not in self._unsynced
        self._unsynced.add(name)
        try:
            write_all(fd, data, offset)
        except OSError:
            self._padded.pop(name, None)
            with suppress(OSError):  # On a full disk the part that fitted is room wasted.
                os.ftruncate(fd, offset)
            raise
        if name in self._padded or (follows_sync and len(data) < _PADDING // 16):
            self._pad(name, offset + len(data), follows_sync)

    def read(self, name: str, offset: int, size: int) -> bytes:
        fd = self._readers.get(name)
        if fd is None:
            fd = self._writers[name] if name in self._writers else self._open_reader(name)
        return os.pread(fd, size, offset)

    def sync(self, name: str) -> None:
        self._sync_file(name)
        if self._new_names:
            try:
                sync_names(self._directory)
            except OSError as error:
                self._lost.update(dict.fromkeys(self._new_names, error))
            self._new_names.clear()
        if name in self._lost:
            raise self._lost[name]

    def finish(self, name: str) -> None:
        """Starts the file on its way to the disk, so that the next sync has less to wait for."""
        self._unpad(name)
        if name in self._unsynced and _write_backs.acquire(blocking=False):
            try:
                fd = os.dup(self._writers[name])
            except OSError:
                _write_backs.release()
                return
            thread = threading.Thread(target=_write_back, args=(fd,), daemon=True)
            try:
                thread.start()
            except RuntimeError:
                _write_back(fd)
            self._threads = [other for other in (*self._threads, thread) if other.is_alive()]

    def delete(self, name: str) -> None:
        self._forget(name)
        self._lost.pop(name, None)
        self._new_names.discard(name)
        with suppress(FileNotFoundError):
            os.unlink(name, dir_fd=self._directory)

    def list(self) -> Mapping[str, int]:
        sizes = {}
        for name in os.listdir(self._directory):
            with suppress(FileNotFoundError):
                found = os.stat(name, dir_fd=self._directory, follow_symlinks=False)
                sizes[name] = found.st_size if stat.S_ISREG(found.st_mode) else 0
        return sizes

    def space(self) -> Space:
        try:
            found = os.fstatvfs(self._directory)
        except OSError:
            return Space(0, 0)
        return Space(found.f_blocks * found.f_frsize, found.f_bavail * found.f_frsize)

    def lock(self) -> bool:
        if self._lock is not None:
            return True
        fd = os.open(".", os.O_RDONLY | os.O_DIRECTORY, dir_fd=self._directory)
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(fd)
            return not isinstance(error, BlockingIOError)  # With no locks, the anchor fences.
        self._lock = fd
        _locked.add(self)
        return True

    def close(self) -> None:
        while self._threads:  # Each has a file open, which would keep the disk from unmounting.
            self._threads.pop().join()
        for name in [*self._readers, *self._writers]:
            self._forget(name)
        if self._lock is not None:
            with suppress(OSError):  # A child between fork and exec still shares the lock.
                fcntl.flock(self._lock, fcntl.LOCK_UN)
        self._drop_lock()
        if self._directory >= 0:
            _close(self._directory)
            self._directory = -1

    def _drop_lock(self) -> None:
        if self._lock is not None:
            _close(self._lock)
            self._lock = None

    def _create(self, name: str) -> None:
        if len(self._writers) >= _MAX_WRITERS:
            oldest = next(iter(self._writers))
            self._sync_file(oldest)
            self._forget(oldest)
        self._forget(name)
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_NOFOLLOW
        self._writers[name] = os.open(name, flags, 0o666, dir_fd=self._directory)
        self._new_names.add(name)

    def _sync_file(self, name: str) -> None:
        """A failure is remembered, since the kernel reports it only once."""
        if name in self._unsynced:
            try:
                os.fdatasync(self._writers[name])
            except OSError as error:
                self._lost[name] = error
            self._unsynced.discard(name)

    def _pad(self, name: str, end: int, follows_sync: bool) -> None:
        """Writes zeros ahead of small commits, so that their syncs need not record a new size."""
        zeros_end = self._padded.get(name, (0, 0))[1]
        if end >= zeros_end and follows_sync and self.space().free > _ROOMY:
            zeros_end = end + _PADDING
            with suppress(OSError):
                os.pwrite(self._writers[name], bytes(_PADDING), end)
        self._padded[name] = end, zeros_end

    def _unpad(self, name: str) -> None:
        end, zeros_end = self._padded.pop(name, (0, 0))
        if end < zeros_end:
            with suppress(OSError):  # Zeros that stay, here or after a crash, are only dead space.
                os.ftruncate(self._writers[name], end)

    def _open_reader(self, name: str) -> int:
        missing = FileNotFoundError(errno.ENOENT, "not a regular file", name)
        # Looking first keeps a planted device from being opened at all.
        if not stat.S_ISREG(os.stat(name, dir_fd=self._directory, follow_symlinks=False).st_mode):
            raise missing
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
        try:
            fd = os.open(name, flags, dir_fd=self._directory)
        except OSError as error:
            raise (missing if error.errno in _PLANTED else error) from None
        try:
            if not stat.S_ISREG(os.fstat(fd).st_mode):
                raise missing
        except OSError:
            _close(fd)
            raise
        if len(self._readers) >= _MAX_READERS:
            _close(self._readers.pop(next(iter(self._readers))))
        self._readers[name] = fd
        return fd

    def _forget(self, name: str) -> None:
        self._unpad(name)
        self._unsynced.discard(name)
        for table in (self._readers, self._writers):
            if name in table:
                _close(table.pop(name))


def _close(fd: int) -> None:
    with suppress(OSError):  # Whatever matters was synced, and the sync reported on it.
        os.close(fd)


def _write_back(fd: int) -> None:
    # Unlike a sync, this cannot consume an error that the real sync must see.
    with suppress(OSError):
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    _close(fd)
    _write_backs.release()


def _drop_inherited_locks() -> None:
    """Otherwise a child that outlives a crashed writer would keep the store locked."""
    global _write_backs
    _write_backs = threading.BoundedSemaphore(4)  # Its holders are threads that are gone.
    for host in list(_locked):
        host._drop_lock()


os.register_at_fork(after_in_child=_drop_inherited_locks)
