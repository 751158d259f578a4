"""The functions of `os` that list directories, and with them the whole of `fs.os`."""

import os
import posixpath
import stat
import weakref
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, Self

from .. import _monitor as monitor
from .._errors import BesfsError
from .._monitor.state import State
from .._monitor.values import ROOT, Child
from .._volume.listing import FIRST_BATCH, children_of
from .._volume.volume import Volume
from .arguments import AnyPath, PathOrFd, as_flags, as_target, blame, like, spelling
from .kinds import kind_at
from .names import NameCalls


def _begin(state: State, target: bytes | int) -> tuple[tuple[Child, ...], int | None]:
    """The first entries and, if there may be more, a descriptor of our own for them."""
    if isinstance(target, int):
        first = monitor.children(state, target, b"", FIRST_BATCH)
        return first, monitor.dup(state, target) if len(first) == FIRST_BATCH else None
    fd = monitor.open_path(state, ROOT, target, as_flags(os.O_RDONLY | os.O_DIRECTORY), 0, 0)
    first = monitor.children(state, fd, b"", FIRST_BATCH)
    if len(first) == FIRST_BATCH:
        return first, fd
    monitor.close(state, fd)
    return first, None


def _rest(volume: Volume, fd: int, first: tuple[Child, ...]) -> Iterator[Child]:
    """Closes `fd` when the iterator is dropped, whether or not it was ever started."""
    rest = children_of(volume, fd, first[-1].name)
    weakref.finalize(rest, volume.defer, monitor.close, fd).atexit = False
    return chain(first, rest)


class DirEntry:
    """As `os.DirEntry`, but not `os.PathLike`: its path means nothing to the OS."""

    __slots__ = ("_calls", "_child", "_dir_fd", "_stats", "name", "path")

    def __init__(self, calls: NameCalls, directory: str | bytes | int, child: Child) -> None:
        self._calls = calls
        self._child = child
        self._dir_fd = directory if isinstance(directory, int) else None
        self._stats: dict[bool, os.stat_result] = {}
        self.name: Any = like(child.name, directory)
        self.path: Any = (
            self.name if isinstance(directory, int) else posixpath.join(directory, self.name)
        )

    def __vfspath__(self) -> Any:
        return self.path

    def __repr__(self) -> str:
        return f"<DirEntry {self.name!r}>"

    def inode(self) -> int:
        return self._child.node

    def is_symlink(self) -> bool:
        return self._child.kind == stat.S_IFLNK

    def is_junction(self) -> bool:
        return False

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return self._kind(follow_symlinks) == stat.S_IFDIR

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return self._kind(follow_symlinks) == stat.S_IFREG

    def stat(self, *, follow_symlinks: bool = True) -> os.stat_result:
        follow = bool(follow_symlinks) and self.is_symlink()
        if follow not in self._stats:
            found = self._calls.stat(self.path, dir_fd=self._dir_fd, follow_symlinks=follow)
            self._stats[follow] = found
        return self._stats[follow]

    def _kind(self, follow: bool) -> int:
        if not (follow and self.is_symlink()):
            return self._child.kind
        try:
            return stat.S_IFMT(self.stat().st_mode)
        except FileNotFoundError:
            return 0


class Scan(Iterator[DirEntry]):
    def __init__(self, entries: Iterator[DirEntry]) -> None:
        self._entries = entries

    def __next__(self) -> DirEntry:
        return next(self._entries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._entries = iter(())


class OsCalls(NameCalls):
    """The file functions of the `os` module, on a volume. Relative paths start at its root."""

    def _list(self, path: PathOrFd | None) -> tuple[str | bytes | int, Iterable[Child]]:
        path = "." if path is None else path
        target = as_target(path)
        try:
            first, fd = self._call(_begin, target)
        except OSError as error:
            blame(error, path)
            raise
        children = first if fd is None else _rest(self._volume, fd, first)
        return target if isinstance(target, int) else spelling(path), children

    def listdir(self, path: PathOrFd | None = None) -> list[Any]:
        directory, children = self._list(path)
        return [like(child.name, directory) for child in children]

    def scandir(self, path: PathOrFd | None = None) -> Scan:
        directory, children = self._list(path)
        return Scan(DirEntry(self, directory, child) for child in children)

    def walk(
        self,
        top: AnyPath,
        topdown: bool = True,
        onerror: Callable[[OSError], object] | None = None,
        followlinks: bool = False,
    ) -> Iterator[tuple[Any, list[Any], list[Any]]]:
        pending: list[Any] = [spelling(top)]
        while pending:
            directory = pending.pop()
            if isinstance(directory, tuple):
                yield directory
                continue
            try:
                entries = list(self.scandir(directory))
            except BesfsError:
                raise  # Skipping it would make a failed volume look like an empty one.
            except OSError as error:
                if onerror is not None:
                    onerror(error)
                continue
            directories: list[Any] = []
            others: list[Any] = []
            for entry in entries:
                leads_to_one = entry.is_symlink() and kind_at(self, entry) == stat.S_IFDIR
                is_directory = leads_to_one or entry.is_dir(follow_symlinks=False)
                (directories if is_directory else others).append(entry.name)
            if topdown:
                yield directory, directories, others
            else:
                pending.append((directory, directories, others))
            for name in reversed(directories):
                path = posixpath.join(directory, name)
                if followlinks or kind_at(self, path, follow=False) != stat.S_IFLNK:
                    pending.append(path)
