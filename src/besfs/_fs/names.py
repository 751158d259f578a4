"""The functions of `os` that add, remove and move names."""

import posixpath
import stat
from collections.abc import Callable
from time import time_ns
from typing import Any

from .. import _monitor as monitor
from .._monitor.state import State
from .arguments import AnyPath, PathOrFd, as_fd, as_int, as_path, blame, locate, spelling, start
from .kinds import kind_at
from .metadata import MetadataCalls


def _on_entry(
    state: State,
    function: Callable[..., object],
    dir_fd: int | None,
    path: bytes,
    arguments: tuple[int, ...],
) -> None:
    function(state, start(state, dir_fd), path, *arguments, time_ns())


def _rename(state: State, old_fd: int | None, old: bytes, new_fd: int | None, new: bytes) -> None:
    monitor.rename(state, start(state, old_fd), old, start(state, new_fd), new, 0, time_ns())


def _link(
    state: State, old_fd: int | None, old: bytes, new_fd: int | None, new: bytes, follow: bool
) -> None:
    node = locate(state, old, old_fd, follow)
    monitor.link(state, node, start(state, new_fd), new, time_ns())


def _link_open(state: State, fd: int, new_fd: int | None, new: bytes) -> None:
    monitor.link(state, monitor.file_of(state, fd).node, start(state, new_fd), new, time_ns())


def _symlink(state: State, _: int | None, target: bytes, dir_fd: int | None, path: bytes) -> None:
    monitor.symlink(state, target, start(state, dir_fd), path, time_ns())


class NameCalls(MetadataCalls):
    def _one_path(
        self, function: Callable[..., object], path: AnyPath, dir_fd: int | None, *arguments: int
    ) -> None:
        try:
            self._call(_on_entry, function, as_fd(dir_fd), as_path(path), arguments)
        except OSError as error:
            blame(error, path)
            raise

    def _two_paths(
        self,
        function: Callable[..., None],
        src: AnyPath,
        src_dir_fd: int | None,
        dst: AnyPath,
        dst_dir_fd: int | None,
        *arguments: bool,
    ) -> None:
        exact = as_fd(src_dir_fd), as_path(src), as_fd(dst_dir_fd), as_path(dst)
        try:
            self._call(function, *exact, *arguments)
        except OSError as error:
            blame(error, src, dst)
            raise

    def mkdir(self, path: AnyPath, mode: int = 0o777, *, dir_fd: int | None = None) -> None:
        self._one_path(monitor.mkdir, path, dir_fd, as_int(mode))

    def makedirs(self, name: AnyPath, mode: int = 0o777, exist_ok: bool = False) -> None:
        path: Any = spelling(name)
        missing = []
        parent = path
        while True:
            parent, last = posixpath.split(parent.rstrip(b"/" if isinstance(path, bytes) else "/"))
            if not parent or not last or kind_at(self, parent):
                break
            missing.append(parent)
        for directory in reversed(missing):
            try:
                self.mkdir(directory)
            except FileExistsError:
                continue  # Another thread made it, or its last name is a dot.
        if missing and posixpath.basename(as_path(path).rstrip(b"/")) == b".":
            return
        try:
            self.mkdir(path, mode)
        except OSError:
            if not exist_ok or kind_at(self, path) != stat.S_IFDIR:
                raise

    def mknod(
        self, path: AnyPath, mode: int = 0o600, device: int = 0, *, dir_fd: int | None = None
    ) -> None:
        mode = as_int(mode)
        kind = mode & 0o170000 or stat.S_IFREG
        self._one_path(monitor.mknod, path, dir_fd, kind, mode, as_int(device))

    def mkfifo(self, path: AnyPath, mode: int = 0o666, *, dir_fd: int | None = None) -> None:
        self._one_path(monitor.mknod, path, dir_fd, stat.S_IFIFO, as_int(mode), 0)

    def rmdir(self, path: AnyPath, *, dir_fd: int | None = None) -> None:
        self._one_path(monitor.rmdir, path, dir_fd)

    def unlink(self, path: AnyPath, *, dir_fd: int | None = None) -> None:
        self._one_path(monitor.unlink, path, dir_fd)

    remove = unlink

    def rename(
        self,
        src: AnyPath,
        dst: AnyPath,
        *,
        src_dir_fd: int | None = None,
        dst_dir_fd: int | None = None,
    ) -> None:
        self._two_paths(_rename, src, src_dir_fd, dst, dst_dir_fd)

    replace = rename

    def link(
        self,
        src: PathOrFd,
        dst: AnyPath,
        *,
        src_dir_fd: int | None = None,
        dst_dir_fd: int | None = None,
        follow_symlinks: bool = True,
    ) -> None:
        """As in Python 3.11 on Linux, a link at `src` is followed only if a dir_fd is given.

        `src` can be a descriptor, which is how a file opened with O_TMPFILE gets its name.
        """
        if isinstance(src, int):
            try:
                return self._call(_link_open, as_int(src), as_fd(dst_dir_fd), as_path(dst))
            except OSError as error:
                blame(error, src, dst)
                raise
        follow = bool(follow_symlinks) and (src_dir_fd is not None or dst_dir_fd is not None)
        self._two_paths(_link, src, src_dir_fd, dst, dst_dir_fd, follow)

    def symlink(
        self,
        src: AnyPath,
        dst: AnyPath,
        target_is_directory: bool = False,
        *,
        dir_fd: int | None = None,
    ) -> None:
        self._two_paths(_symlink, src, None, dst, dir_fd)
