"""Calls and their outcomes as values, and how they read as Python."""

import errno
import os
import stat
from dataclasses import dataclass
from random import Random
from typing import Any, NamedTuple

_FLAGS = ("O_CREAT", "O_EXCL", "O_TRUNC", "O_APPEND", "O_DIRECTORY", "O_NOFOLLOW")
_ACCESS = ("O_RDONLY", "O_WRONLY", "O_RDWR")
_MODE_POSITION = {"open": 2, "mkdir": 1, "mkfifo": 1, "chmod": 1, "fchmod": 1}
FALLOCATE_MODES = {"allocate": 0, "preallocate": 1, "punch": 3, "zero": 16}
_FALLOCATE = "ctypes.CDLL(None).fallocate({}, %d, ctypes.c_long({}), ctypes.c_long({}))"
_SPELLINGS = {
    "samestat": "os.path.samestat(os.fstat({}), os.lstat({}))",
    "samefile": "os.path.samestat(os.lstat({}), os.lstat({}))",
    "mtime": "os.lstat({}).st_mtime",
    "utime": "os.utime({0}, ({1}, {1}))",
    "uncache": "os.posix_fadvise({}, 0, 0, os.POSIX_FADV_DONTNEED)",
    "tmpfile": "os.open({}, os.O_TMPFILE | {}, 0o640)",
    "flink": "os.link('/proc/self/fd/%d' % {}, {}, src_dir_fd=0, follow_symlinks=True)",
    **{name: _FALLOCATE % mode for name, mode in FALLOCATE_MODES.items()},
    "mmap": "mmap.mmap(-1, {}, mmap.MAP_PRIVATE)",
    "munmap": "{}.close()",
    "load": "{}[:]",
}

ON_ACL = "_acl"  # ends the name of an attribute call that a system without ACLs may refuse
MEMORY_CALLS = frozenset({"mmap", "munmap", "load", "store"})
PREAMBLE = "import ctypes, mmap, os; from random import Random"


@dataclass(frozen=True)
class Handle:
    """A descriptor or a mapping. Each side of a comparison has its own number for it."""

    name: str

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Data:
    """Bytes that differ from place to place, so that a misplaced one shows."""

    seed: int
    length: int

    def __bytes__(self) -> bytes:
        return Random(self.seed).randbytes(self.length)

    def __repr__(self) -> str:
        if self.length <= 4:
            return repr(bytes(self))
        return f"Random({self.seed}).randbytes({self.length})"


class Call(NamedTuple):
    """Every `str` argument is a path, except a link's target and an attribute's name."""

    name: str
    arguments: tuple[Any, ...]
    gives: Handle | None = None

    @property
    def paths(self) -> tuple[str, ...]:
        if self.name == "symlink":
            return self.arguments[1:]
        candidates = self.arguments[:1] if "xattr" in self.name else self.arguments
        return tuple(argument for argument in candidates if isinstance(argument, str))

    @property
    def handle(self) -> Handle | None:
        first = self.arguments[0]
        return first if isinstance(first, Handle) else None

    def __str__(self) -> str:
        shown = [_literal(argument) for argument in self.arguments]
        if self.name in ("open", "tmpfile"):
            shown[1] = _flag_names(self.arguments[1])
        if (position := _MODE_POSITION.get(self.name, len(shown))) < len(shown):
            shown[position] = oct(self.arguments[position])
        if self.name == "store":
            text = f"{shown[0]}[:{self.arguments[1].length}] = {shown[1]}"
        elif self.name in _SPELLINGS:
            text = _SPELLINGS[self.name].format(*shown)
        else:
            text = f"os.{self.name.removesuffix(ON_ACL)}({', '.join(shown)})"
        return f"{self.gives} = {text}" if self.gives else text


def call(name: str, *arguments: object, gives: Handle | None = None) -> Call:
    return Call(name, arguments, gives)


def _literal(value: object) -> str:
    if isinstance(value, str) and len(value) > 20 and len(set(value)) == 1:
        return f"{value[0]!a} * {len(value)}"
    return ascii(value)


def _flag_names(flags: int) -> str:
    names = [_ACCESS[flags & os.O_ACCMODE], *(n for n in _FLAGS if flags & getattr(os, n))]
    return " | ".join(f"os.{name}" for name in names)


@dataclass(frozen=True)
class Failed:
    errno: int

    def __repr__(self) -> str:
        return errno.errorcode.get(self.errno, f"errno {self.errno}")


class Status(NamedTuple):
    """The part of a `stat` result that POSIX fixes. None stands for a part that it leaves open."""

    type: str
    size: int | None
    mode: str | None
    nlink: int | None

    @classmethod
    def of(cls, found: os.stat_result) -> "Status":
        kind = stat.S_IFMT(found.st_mode)
        names = {
            stat.S_IFREG: "file",
            stat.S_IFDIR: "directory",
            stat.S_IFLNK: "link",
            stat.S_IFIFO: "fifo",
        }
        return cls(
            names.get(kind, "special"),
            found.st_size if kind in (stat.S_IFREG, stat.S_IFLNK) else None,
            None if kind == stat.S_IFLNK else oct(found.st_mode & 0o777),
            None if kind == stat.S_IFDIR else found.st_nlink,
        )
