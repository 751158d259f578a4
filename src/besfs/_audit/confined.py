"""The file functions of `os`, kept beneath one folder whatever the file system answers.

A file system can claim that any name is a link to anywhere. So the kernel is only ever
given a directory descriptor and one name, never `..`, and is told to follow no link.
Calls that lack such a form go through /proc to a node that is already open, which ends
on that node even if it is a link.
"""

import ctypes
import errno
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_PIN = os.O_PATH | os.O_NOFOLLOW
_ON_DESCRIPTOR = frozenset(
    "close dup fchmod fstat fsync ftruncate lseek posix_fadvise pread pwrite read write".split()
)
_ON_NAME = frozenset("lstat mkdir mkfifo readlink rmdir unlink".split())
_ON_NODE = frozenset("chmod getxattr listxattr removexattr setxattr truncate".split())


@contextmanager
def opened(name: str, flags: int, directory: int) -> Iterator[int]:
    fd = os.open(name, flags | os.O_NOFOLLOW, dir_fd=directory)
    try:
        yield fd
    finally:
        with suppress(OSError):
            os.close(fd)


class Confined:
    def __init__(self, folder: int) -> None:
        self._folder = folder

    def __getattr__(self, name: str) -> Any:
        def on_name(path: str, *arguments: object) -> object:
            with self._entry(path) as (directory, last):
                return getattr(os, name)(last, *arguments, dir_fd=directory)

        def on_node(path: str, *arguments: object) -> object:
            with self._entry(path) as (directory, last), opened(last, _PIN, directory) as node:
                return getattr(os, name)(f"/proc/self/fd/{node}", *arguments)

        if name in _ON_DESCRIPTOR:
            return getattr(os, name)
        if name in _ON_NAME or name in _ON_NODE:
            return on_name if name in _ON_NAME else on_node
        raise AttributeError(name)

    @contextmanager
    def _entry(self, path: str) -> Iterator[tuple[int, str]]:
        *parents, last = names = path.split("/")
        if ".." in names or (parents and "" in names):
            raise ValueError(f"{path!r} could lead out of the audit's folder")
        with ExitStack() as stack:
            directory = self._folder
            for name in parents:
                directory = stack.enter_context(opened(name, _PIN | os.O_DIRECTORY, directory))
            yield directory, last

    def open(self, path: str, flags: int, mode: int = 0o777) -> int:
        """A pipe or a device in a file's place is neither waited for nor handed out."""
        flags |= os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
        with self._entry(path) as (directory, last):
            fd = os.open(last, flags, mode, dir_fd=directory)
        try:
            if stat.S_IFMT(os.fstat(fd).st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
                raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))
        except OSError:
            with suppress(OSError):
                os.close(fd)
            raise
        return fd

    def fallocate(self, fd: int, mode: int, offset: int, length: int) -> None:
        """`os.posix_fallocate` has no mode, and falls back to writing."""
        libc = ctypes.CDLL(None, use_errno=True)
        if libc.fallocate(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    def listdir(self, path: str) -> list[str]:
        with self._entry(path) as (directory, last), opened(last, os.O_DIRECTORY, directory) as fd:
            return os.listdir(fd)

    def access(self, path: str, mode: int) -> bool:
        try:
            with self._entry(path) as (directory, last):
                return os.access(last, mode, dir_fd=directory, follow_symlinks=False)
        except OSError:
            return False

    def utime(self, path: str, times: tuple[int, int]) -> None:
        with self._entry(path) as (directory, last):
            os.utime(last, times, dir_fd=directory, follow_symlinks=False)

    def symlink(self, target: str, path: str) -> None:
        with self._entry(path) as (directory, last):
            os.symlink(target, last, dir_fd=directory)

    def rename(self, old: str, new: str) -> None:
        with self._entry(old) as (source, name), self._entry(new) as (directory, last):
            os.rename(name, last, src_dir_fd=source, dst_dir_fd=directory)

    def link(self, old: str | int, new: str) -> None:
        if isinstance(old, int):
            with self._entry(new) as (directory, last):
                return os.link(f"/proc/self/fd/{old}", last, dst_dir_fd=directory)
        with self._entry(old) as (source, name), ExitStack() as stack:
            try:
                directory, last = stack.enter_context(self._entry(new))
            except OSError:
                os.lstat(name, dir_fd=source)  # Linux reports a fault in the old path first.
                raise
            os.link(name, last, src_dir_fd=source, dst_dir_fd=directory, follow_symlinks=False)
