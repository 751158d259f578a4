"""Paths in a volume, with the methods of `pathlib.Path`.

They are not `os.PathLike`, on purpose: handed to the built-in `open`, one would put
plaintext on the host.
"""

import errno
import os
import posixpath
import stat
from collections.abc import Callable, Iterator
from functools import total_ordering
from pathlib import PurePosixPath
from typing import Any, Protocol, Self

from pathlib_abc import ReadablePath, WritablePath

from .arguments import AnyPath, spelling
from .globbing import glob
from .kinds import kind_at
from .listing import OsCalls


class Interfaces(Protocol):
    """What a path needs of an open volume."""

    @property
    def os(self) -> OsCalls: ...
    @property
    def open(self) -> Callable[..., Any]: ...


@total_ordering
class Path(ReadablePath, WritablePath):  # type: ignore[misc]
    __slots__ = ("_fs", "_pure")
    parser = posixpath

    def __init__(self, fs: Interfaces, *segments: AnyPath) -> None:
        self._fs = fs
        self._pure = PurePosixPath(*(os.fsdecode(spelling(segment)) for segment in segments))

    def with_segments(self, *segments: AnyPath) -> Self:
        return type(self)(self._fs, *segments)

    def __vfspath__(self) -> str:
        return str(self._pure)

    __str__ = as_posix = __vfspath__

    def __repr__(self) -> str:
        return f"besfs.Path({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Path) and (self._fs, self._pure) == (other._fs, other._pure)

    def __lt__(self, other: "Path") -> bool:
        return self._pure < other._pure if isinstance(other, Path) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._pure)

    @property
    def name(self) -> str:
        return self._pure.name

    @property
    def parts(self) -> tuple[str, ...]:
        return self._pure.parts

    @property
    def parent(self) -> Self:
        return self.with_segments(self._pure.parent)

    @property
    def parents(self) -> tuple[Self, ...]:
        return tuple(self.with_segments(parent) for parent in self._pure.parents)

    @property
    def info(self) -> Self:
        return self

    def is_absolute(self) -> bool:
        return self._pure.is_absolute()

    def absolute(self) -> Self:
        return self.with_segments("/", self)

    def relative_to(self, other: AnyPath) -> Self:
        return self.with_segments(self._pure.relative_to(self.with_segments(other)._pure))

    def is_relative_to(self, other: AnyPath) -> bool:
        return self._pure.is_relative_to(self.with_segments(other)._pure)

    def match(self, pattern: str) -> bool:
        return self._pure.match(pattern)

    def stat(self, *, follow_symlinks: bool = True) -> os.stat_result:
        return self._fs.os.stat(self, follow_symlinks=follow_symlinks)

    def lstat(self) -> os.stat_result:
        return self._fs.os.lstat(self)

    def _kind(self, follow: bool) -> int:
        return kind_at(self._fs.os, self, follow=follow, strict=True)

    def exists(self, *, follow_symlinks: bool = True) -> bool:
        return self._kind(follow_symlinks) != 0

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return self._kind(follow_symlinks) == stat.S_IFDIR

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return self._kind(follow_symlinks) == stat.S_IFREG

    def is_symlink(self) -> bool:
        return self._kind(False) == stat.S_IFLNK

    def samefile(self, other_path: AnyPath) -> bool:
        other = other_path if isinstance(other_path, Path) else self.with_segments(other_path)
        return posixpath.samestat(self.stat(), other.stat())

    def resolve(self, strict: bool = False) -> Self:
        """The absolute path with no link or dots in it."""
        try:
            self.stat()
        except OSError as error:
            if strict or error.errno not in (errno.ENOENT, errno.ENOTDIR):
                raise
        done, ahead, hops = self.with_segments("/"), list(reversed(self.parts)), 0
        while ahead:
            name = ahead.pop()
            step = done.parent if name == ".." else done / name
            if step.is_symlink():
                if (hops := hops + 1) > 40:
                    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(self))
                ahead.extend(reversed(step.readlink().parts))
            else:
                done = step
        return done

    def iterdir(self) -> Iterator[Self]:
        return iter([self.with_segments(self, name) for name in self._fs.os.listdir(self)])

    def glob(
        self,
        pattern: AnyPath,
        *,
        case_sensitive: bool | None = None,
        recurse_symlinks: bool = False,
    ) -> Iterator[Self]:
        return glob(self, os.fsdecode(spelling(pattern)), case_sensitive is False, recurse_symlinks)

    def rglob(
        self,
        pattern: AnyPath,
        *,
        case_sensitive: bool | None = None,
        recurse_symlinks: bool = False,
    ) -> Iterator[Self]:
        pattern = f"**/{os.fsdecode(spelling(pattern))}"
        return self.glob(pattern, case_sensitive=case_sensitive, recurse_symlinks=recurse_symlinks)

    def open(
        self,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> Any:
        return self._fs.open(self, mode, buffering, encoding, errors, newline)

    def __open_reader__(self) -> Any:
        return self.open("rb")

    def __open_writer__(self, mode: str) -> Any:
        return self.open(f"{mode}b")

    def readlink(self) -> Self:
        return self.with_segments(self._fs.os.readlink(self))

    def symlink_to(self, target: AnyPath, target_is_directory: bool = False) -> None:
        self._fs.os.symlink(target, self)

    def hardlink_to(self, target: AnyPath) -> None:
        self._fs.os.link(target, self)

    def mkdir(self, mode: int = 0o777, parents: bool = False, exist_ok: bool = False) -> None:
        if parents:
            return self._fs.os.makedirs(self, mode, exist_ok)
        try:
            self._fs.os.mkdir(self, mode)
        except FileExistsError:
            if not exist_ok or not self.is_dir():
                raise

    def touch(self, mode: int = 0o666, exist_ok: bool = True) -> None:
        if exist_ok and self.exists():
            return self._fs.os.utime(self)
        flags = os.O_CREAT | os.O_WRONLY | (0 if exist_ok else os.O_EXCL)
        self._fs.os.close(self._fs.os.open(self, flags, mode))

    def chmod(self, mode: int, *, follow_symlinks: bool = True) -> None:
        self._fs.os.chmod(self, mode, follow_symlinks=follow_symlinks)

    def unlink(self, missing_ok: bool = False) -> None:
        try:
            self._fs.os.unlink(self)
        except FileNotFoundError:
            if not missing_ok:
                raise

    def rmdir(self) -> None:
        self._fs.os.rmdir(self)

    def rename(self, target: AnyPath) -> Self:
        self._fs.os.rename(self, target)
        return self.with_segments(target)

    replace = rename
