"""The requests that name a path, or a node by its descriptor. Each `do_NAME` serves NAME."""

import errno
import os
import stat
import struct
from contextlib import suppress
from time import time_ns

from msgspec.structs import replace

from .. import _monitor as monitor
from .._door import PAGE, ROOT, Door, State
from .._fs.arguments import as_owner
from .._fs.filesystem import FileSystem
from .._fs.metadata import device_of
from .crossing import absolute_name, approach, find
from .holdings import Holdings
from .protocol import (
    FOLLOW,
    FROM_CWD,
    FROM_DESCRIPTOR,
    ITSELF,
    Committed,
    NotOurs,
    Request,
    numbers,
    refuse,
)

_SECOND = 1_000_000_000
_STATUS = struct.Struct("=16q")
_UTIME_NOW = (1 << 30) - 1
_UTIME_OMIT = (1 << 30) - 2


def _time(seconds: int, nanoseconds: int, now: int, old: int) -> int:
    if nanoseconds in (_UTIME_NOW, _UTIME_OMIT):
        return now if nanoseconds == _UTIME_NOW else old
    if not 0 <= nanoseconds < _SECOND:
        raise refuse(errno.EINVAL)
    return seconds * _SECOND + nanoseconds


def _status(state: State, node: int, device: int, least_blocks: int) -> bytes:
    value = monitor.stat(state, node)
    blocks = (monitor.allocated(state, node) + 511) >> 9 if value.size else 0
    atime, mtime, ctime = value.atime, value.mtime, value.ctime
    return _STATUS.pack(
        device, node, value.kind | value.mode, value.nlink, value.uid, value.gid,
        value.rdev, value.size, PAGE, max(blocks, least_blocks),
        atime // _SECOND, atime % _SECOND,
        mtime // _SECOND, mtime % _SECOND,
        ctime // _SECOND, ctime % _SECOND,
    )  # fmt: skip


def _fitted(value: bytes, capacity: int) -> bytes | int:
    """With no room given, the caller is asking how much it needs."""
    if 0 < capacity < len(value):
        raise refuse(errno.ERANGE)
    return value if capacity else len(value)


class PathCalls:
    def __init__(self, fs: FileSystem, prefix: bytes, holdings: Holdings) -> None:
        self._fs = fs
        self._volume = Door(fs)
        self._call, self._query = self._volume.call, self._volume.query
        self._prefix = prefix
        self._device = device_of(self._volume.volume_id)
        self._holdings = holdings
        self._mappings = holdings.mappings

    def _base(self, base: int, id: int) -> int:
        if base == FROM_DESCRIPTOR:
            return self._holdings.file(id).node
        if base != FROM_CWD:
            return ROOT
        if id not in self._holdings.working_directories:
            raise NotOurs
        return self._holdings.working_directories[id]

    def _entry(self, request: Request, follow: bool = False) -> tuple[int, bytes]:
        start = self._base(request.base, request.id)
        return self._query(approach, self._prefix, start, request.path, follow)[:2]

    def _new_entry(self, request: Request, follow: bool = False) -> tuple[int, bytes]:
        self._call(monitor.act_as, request.uid, request.gid, request.umask)
        return self._entry(request, follow)

    def _find(self, request: Request) -> tuple[int, bytes, int]:
        """The directory and name by which the node was found, and the node."""
        start, path = self._base(request.base, request.id), request.path
        if not path and request.how & ITSELF:
            return ROOT, b"", start
        follow = request.how & FOLLOW != 0 or path.endswith(b"/")
        return self._query(find, self._prefix, start, path, follow)

    def _node(self, request: Request) -> int:
        return self._find(request)[2]

    def _saved_node(self, request: Request) -> int:
        """For setting what a later write would change again: the times and the set-id bits."""
        node = self._node(request)
        self._mappings.save(node)
        return node

    def _other_entry(self, request: Request) -> tuple[int, bytes]:
        base, id = request.numbers[:2]
        return self._entry(replace(request, base=base, id=id % (1 << 64), path=request.data))

    def do_reach(self, request: Request) -> None:
        """Only finds out whether the path stays in the volume."""
        if request.path:
            self._entry(request, bool(request.how & FOLLOW))
        else:
            self._base(request.base, request.id)

    def do_stat(self, request: Request) -> bytes:
        node, blocks = self._node(request), 0
        if self._mappings.may_have_stores(node):
            with suppress(OSError):  # They stay to be saved, and the next attempt reports it.
                self._mappings.save_if_unmapped(node)
            blocks = self._mappings.blocks(node)
        return self._query(_status, node, self._device, blocks)

    def do_statvfs(self, request: Request) -> bytes:
        self._node(request)
        return numbers(*self._fs.os.statvfs("/")[:10])

    def do_access(self, request: Request) -> None:
        node, mask = self._node(request), request.numbers[0]
        self._query(monitor.access, node, mask)
        # Even root executes only what someone may. A monitor that is not enforcing leaves that
        # to the kernel.
        value = self._query(monitor.stat, node)
        if mask & os.X_OK and value.kind != stat.S_IFDIR and not value.mode & 0o111:
            raise refuse(errno.EACCES)

    def do_readlink(self, request: Request) -> bytes:
        return self._query(monitor.readlink, self._node(request))[: request.numbers[0]]

    def do_realpath(self, request: Request) -> bytes:
        return absolute_name(self._volume, self._prefix, *self._find(request)) + b"\0"

    def do_enter(self, request: Request) -> int:
        """The first half of chdir."""
        return self._query(monitor.resolve, self._node(request), b".", False)

    def do_depth(self, request: Request) -> int:
        """How many directories lie above one, the prefix's included."""
        depth, node = self._prefix.count(b"/"), request.numbers[0]
        while node != ROOT and (value := self._query(monitor.stat, node)).nlink:
            depth, node = depth + 1, value.parent
        return depth

    def do_set_cwd(self, request: Request) -> None:
        id, node = request.numbers[:2]
        self._holdings.working_directories[id % (1 << 64)] = node

    def do_sync(self, request: Request) -> Committed:
        self._mappings.save_all()
        return Committed(0)

    def do_chmod(self, request: Request) -> None:
        self._call(monitor.chmod, self._saved_node(request), request.numbers[0], time_ns())

    def do_chown(self, request: Request) -> None:
        uid, gid = (as_owner(number & 0xFFFF_FFFF) for number in request.numbers[:2])
        self._call(monitor.chown, self._node(request), uid, gid, time_ns())

    def do_utime(self, request: Request) -> None:
        node, now, given = self._saved_node(request), time_ns(), request.numbers
        if given[1] != _UTIME_OMIT or given[3] != _UTIME_OMIT:
            old = self._query(monitor.stat, node)
            atime = _time(given[0], given[1], now, old.atime)
            self._call(monitor.utime, node, atime, _time(given[2], given[3], now, old.mtime), now)

    def do_truncate(self, request: Request) -> None:
        node = self._node(request)
        self._call(monitor.truncate_node, node, request.numbers[0], time_ns())
        self._mappings.show_size(node)

    def do_getxattr(self, request: Request) -> bytes | int:
        value = self._query(monitor.getxattr, self._node(request), request.data)
        return _fitted(value, request.numbers[0])

    def do_listxattr(self, request: Request) -> bytes | int:
        names = self._query(monitor.listxattr, self._node(request))
        return _fitted(b"".join(name + b"\0" for name in names), request.numbers[0])

    def do_setxattr(self, request: Request) -> None:
        length, flags = request.numbers[:2]
        name, value = request.data[:length], request.data[length:]
        self._call(monitor.setxattr, self._node(request), name, value, flags, time_ns())

    def do_removexattr(self, request: Request) -> None:
        self._call(monitor.removexattr, self._node(request), request.data, time_ns())

    def do_mkdir(self, request: Request) -> None:
        self._call(monitor.mkdir, *self._new_entry(request), request.numbers[0], time_ns())

    def do_mknod(self, request: Request) -> None:
        mode, device = request.numbers[:2]
        kind = mode & 0o170000 or stat.S_IFREG
        if not 0 <= device <= 0xFFFF_FFFF:
            raise refuse(errno.EINVAL)
        self._call(monitor.mknod, *self._new_entry(request), kind, mode, device, time_ns())

    def do_symlink(self, request: Request) -> None:
        self._call(monitor.symlink, request.data, *self._new_entry(request), time_ns())

    def do_unlink(self, request: Request) -> None:
        self._call(monitor.unlink, *self._entry(request), time_ns())

    def do_rmdir(self, request: Request) -> None:
        self._call(monitor.rmdir, *self._entry(request), time_ns())

    def do_link(self, request: Request) -> None:
        self._call(monitor.link, self._node(request), *self._other_entry(request), time_ns())

    def do_rename(self, request: Request) -> None:
        old, new = self._entry(request), self._other_entry(request)
        self._call(monitor.rename, *old, *new, request.numbers[2], time_ns())
