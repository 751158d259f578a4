"""The functions of `os` that read or set what a node says about itself."""

import math
import operator
import os
from collections.abc import Callable
from functools import cache
from time import time_ns
from typing import Any, TypeVar

from .. import _monitor as monitor
from .._errors import BesfsError
from .._monitor.state import State
from .._monitor.values import NAME_MAX, PAGE, ROOT
from .arguments import (
    AnyPath,
    PathOrFd,
    as_bytes,
    as_fd,
    as_int,
    as_owner,
    as_path,
    as_target,
    blame,
    like,
    locate,
    spelling,
    start,
)
from .descriptors import DescriptorCalls

Result = TypeVar("Result")
_SECOND = 1_000_000_000
_UNLIMITED = 1 << 50


@cache
def device_of(volume: bytes) -> int:
    return int.from_bytes(volume[:6])


def stat_of(state: State, node: int) -> os.stat_result:
    value = monitor.stat(state, node)
    atime, mtime, ctime = value.atime, value.mtime, value.ctime
    # The floats are rounded as `os` rounds them, so that equal times compare equal.
    m, rest = divmod(mtime, _SECOND)
    a = c = m
    a_float = c_float = m_float = m + rest * 1e-9
    if atime != mtime:
        a, rest = divmod(atime, _SECOND)
        a_float = a + rest * 1e-9
    if ctime != mtime:
        c, rest = divmod(ctime, _SECOND)
        c_float = c + rest * 1e-9
    return os.stat_result((
        value.kind | value.mode, node, device_of(state.root.volume), value.nlink,
        value.uid, value.gid, value.size, a, m, c, a_float, m_float, c_float,
        atime, mtime, ctime, PAGE, (monitor.allocated(state, node) + 511) // 512, value.rdev,
    ))  # fmt: skip


def _stat(state: State, target: bytes | int, dir_fd: int | None, follow: bool) -> os.stat_result:
    if isinstance(target, int):
        return stat_of(state, monitor.file_of(state, target).node)
    return stat_of(state, monitor.resolve(state, start(state, dir_fd), target, follow))


def _stat_plainly(state: State, path: bytes) -> os.stat_result:
    return stat_of(state, monitor.resolve(state, ROOT, path, True))


def _on_node(
    state: State,
    target: bytes | int,
    dir_fd: int | None,
    follow: bool,
    function: Callable[..., Result],
    arguments: tuple[Any, ...],
) -> Result:
    return function(state, locate(state, target, dir_fd, follow), *arguments)


def _nanoseconds(seconds: float) -> int:
    if isinstance(seconds, float):
        fraction, whole = math.modf(seconds)
        return as_int(int(whole)) * _SECOND + math.floor(fraction * 1e9)
    return as_int(seconds) * _SECOND


def _times(times: Any, ns: Any, now: int) -> tuple[int, int]:
    if times is not None and ns is not None:
        raise ValueError("utime: you may specify either 'times' or 'ns' but not both")
    pair = times if ns is None else ns
    if pair is None:
        return now, now
    if not isinstance(pair, tuple) or len(pair) != 2:
        raise TypeError("utime: 'times' and 'ns' must be tuples of two numbers")
    if ns is None:
        return _nanoseconds(pair[0]), _nanoseconds(pair[1])
    return int(operator.index(pair[0])), int(operator.index(pair[1]))


class MetadataCalls(DescriptorCalls):
    def _at(
        self,
        door: Callable[..., Any],
        path: PathOrFd,
        dir_fd: int | None,
        follow: bool,
        function: Callable[..., Result],
        *arguments: object,
    ) -> Result:
        target = as_target(path)
        if isinstance(target, int) and (dir_fd is not None or not follow):
            raise ValueError("a descriptor goes with neither dir_fd nor follow_symlinks")
        try:
            result: Result = door(
                _on_node, target, as_fd(dir_fd), bool(follow), function, arguments
            )
        except OSError as error:
            blame(error, path)
            raise
        return result

    def stat(
        self, path: PathOrFd, *, dir_fd: int | None = None, follow_symlinks: bool = True
    ) -> os.stat_result:
        try:
            if type(path) is str and dir_fd is None and follow_symlinks:
                return self._query(_stat_plainly, as_path(path))
            return self._query(_stat, as_target(path), as_fd(dir_fd), bool(follow_symlinks))
        except OSError as error:
            blame(error, path)
            raise

    def lstat(self, path: AnyPath, *, dir_fd: int | None = None) -> os.stat_result:
        return self.stat(spelling(path), dir_fd=dir_fd, follow_symlinks=False)

    def fstat(self, fd: int) -> os.stat_result:
        return self._query(_stat, as_int(fd), None, True)

    def statvfs(self, path: PathOrFd) -> os.statvfs_result:
        """The sizes are the host's word, and nothing depends on them."""
        self.stat(path)
        return self._query(self._statvfs)

    def fstatvfs(self, fd: int, /) -> os.statvfs_result:
        return self.statvfs(as_int(fd))

    def _statvfs(self, state: State) -> os.statvfs_result:
        total, free = self._volume.env.backing.space() or (_UNLIMITED, _UNLIMITED - state.live)
        blocks = min(total, _UNLIMITED * 1024) // PAGE
        spare = 0 if state.full else max(0, min(free // PAGE, blocks))
        nodes = state.node_count + spare
        flags = os.ST_NOATIME | (0 if state.writable else os.ST_RDONLY)
        return os.statvfs_result(
            (PAGE, PAGE, blocks, spare, spare, nodes, spare, spare, flags, NAME_MAX, 0)
        )

    def access(
        self,
        path: AnyPath,
        mode: int,
        *,
        dir_fd: int | None = None,
        effective_ids: bool = False,
        follow_symlinks: bool = True,
    ) -> bool:
        try:
            self._at(
                self._query, spelling(path), dir_fd, follow_symlinks, monitor.access, as_int(mode)
            )
        except BesfsError:
            raise
        except OSError:
            return False
        return True

    def readlink(self, path: AnyPath, *, dir_fd: int | None = None) -> Any:
        text = spelling(path)
        return like(self._at(self._query, text, dir_fd, False, monitor.readlink), text)

    def chmod(
        self, path: PathOrFd, mode: int, *, dir_fd: int | None = None, follow_symlinks: bool = True
    ) -> None:
        self._at(self._call, path, dir_fd, follow_symlinks, monitor.chmod, as_int(mode), time_ns())

    def fchmod(self, fd: int, mode: int) -> None:
        self.chmod(as_int(fd), mode)

    def chown(
        self,
        path: PathOrFd,
        uid: int,
        gid: int,
        *,
        dir_fd: int | None = None,
        follow_symlinks: bool = True,
    ) -> None:
        owner = as_owner(uid), as_owner(gid)
        self._at(self._call, path, dir_fd, follow_symlinks, monitor.chown, *owner, time_ns())

    def fchown(self, fd: int, uid: int, gid: int) -> None:
        self.chown(as_int(fd), uid, gid)

    def lchown(self, path: AnyPath, uid: int, gid: int) -> None:
        self.chown(spelling(path), uid, gid, follow_symlinks=False)

    def utime(
        self,
        path: PathOrFd,
        times: tuple[float, float] | None = None,
        *,
        ns: tuple[int, int] | None = None,
        dir_fd: int | None = None,
        follow_symlinks: bool = True,
    ) -> None:
        now = time_ns()
        self._at(
            self._call, path, dir_fd, follow_symlinks, monitor.utime, *_times(times, ns, now), now
        )

    def truncate(self, path: PathOrFd, length: int) -> None:
        target = as_target(path)
        if isinstance(target, int):
            return self.ftruncate(target, length)
        try:
            self._call(monitor.truncate, ROOT, target, as_int(length), time_ns())
        except OSError as error:
            blame(error, path)
            raise

    def umask(self, mask: int, /) -> int:
        """The volume's own mask, which starts as the process's."""
        return self._call(_umask, as_int(mask))

    def getxattr(
        self, path: PathOrFd, attribute: AnyPath, *, follow_symlinks: bool = True
    ) -> bytes:
        return self._at(
            self._query, path, None, follow_symlinks, monitor.getxattr, as_path(attribute)
        )

    def listxattr(self, path: PathOrFd | None = None, *, follow_symlinks: bool = True) -> list[str]:
        target = "." if path is None else path
        names = self._at(self._query, target, None, follow_symlinks, monitor.listxattr)
        return [like(name, "") for name in names]

    def setxattr(
        self,
        path: PathOrFd,
        attribute: AnyPath,
        value: Any,
        flags: int = 0,
        *,
        follow_symlinks: bool = True,
    ) -> None:
        arguments = as_path(attribute), as_bytes(value), as_int(flags), time_ns()
        self._at(self._call, path, None, follow_symlinks, monitor.setxattr, *arguments)

    def removexattr(
        self, path: PathOrFd, attribute: AnyPath, *, follow_symlinks: bool = True
    ) -> None:
        name = as_path(attribute)
        self._at(self._call, path, None, follow_symlinks, monitor.removexattr, name, time_ns())

    def _xattr_at(self, function: str, dir_fd: int | None, name: str, *arguments: Any) -> Any:
        """One of those four on a name in a directory, however deep, which `os` has no form for."""
        exact = [as_bytes(a) if isinstance(a, bytes) else as_path(a) for a in arguments]
        rest = {"setxattr": (0, time_ns()), "removexattr": (time_ns(),)}.get(function, ())
        found = self._at(self._call, name, dir_fd, False, getattr(monitor, function), *exact, *rest)
        return [like(one, "") for one in found] if function == "listxattr" else found


def _umask(state: State, mask: int) -> int:
    before = state.umask
    monitor.act_as(state, state.uid, state.gid, mask)
    return before
