"""The FUSE handlers. An inode number is a node id, and a file handle is a descriptor.

The kernel checks permissions and keeps locks. `flush` and `poll` are left out, which
tells it never to send them again.
"""

import errno
import os
import stat
import time
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeVar, TypeVarTuple

import pyfuse3
from msgspec.structs import replace
from pyfuse3 import EntryAttributes, FileInfo, FUSEError, ReaddirToken, SetattrFields, StatvfsData
from pyfuse3 import RequestContext as Caller

from .. import _monitor as monitor
from .._errors import BesfsError, HostError
from .._fs.arguments import as_flags
from .._fs.filesystem import FileSystem
from .._monitor.state import State
from .._monitor.values import RUNNING, Flags
from . import steps

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_CLOCK_REALTIME_COARSE = 5
_REPEAT_AFTER = 60.0  # seconds before the same complaint is logged again
# The kernel carries out the other flags: it gives appends their offset, and O_SYNC its fsync.
_OPEN_FLAGS = os.O_ACCMODE | os.O_TRUNC
_SPACE_FIELDS = "bsize frsize blocks bfree bavail files ffree favail namemax".split()


@cache
def _flags(bits: int) -> Flags:
    if bits & os.O_ACCMODE == os.O_ACCMODE:  # Linux's mode for neither reading nor writing
        return replace(as_flags(bits & ~os.O_ACCMODE), read=False)
    return as_flags(bits)


class Operations(pyfuse3.Operations):
    def __init__(self, fs: FileSystem, report: Callable[[BaseException], None]) -> None:
        self.failure: Exception | None = None  # what stopped the volume
        self._fs = fs
        self._volume = fs._volume
        self._report = report
        self._reported = ("", 0.0)
        self._listings: dict[int, list[bytes]] = {}
        self._latest = 0  # the latest past time that a file was given

    def _call(
        self, function: Callable[[State, *Arguments], Result], *arguments: *Arguments
    ) -> Result:
        try:
            return self._volume.call(function, *arguments)
        except Exception as error:
            raise self._refusal(error) from None

    def _refusal(self, error: Exception) -> FUSEError:
        if isinstance(error, OSError) and error.errno and not isinstance(error, BesfsError):
            return FUSEError(error.errno)
        if self.failure is None:
            message, moment = self._reported
            if message != str(error) or time.monotonic() > moment + _REPEAT_AFTER:
                self._reported = str(error), time.monotonic()
                self._report(error)
            if not isinstance(error, HostError) or self._volume.state.halt != RUNNING:
                self.failure = error
        full = isinstance(error, HostError) and error.errno == errno.ENOSPC
        return FUSEError(errno.ENOSPC if full else errno.EIO)

    def _now(self) -> int:
        """The kernel's own clock for files. With a finer one, `touch` could go backwards."""
        return max(time.clock_gettime_ns(_CLOCK_REALTIME_COARSE), self._latest)

    def _commit(self) -> None:
        try:
            self._volume.commit()
        except Exception as error:
            raise self._refusal(error) from None

    async def lookup(self, directory: int, name: bytes, caller: Caller) -> EntryAttributes:
        return self._call(steps.lookup, directory, name)

    async def forget(self, counts: Sequence[tuple[int, int]]) -> None:
        self._volume.defer(steps.forget, counts)  # It has no reply to carry an error.

    async def getattr(self, node: int, caller: Caller) -> EntryAttributes:
        return self._call(steps.attributes, node)

    async def setattr(
        self, node: int, new: EntryAttributes, fields: SetattrFields, fd: int | None, caller: Caller
    ) -> EntryAttributes:
        # The time that the kernel gives a `touch` can be ahead of its coarse clock.
        if fields.update_mtime and self._latest < new.st_mtime_ns <= time.time_ns():
            self._latest = new.st_mtime_ns
        return self._call(steps.change, node, new, fields, self._now())

    async def readlink(self, node: int, caller: Caller) -> bytes:
        return self._call(monitor.readlink, node)

    async def mknod(
        self, directory: int, name: bytes, mode: int, rdev: int, caller: Caller
    ) -> EntryAttributes:
        arguments = directory, name, stat.S_IFMT(mode), mode, rdev, self._now()
        return self._call(steps.make, caller, monitor.mknod, *arguments)

    async def mkdir(
        self, directory: int, name: bytes, mode: int, caller: Caller
    ) -> EntryAttributes:
        return self._call(steps.make, caller, monitor.mkdir, directory, name, mode, self._now())

    async def symlink(
        self, directory: int, name: bytes, target: bytes, caller: Caller
    ) -> EntryAttributes:
        return self._call(steps.make, caller, monitor.symlink, target, directory, name, self._now())

    async def link(self, node: int, directory: int, name: bytes, caller: Caller) -> EntryAttributes:
        return self._call(steps.link, node, directory, name, self._now())

    async def unlink(self, directory: int, name: bytes, caller: Caller) -> None:
        self._call(monitor.unlink, directory, name, self._now())

    async def rmdir(self, directory: int, name: bytes, caller: Caller) -> None:
        self._call(monitor.rmdir, directory, name, self._now())

    async def rename(
        self, directory: int, name: bytes, to: int, new_name: bytes, flags: int, caller: Caller
    ) -> None:
        self._call(monitor.rename, directory, name, to, new_name, flags, self._now())

    async def create(
        self, directory: int, name: bytes, mode: int, flags: int, caller: Caller
    ) -> tuple[FileInfo, EntryAttributes]:
        exact = _flags(flags & (_OPEN_FLAGS | os.O_EXCL) | os.O_CREAT)
        fd, entry = self._call(steps.create, caller, directory, name, exact, mode, self._now())
        return FileInfo(fd, keep_cache=True), entry

    async def open(self, node: int, flags: int, caller: Caller) -> FileInfo:
        exact = _flags(flags & _OPEN_FLAGS)
        if not exact.truncate:
            return FileInfo(self._call(monitor.open_node, node, exact, 0), keep_cache=True)
        fd, new_mode = self._call(steps.open_truncating, node, exact, caller.uid, self._now())
        if new_mode:
            pyfuse3.invalidate_inode(node, attr_only=True)
        return FileInfo(fd, keep_cache=True)

    async def read(self, fd: int, offset: int, size: int) -> bytes:
        return self._call(monitor.pread, fd, size, offset)

    async def write(self, fd: int, offset: int, data: bytes) -> int:
        self._call(monitor.pwrite, fd, data, offset, self._now())
        return len(data)

    async def fsync(self, fd: int, data_only: bool) -> None:
        self._commit()

    async def release(self, fd: int) -> None:
        self._call(monitor.close, fd)

    async def opendir(self, node: int, caller: Caller) -> int:
        return self._call(monitor.open_node, node, _flags(os.O_RDONLY | os.O_DIRECTORY), 0)

    async def readdir(self, fd: int, start: int, token: ReaddirToken) -> None:
        """Positions count in the names as they were at the start, so none shifts."""
        if start == 0 or fd not in self._listings:
            self._listings[fd] = self._call(steps.names, fd)
        self._call(steps.fill_listing, fd, self._listings[fd], start, token)

    async def fsyncdir(self, fd: int, data_only: bool) -> None:
        self._commit()

    async def releasedir(self, fd: int) -> None:
        self._listings.pop(fd, None)
        self._call(monitor.close, fd)

    async def statfs(self, caller: Caller) -> StatvfsData:
        try:
            found = self._fs.os.statvfs("/")
        except Exception as error:
            raise self._refusal(error) from None
        space = StatvfsData()
        for field in _SPACE_FIELDS:
            setattr(space, f"f_{field}", getattr(found, f"f_{field}"))
        return space

    async def getxattr(self, node: int, name: bytes, caller: Caller) -> bytes:
        found = self._call(steps.attribute_or_errno, node, name)
        if isinstance(found, int):
            raise FUSEError(found)
        return found

    async def listxattr(self, node: int, caller: Caller) -> list[bytes]:
        names = self._call(monitor.listxattr, node)
        return [name for name in names if caller.uid == 0 or not name.startswith(b"trusted.")]

    async def setxattr(self, node: int, name: bytes, value: bytes, caller: Caller) -> None:
        """pyfuse3 has dealt with XATTR_CREATE and XATTR_REPLACE, through `getxattr`."""
        self._call(monitor.setxattr, node, name, value, 0, self._now())

    async def removexattr(self, node: int, name: bytes, caller: Caller) -> None:
        self._call(monitor.removexattr, node, name, self._now())
