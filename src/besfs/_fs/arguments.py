"""Callers' arguments become the exact types that the proofs assume.

A subclass could compare or hash as it liked, and a buffer could change under the
monitor, so everything is copied into a plain `bytes` or `int` before the lock is taken.
"""

import errno
import operator
import os
import sys
from functools import lru_cache
from typing import Any, Protocol, SupportsIndex, TypeAlias

from .. import _monitor as monitor
from .._monitor.outcomes import Refusal
from .._monitor.state import State
from .._monitor.values import NOTHING, ROOT, Flags
from .labels import PREFIX, unlabelled, without_prefix


class InVolume(Protocol):
    def __vfspath__(self) -> str: ...


AnyPath: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes] | InVolume
PathOrFd: TypeAlias = AnyPath | int

_ENCODING = sys.getfilesystemencoding()
_PREFIX = PREFIX.encode()
_O_TMPFILE = os.O_TMPFILE & ~os.O_DIRECTORY


def spelling(path: Any) -> str | bytes:
    """The path as the caller would see it in a result or an error."""
    if type(path) is not str:
        path = path.__vfspath__() if hasattr(path, "__vfspath__") else os.fspath(unlabelled(path))
    text: str | bytes = path
    return text


def as_path(path: Any) -> bytes:
    if type(path) is str:
        encoded = path.encode(_ENCODING, "surrogateescape")
    elif isinstance(text := spelling(path), str):
        encoded = str.encode(text, _ENCODING, "surrogateescape")
    else:
        encoded = bytes(memoryview(text))
    if 0 in encoded:
        raise ValueError("embedded null byte")
    if encoded.startswith(_PREFIX):
        return os.fsencode(without_prefix(os.fsdecode(encoded)))
    return encoded


def like(name: bytes, path: object) -> Any:
    """A name in the type that `path` came in."""
    return name if isinstance(path, bytes) else name.decode(_ENCODING, "surrogateescape")


def as_bytes(data: Any) -> bytes:
    return data if type(data) is bytes else bytes(memoryview(data))


def as_int(number: SupportsIndex) -> int:
    """An integer that C could hold, since `os` refuses any other."""
    if type(number) is int and 0 <= number <= 0x3FFF_FFFF:  # which CPython compares fastest
        return number
    exact = number if type(number) is int else int.__index__(operator.index(unlabelled(number))) + 0
    if not -0x8000_0000_0000_0000 <= exact <= 0x7FFF_FFFF_FFFF_FFFF:
        raise OverflowError("Python int too large to convert to C long")
    return exact


def as_fd(fd: int | None) -> int | None:
    return None if fd is None else as_int(fd)


def as_target(path: Any) -> bytes | int:
    """A path, or a descriptor in its place."""
    return as_int(path) if hasattr(path, "__index__") else as_path(path)


def as_owner(number: int) -> int:
    exact = as_int(number)
    if not -1 <= exact <= 0xFFFF_FFFF:
        raise OverflowError("a user or group id is out of range")
    return -1 if exact == 0xFFFF_FFFF else exact


def is_unnamed(bits: int) -> bool:
    """Whether the flags ask for O_TMPFILE, which O_PATH overrides."""
    return bits & (_O_TMPFILE | os.O_PATH) == _O_TMPFILE


@lru_cache(maxsize=256)
def as_flags(bits: int) -> Flags:
    access = bits & os.O_ACCMODE
    if access == os.O_ACCMODE or is_unnamed(bits) and not bits & os.O_DIRECTORY:
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
    return Flags(
        read=access != os.O_WRONLY,
        write=access != os.O_RDONLY,
        append=bool(bits & os.O_APPEND),
        create=bool(bits & os.O_CREAT),
        exclusive=bool(bits & os.O_EXCL),
        truncate=bool(bits & os.O_TRUNC),
        directory=bool(bits & os.O_DIRECTORY),
        nofollow=bool(bits & os.O_NOFOLLOW),
        sync=bool(bits & os.O_DSYNC),
        locate=bool(bits & os.O_PATH),
    )


def start(state: State, dir_fd: int | None) -> int:
    """The directory that a path starts from.

    A bad descriptor is an error only if the walk comes to need it, and then after any
    that Linux finds earlier. So it stands for no node, and `blame` names the result.
    """
    if dir_fd is None:
        return ROOT
    try:
        return monitor.file_of(state, dir_fd).node
    except Refusal:
        return NOTHING


def locate(state: State, target: bytes | int, dir_fd: int | None, follow: bool) -> int:
    if isinstance(target, int):
        return monitor.usable_file(state, target).node
    return monitor.resolve(state, start(state, dir_fd), target, follow)


def blame(error: OSError, path: object, other: object = None) -> None:
    """Puts the caller's paths in the error, as `os` does."""
    if error.errno == errno.ESTALE:
        error.args = error.errno, error.strerror = errno.EBADF, os.strerror(errno.EBADF)
    error.filename = path if hasattr(path, "__index__") else spelling(path)
    if other is not None:
        error.filename2 = spelling(other)
