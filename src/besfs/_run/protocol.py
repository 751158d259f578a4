"""What passes between the preloaded library and the server. The other side is preload/channel.c."""

import struct
from typing import NamedTuple

# Where a path starts.
FROM_ROOT = 0
FROM_DESCRIPTOR = 1
FROM_CWD = 2

# How it is read.
FOLLOW = 1
ITSELF = 2

# What kind of reply it is.
DONE = 0
LEAVES = 1
NOT_OURS = 2

MAX_TRANSFER = 4 << 20
HEADER = struct.Struct("=16sQ5q8I")
_SIZES = struct.Struct("=2I")
_REPLY = struct.Struct("=q2I")


class Request(NamedTuple):
    name: str
    base: int
    id: int
    how: int
    path: bytes
    numbers: tuple[int, ...]
    data: bytes
    pid: int
    uid: int
    gid: int
    umask: int


class Loan(NamedTuple):
    """A result that is a descriptor of the kernel's. Sending it closes it here."""

    fd: int


class Committed(NamedTuple):
    """A result that is sent once every call so far has been committed."""

    result: int


class Leaves(Exception):
    """The path goes on outside the volume. The argument is the absolute path of the rest."""


class NotOurs(Exception):
    """The working directory is a removed one of the host's."""


def size_of(start: bytes | bytearray) -> int:
    """The length of the request that begins so, or of its header while that is incomplete."""
    if len(start) < HEADER.size:
        return HEADER.size
    path_size, data_size = _SIZES.unpack_from(start, HEADER.size - _SIZES.size)
    if path_size > 4096 or data_size > MAX_TRANSFER:
        raise ValueError("the request is too large")
    return int(HEADER.size + path_size + data_size)


def parse(message: bytes, pid: int | None) -> Request:
    """`pid` is the kernel's word on who is calling, where it gives one."""
    name, id, *numbers, base, how, own_pid, uid, gid, umask, path_size, _ = HEADER.unpack_from(
        message
    )
    middle = HEADER.size + path_size
    path, data = message[HEADER.size : middle], message[middle:]
    if 0 in path:
        raise ValueError("the path has a null byte")
    name = name.rstrip(b"\0").decode("ascii")
    return Request(name, base, id, how, path, tuple(numbers), data, pid or own_pid, uid, gid, umask)


def reply(result: int | bytes | None, kind: int = DONE) -> bytes:
    """A number is the call's result, or minus an errno. For bytes the result is their count."""
    if isinstance(result, bytes):
        return _REPLY.pack(len(result), kind, len(result)) + result
    return _REPLY.pack(result or 0, kind, 0)


def numbers(*values: int) -> bytes:
    return struct.pack(f"={len(values)}q", *values)


def descriptor_address(id: int) -> bytes:
    """Where the socket that stands for an open file listens. See preload/descriptors.c."""
    return b"\0besfs-run/%016x" % id


def refuse(code: int) -> OSError:
    return OSError(code, "")
