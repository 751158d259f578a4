"""What passes between the preloaded library and the server. The other side is preload/channel.c."""

import struct
from typing import NamedTuple

from msgspec import Struct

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
POLLING = 1 << 16  # added while the server has a core of its own, and so answers at once

MAX_TRANSFER = 4 << 20
HEADER = struct.Struct("=16sQ5q8I")
_REPLY = struct.Struct("=q2I")


class Request(Struct, frozen=True, gc=False):
    name: bytes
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


def parse(message: bytes | bytearray, pid: int | None) -> Request | None:
    """None while it is incomplete. `pid` is the kernel's word on the caller, if it gives one."""
    if len(message) < HEADER.size:
        return None
    fields = HEADER.unpack_from(message)
    base, how, own_pid, uid, gid, umask, path_size, data_size = fields[7:]
    if path_size > 4096 or data_size > MAX_TRANSFER:
        raise ValueError("the request is too large")
    middle = HEADER.size + path_size
    if len(message) < middle + data_size:
        return None
    whole = message if type(message) is bytes else bytes(message)
    path, data = whole[HEADER.size : middle], whole[middle:]
    if 0 in path:
        raise ValueError("the path has a null byte")
    name, pid = fields[0].rstrip(b"\0"), pid or own_pid
    return Request(name, base, fields[1], how, path, fields[2:7], data, pid, uid, gid, umask)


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
