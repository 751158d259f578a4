"""An anchor in a file, on a disk that is trusted.

The file has two slots, a block apart. A swap overwrites the older one in place, so it
costs one sync, needs no free space, and leaves the newer one whole if it is torn. Where
there is no `flock`, a swap replaces the whole file instead.
"""

import errno
import fcntl
import os
import stat
import struct
import time
import zlib
from contextlib import suppress

from .._disk import absolute, make_directories, open_or_explain, sync_directory, write_all
from .._errors import FormatError
from .._holders import this_process
from ._drafts import Drafts
from ._file_lease import FileLease

_MAGIC = b"BesFS-af"
_SLOT = struct.Struct("<8sQH256s")  # magic, count of swaps, length, value; then a CRC-32
_STRIDE = 4096
_PATIENCE = 30.0  # seconds that another process may take over one swap
_NO_LOCKS = (errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOLCK, errno.EINVAL)


class FileAnchor:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = self.whereabouts = absolute(os.fspath(path))
        self._drafts = Drafts(self.path, _PATIENCE)
        self._synced: bytes | None = None  # the last value known to be on the disk
        self._written: dict[int, tuple[int, bytes, bytes]] = {}  # slot: count, value, bytes

    def read(self) -> bytes | None:
        try:
            fd = open_or_explain(self.path, os.O_RDONLY | os.O_NONBLOCK)
        except FileNotFoundError:
            return None
        try:
            for _ in range(2):
                with suppress(FormatError):  # Two quick swaps can tear both slots under a reader.
                    return self._newest(fd)[1]
            return self._newest(fd)[1]
        finally:
            os.close(fd)

    def swap(self, expected: bytes | None, new: bytes) -> bool:
        if expected is None and self._create(new):
            self._synced = new
            return True
        while True:
            try:
                fd = open_or_explain(self.path, os.O_RDWR | os.O_NONBLOCK)
            except FileNotFoundError:
                return False
            try:
                if not _flock(fd):
                    return self._swap_by_rename(expected, new)
                try:
                    swapped = self._swap_locked(fd, expected, new)
                    if not self._drafts.have_replaced(fd):
                        return swapped
                finally:
                    fcntl.flock(fd, fcntl.LOCK_UN)  # A child forked meanwhile shares the lock.
            finally:
                os.close(fd)

    def writer_lease(self) -> FileLease:
        return FileLease(self.path, this_process())

    def _swap_by_rename(self, expected: bytes | None, new: bytes) -> bool:
        return self._drafts.replace(_first_image(new), lambda: self.read() in (expected, new))

    def _swap_locked(self, fd: int, expected: bytes | None, new: bytes) -> bool:
        count, value = self._as_left(fd) or self._newest(fd)
        if value not in (expected, new):
            return False
        if value not in (self._synced, new):
            # Its writer may have died before the sync. Then the slot about to be
            # overwritten is the only one on the disk.
            os.fdatasync(fd)
        if count == 0 and value != self._synced:
            sync_directory(os.path.dirname(self.path))
        # `new` may be there only in the cache, after a failed sync: write it again.
        count += value != new
        slot = _slot(count, new)
        write_all(fd, slot, count % 2 * _STRIDE)
        os.fdatasync(fd)
        self._synced = new
        self._written[count % 2] = count, new, slot
        return True

    def _as_left(self, fd: int) -> tuple[int, bytes] | None:
        """The newest slot, without parsing, if both are still as this object wrote them."""
        if len(self._written) == 2:
            image = os.pread(fd, _STRIDE + _SLOT.size + 4, 0)
            even, odd = self._written[0], self._written[1]
            if image.startswith(even[2]) and image[_STRIDE:] == odd[2]:
                return max(even, odd)[:2]
        return None

    def _newest(self, fd: int) -> tuple[int, bytes]:
        slots = []
        regular = stat.S_ISREG(os.fstat(fd).st_mode)
        for start in (0, _STRIDE) if regular else ():
            data = b""
            while len(data) < _SLOT.size + 4:
                if not (more := os.pread(fd, _SLOT.size + 4 - len(data), start + len(data))):
                    break
                data += more
            if data.startswith(_MAGIC) and len(data) == _SLOT.size + 4:
                _, count, length, value = _SLOT.unpack_from(data)
                if data == _slot(count, value[:length]):
                    slots.append((count, value[:length]))
        if not slots:
            raise FormatError(
                f"{self.path} is not a BesFS anchor, or is damaged. Check the path; if the "
                "anchor is lost, move this file away and run `besfs adopt`"
            )
        return max(slots)

    def _create(self, value: bytes) -> bool:
        """The file appears whole or not at all, and never replaces another."""
        if os.path.lexists(self.path):
            return False
        directory = os.path.dirname(self.path)
        make_directories(directory)
        draft = os.path.join(directory, f".besfs-{os.urandom(8).hex()}")
        fd = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            try:
                write_all(fd, _first_image(value), 0)
                os.fsync(fd)
            finally:
                os.close(fd)
            try:
                os.link(draft, self.path)
            except FileExistsError:
                return False
            except OSError:  # no hard links here
                return self._swap_by_rename(None, value)
        finally:
            os.unlink(draft)
        sync_directory(directory)
        return True


def _first_image(value: bytes) -> bytes:
    return _slot(0, value).ljust(2 * _STRIDE, b"\0")


def _slot(count: int, value: bytes) -> bytes:
    if len(value) > 256:
        raise ValueError("an anchor holds at most 256 bytes")
    body = _SLOT.pack(_MAGIC, count, len(value), value)
    return body + zlib.crc32(body).to_bytes(4, "little")


def _flock(fd: int) -> bool:
    """False where the file system has no locks."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, InterruptedError):
            time.sleep(0.002)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            return False
        else:
            return True
    raise OSError(errno.EIO, "another process keeps it locked")
