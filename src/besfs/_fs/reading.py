"""Large reads, which go a piece at a time into one buffer and so need little else.

Each is still one call of the volume, and moves the cursor only once all is read.
"""

import io
import os
from collections.abc import Iterator

from .. import _monitor as monitor
from .._monitor.files.needs import need_bytes
from .._monitor.state import State

PIECE = 1 << 23
MOST = 0x7FFF_F000  # that Linux reads in one call


def _available(state: State, fd: int, size: int, offset: int) -> int:
    end = monitor.stat(state, monitor.file_of(state, fd).node).size
    return max(min(size, end - offset), 0)


def _pieces(state: State, fd: int, size: int, offset: int) -> Iterator[tuple[int, bytes]]:
    if size:  # A miss half way would have all the earlier pieces read again.
        need_bytes(state, monitor.file_of(state, fd).node, offset, offset + size)
    for done in range(0, size, PIECE):
        yield done, monitor.pread(state, fd, min(PIECE, size - done), offset + done)


def large_pread(state: State, fd: int, size: int, offset: int) -> bytes:
    monitor.pread(state, fd, 0, offset)  # for its refusals, before memory is taken
    size = _available(state, fd, size, offset)
    buffer = io.BytesIO(bytes(size))
    for _, piece in _pieces(state, fd, size, offset):
        buffer.write(piece)
    return buffer.getvalue()  # which is the buffer itself, not a copy


def large_read(state: State, fd: int, size: int) -> bytes:
    cursor = monitor.file_of(state, fd).cursor
    if _available(state, fd, size, cursor) <= PIECE:
        return monitor.read(state, fd, size)
    data = large_pread(state, fd, size, cursor)
    monitor.lseek(state, fd, len(data), os.SEEK_CUR)
    return data


def large_read_into(state: State, fd: int, target: memoryview) -> int:
    cursor = monitor.file_of(state, fd).cursor
    monitor.pread(state, fd, 0, cursor)
    size = _available(state, fd, min(len(target), MOST), cursor)
    for done, piece in _pieces(state, fd, size, cursor):
        target[done : done + len(piece)] = piece
    monitor.lseek(state, fd, size, os.SEEK_CUR)
    return size
