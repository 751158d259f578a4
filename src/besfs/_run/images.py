"""A file's bytes in memory that the kernel can map into several processes. It is on no disk.

A process is lent an open file of its own for that memory, with a lock on it. A mapping keeps
the open file, and so the lock, over `close` and `fork`, and drops it however it ends. So the
locks say who may still be reading or storing, and nobody has to report an `munmap`.
"""

import ctypes
import errno
import fcntl
import mmap
import os
import struct
from collections.abc import Iterator
from contextlib import closing
from functools import cache

_PAGE = 4096
_BLOCK = 1 << 18
_FLOCK = struct.Struct("hhqqi4x")
_READERS, _WRITERS = 0, 1  # the byte that each kind of borrower locks


def _first_data(fd: int, offset: int) -> int | None:
    try:
        return os.lseek(fd, offset, os.SEEK_DATA)
    except OSError as error:
        if error.errno != errno.ENXIO:
            raise
        return None


def _blocks(*fds: int) -> Iterator[int]:
    """Where each block starts in which any of them has more than a hole."""
    offset = 0
    while found := [start for fd in fds if (start := _first_data(fd, offset)) is not None]:
        yield min(found)
        offset = min(found) + _BLOCK


def _differences(new: bytes, old: bytes) -> Iterator[tuple[int, bytes]]:
    """Each run of pages that differ, as it is in `new`."""
    start = None
    for offset in range(0, len(new) + _PAGE, _PAGE):
        if new[offset : offset + _PAGE] != old[offset : offset + _PAGE]:
            start = offset if start is None else start
        elif start is not None:
            yield start, new[start:offset]
            start = None


def _put(fd: int, offset: int, data: bytes) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(fd, memoryview(data)[done:], offset + done)


class Image:
    def __init__(self) -> None:
        self.size = 0
        self._shown = os.memfd_create("besfs")
        self._saved: int | None = None  # what the volume has, while stores are looked for

    def close(self) -> None:
        self.stop_tracking()
        os.close(self._shown)

    def lend(self, writable: bool) -> int:
        fd = os.open(f"/proc/self/fd/{self._shown}", os.O_RDWR if writable else os.O_RDONLY)
        try:
            lock = _FLOCK.pack(fcntl.F_RDLCK, os.SEEK_SET, _WRITERS if writable else _READERS, 1, 0)
            fcntl.fcntl(fd, fcntl.F_OFD_SETLK, lock)
        except OSError:
            os.close(fd)
            raise
        return fd

    def is_lent(self) -> bool:
        return self._is_locked(_READERS) or self._is_locked(_WRITERS)

    def has_writers(self) -> bool:
        return self._is_locked(_WRITERS)

    def _is_locked(self, byte: int) -> bool:
        wanted = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, byte, 1, 0)
        found: int = _FLOCK.unpack(fcntl.fcntl(self._shown, fcntl.F_OFD_GETLK, wanted))[0]
        return found != fcntl.F_UNLCK

    def identity(self) -> tuple[int, int]:
        """By which the dynamic loader tells one library from another."""
        found = os.fstat(self._shown)
        return found.st_dev, found.st_ino

    def allocated(self) -> int:
        """In blocks of 512 bytes."""
        return os.fstat(self._shown).st_blocks

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._shown, size, offset)

    def write(self, offset: int, data: bytes) -> None:
        """Shows what the volume has been given."""
        if offset + len(data) > self.size:
            self.resize(offset + len(data))
        for fd in self._copies():
            _put(fd, offset, data)

    def zero(self, offset: int, end: int) -> None:
        """Holes are passed over, so that they go on taking no memory."""
        end = min(end, self.size)
        for fd in self._copies():
            start = _first_data(fd, offset)
            while start is not None and start < end:
                stop = min(os.lseek(fd, start, os.SEEK_HOLE), start + _BLOCK, end)
                _put(fd, start, bytes(stop - start))
                start = _first_data(fd, stop)

    def resize(self, size: int) -> None:
        for fd in self._copies():
            if size > self.size:
                os.ftruncate(fd, self.size)  # wipes what was stored past the end of the file
            os.ftruncate(fd, size)
        self.size = size

    def _copies(self) -> list[int]:
        return [self._shown] if self._saved is None else [self._shown, self._saved]

    def start_tracking(self) -> None:
        """Comes before the first writer. No kernel says which pages were stored to."""
        saved = os.memfd_create("besfs")
        try:
            os.ftruncate(saved, self.size)
            for offset in _blocks(self._shown):
                _put(saved, offset, self.read(offset, _BLOCK))
        except OSError:
            os.close(saved)
            raise
        self._saved = saved

    def stop_tracking(self) -> None:
        if self._saved is not None:
            os.close(self._saved)
            self._saved = None

    def stores(self) -> Iterator[tuple[int, bytes]]:
        """What the volume lacks. Each counts as saved once the caller asks for the next."""
        assert self._saved is not None
        for block in _blocks(self._shown, self._saved):
            shown, saved = self.read(block, _BLOCK), os.pread(self._saved, _BLOCK, block)
            if shown != saved:
                for offset, data in _differences(shown, saved):
                    yield block + offset, data
                    _put(self._saved, block + offset, data)


@cache
def platform_can_share() -> bool:
    """Tries all that an image relies on. A library OS may lack a part, or only pretend."""
    try:
        with closing(Image()) as image, closing(Image()) as other:
            return image.identity() != other.identity() and _behaves(image)
    except AttributeError:
        return False
    except OSError as error:
        if error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM):
            raise  # It may pass, so the answer is not kept.
        return False


def _behaves(image: Image) -> bool:
    # Python's own `mmap` keeps a descriptor, which would keep the lock.
    libc = ctypes.CDLL(None)
    libc.mmap.restype = ctypes.c_ssize_t
    libc.mmap.argtypes = libc.munmap.argtypes = [ctypes.c_ssize_t] * 2
    image.resize(2)
    image.start_tracking()
    fd = image.lend(writable=True)
    protection = mmap.PROT_READ | mmap.PROT_WRITE
    address = libc.mmap(0, 2, protection, mmap.MAP_SHARED, fd, ctypes.c_long(0))
    os.close(fd)
    if address == -1:
        return False
    try:
        image.write(0, b"a")
        ctypes.memmove(address + 1, b"b", 1)
        coherent = ctypes.string_at(address, 2) == b"ab" and list(image.stores()) == [(0, b"ab")]
        held = image.has_writers()
    finally:
        libc.munmap(address, 2)
    return coherent and held and not image.is_lent()
