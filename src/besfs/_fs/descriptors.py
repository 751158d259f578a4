"""The functions of `os` that open, or that work on a descriptor."""

import os
from collections.abc import Callable
from functools import lru_cache
from time import time_ns
from typing import Any

from .. import _monitor as monitor
from .._monitor.state import State
from .._monitor.values import MAX_SIZE, ROOT, Flags
from .._volume.volume import Volume
from .arguments import AnyPath, as_bytes, as_flags, as_int, as_path, blame, is_unnamed, start
from .reading import MOST, PIECE, large_pread, large_read


@lru_cache(maxsize=256)
def _opening(flags: int) -> tuple[Callable[..., int], Flags]:
    exact = as_flags(as_int(flags))
    return monitor.open_unnamed if is_unnamed(flags) else monitor.open_path, exact


def _open_at(
    state: State, function: Callable[..., int], dir_fd: int, path: bytes, flags: Flags, mode: int
) -> int:
    return function(state, start(state, dir_fd), path, flags, mode, time_ns())


def seek(state: State, fd: int, position: int, whence: int) -> int:
    if whence == os.SEEK_DATA:
        position, whence = monitor.find_data(state, fd, position), os.SEEK_SET
    elif whence == os.SEEK_HOLE:
        position, whence = monitor.find_hole(state, fd, position), os.SEEK_SET
    return monitor.lseek(state, fd, position, whence)


class DescriptorCalls:
    def __init__(self, volume: Volume) -> None:
        self._volume = volume
        self._call = volume.call
        self._query = volume.query
        self._any_synchronous = False  # spares every other write the question

    def open(
        self, path: AnyPath, flags: int, mode: int = 0o777, *, dir_fd: int | None = None
    ) -> int:
        try:
            function, exact = _opening(flags if type(flags) is int else as_int(flags))
            if exact.sync:
                self._any_synchronous = True
            if dir_fd is None:
                return self._call(function, ROOT, as_path(path), exact, as_int(mode), time_ns())
            return self._call(
                _open_at, function, as_int(dir_fd), as_path(path), exact, as_int(mode)
            )
        except OSError as error:
            blame(error, path)
            raise

    def close(self, fd: int) -> None:
        self._call(monitor.close, as_int(fd))

    def dup(self, fd: int, /) -> int:
        return self._call(monitor.dup, as_int(fd))

    def read(self, fd: int, length: int, /) -> bytes:
        # Its one change is a single store, the last thing it does.
        if (length := as_int(length)) <= PIECE:
            return self._query(monitor.read, as_int(fd), length)
        return self._query(large_read, as_int(fd), min(length, MOST))

    def pread(self, fd: int, length: int, offset: int, /) -> bytes:
        if not (
            type(fd) is type(length) is type(offset) is int
            and 0 <= fd | length | offset <= MAX_SIZE
        ):
            length, fd, offset = as_int(length), as_int(fd), as_int(offset)
        if length <= PIECE:
            return self._query(monitor.pread, fd, length, offset)
        return self._query(large_pread, fd, min(length, MOST), offset)

    def write(self, fd: int, data: Any, /) -> int:
        fd, exact = as_int(fd), as_bytes(data)
        self._call(monitor.write, fd, exact, time_ns())
        if self._any_synchronous:
            self._commit_if_synchronous(fd)
        return len(exact)

    def pwrite(self, fd: int, data: Any, offset: int, /) -> int:
        if not (
            type(fd) is type(offset) is int and type(data) is bytes and 0 <= fd | offset <= MAX_SIZE
        ):
            fd, data, offset = as_int(fd), as_bytes(data), as_int(offset)
        self._call(monitor.pwrite, fd, data, offset, time_ns())
        if self._any_synchronous:
            self._commit_if_synchronous(fd)
        return len(data)

    def lseek(self, fd: int, position: int, whence: int, /) -> int:
        return self._call(seek, as_int(fd), as_int(position), as_int(whence))

    def ftruncate(self, fd: int, length: int, /) -> None:
        fd = as_int(fd)
        self._call(monitor.ftruncate, fd, as_int(length), time_ns())
        if self._any_synchronous:
            self._commit_if_synchronous(fd)

    def fallocate(self, fd: int, mode: int, offset: int, length: int, /) -> None:
        """As Linux's, which `os` lacks. It reserves no room."""
        fd = as_int(fd)
        self._call(monitor.fallocate, fd, as_int(mode), as_int(offset), as_int(length), time_ns())
        if self._any_synchronous:
            self._commit_if_synchronous(fd)

    def posix_fallocate(self, fd: int, offset: int, length: int, /) -> None:
        self.fallocate(fd, 0, offset, length)

    def fsync(self, fd: Any) -> None:
        """Commits the whole volume. Also takes a file from `fs.open`, and flushes it first."""
        if hasattr(fd, "flush"):
            fd.flush()
            layer = getattr(fd, "buffer", fd)
            fd = getattr(layer, "raw", layer).descriptor
        self._query(monitor.usable_file, as_int(fd))
        self._volume.commit()

    def fdatasync(self, fd: Any) -> None:
        self.fsync(fd)

    def sync(self) -> None:
        self._volume.commit()

    def _commit_if_synchronous(self, fd: int) -> None:
        if self._query(monitor.file_of, fd).flags.sync:
            self._volume.commit()
