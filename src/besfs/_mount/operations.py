"""The requests' handlers. An inode number is a node id, and the kernel checks permissions.

Each takes the request's node and its length, and finds the rest in the device's buffer.
"""

import errno
import mmap
import os
import stat
import time
from collections.abc import Callable
from functools import partial

from .. import _monitor as monitor
from .._door import ACCESS_ACL, Door
from .._errors import BesfsError, HostError
from .._fs.arguments import as_flags
from .._fs.filesystem import FileSystem
from . import generations, steps
from . import protocol as fuse
from .descriptors import Descriptors
from .device import Device, Reply
from .listings import Listings
from .protocol import BODY, CALLER

_WANTED = (
    fuse.ASYNC_READ | fuse.ASYNC_DIO | fuse.BIG_WRITES | fuse.MAX_PAGES | fuse.PARALLEL_DIROPS
    | fuse.DO_READDIRPLUS | fuse.CACHE_SYMLINKS | fuse.NO_OPEN_SUPPORT | fuse.NO_OPENDIR_SUPPORT
    | fuse.HANDLE_KILLPRIV_V2 | fuse.EXPORT_SUPPORT
    | fuse.POSIX_ACL | fuse.DONT_MASK | fuse.SETXATTR_EXT
)  # fmt: skip
_REPEAT_AFTER = 60.0  # seconds before the same complaint is logged again
# Every change passes through the kernel, so what it has cached never goes stale.
_VALID = 365 * 86400
_VALID_ATTRIBUTES = fuse.ATTR_OUT.pack(_VALID)
_ABSENT = fuse.ENTRY_OUT.pack(0, 0, _VALID, 0) + bytes(fuse.ATTRIBUTES.size)
_LISTED = len(_ABSENT) + fuse.DIRENT.size  # bytes of an entry in a listing, before its name
_WRITTEN = BODY + fuse.WRITE_IN.size

# CLOCK_REALTIME_COARSE, which other file systems use. A finer one would run ahead of theirs.
_now = partial(time.clock_gettime_ns, 5)


class Operations:
    def __init__(
        self, fs: FileSystem, device: Device, report: Callable[[BaseException], None]
    ) -> None:
        self.failure: Exception | None = None  # what stopped the volume
        self.loss: Exception | None = None  # why mapped pages were not written
        self.agreed: int | None = None  # INIT's flags
        self._fs = fs
        self._volume = volume = Door(fs)
        self._call, self._query = volume.call, volume.query
        self._device = device
        self._request = device.request
        self._report = report
        self._reported = ("", 0.0)
        self._descriptors = Descriptors(volume, fs.read_only)
        self._listings = Listings(volume)
        self._generations = generations.Generations(volume)

    def refusal(self, error: Exception) -> int:
        """The errno for the caller. Whatever is not the caller's mistake is logged too."""
        if isinstance(error, OSError) and error.errno and not isinstance(error, BesfsError):
            return error.errno
        if self.failure is None:
            message, moment = self._reported
            if message != str(error) or time.monotonic() > moment + _REPEAT_AFTER:
                self._reported = str(error), time.monotonic()
                self._report(error)
            if not isinstance(error, HostError) or self._volume.has_halted():
                self.failure = error
        full = isinstance(error, HostError) and error.errno == errno.ENOSPC
        return errno.ENOSPC if full else errno.EIO

    def commit(self) -> int:
        try:
            self._volume.commit()
        except Exception as error:
            return self.refusal(error)
        return 0

    def init(self, node: int, end: int) -> Reply:
        major, minor, read_ahead, offered = fuse.INIT_IN.unpack_from(self._request, BODY)
        if major != fuse.MAJOR or minor < fuse.OLDEST_MINOR:
            return errno.EPROTO
        self.agreed = offered & _WANTED
        limits = fuse.MAX_WRITE, 1, fuse.MAX_WRITE // mmap.PAGESIZE
        return fuse.INIT_OUT.pack(major, fuse.MINOR, read_ahead, self.agreed, *limits)

    def _has(self, flag: int) -> bool:
        return bool((self.agreed or 0) & flag)

    def _entry(self, node: int, attributes: bytes) -> bytes:
        return fuse.ENTRY_OUT.pack(node, self._generations.of(node), _VALID, _VALID) + attributes

    def lookup(self, directory: int, end: int) -> Reply:
        node, attributes = self._call(steps.lookup, directory, self._request[BODY : end - 1])
        return self._entry(node, attributes) if node else _ABSENT

    def forget(self, node: int, end: int) -> None:
        self._forget(node, *fuse.NUMBER_IN.unpack_from(self._request, BODY))

    def batch_forget(self, node: int, end: int) -> None:
        start = BODY + fuse.BATCH_FORGET_IN.size
        for forgotten, count in fuse.FORGET_ONE.iter_unpack(self._request[start:end]):
            self._forget(forgotten, count)

    def _forget(self, node: int, count: int) -> None:
        try:
            if node in self._descriptors:
                self._descriptors.close(node)
            self._call(monitor.unpin, node, count)
        except Exception as error:
            self.refusal(error)  # There is no reply. The node only stays until the unmount.

    def getattr(self, node: int, end: int) -> Reply:
        return _VALID_ATTRIBUTES + self._query(steps.attributes, node)

    def setattr(self, node: int, end: int) -> Reply:
        fields = fuse.SETATTR_IN.unpack_from(self._request, BODY)
        which, size, atime, mtime, atime_ns, mtime_ns, mode, uid, gid = fields
        now = _now()
        atime = now if which & fuse.SET_ATIME_NOW else atime * 1_000_000_000 + atime_ns
        mtime = now if which & fuse.SET_MTIME_NOW else mtime * 1_000_000_000 + mtime_ns
        owner = None
        drops_privileges = bool(which & fuse.SET_KILL_SUIDGID)
        if which & (fuse.SET_UID | fuse.SET_GID):
            owner = uid if which & fuse.SET_UID else -1, gid if which & fuse.SET_GID else -1
        elif not which & fuse.SET_ANYTHING:  # chown(-1, -1), which the kernel lets anyone make
            owner = -1, -1
            caller = CALLER.unpack_from(self._request)[0]
            drops_privileges = caller in (0, self._query(monitor.stat, node).uid)
        change = steps.Change(
            size if which & fuse.SET_SIZE else None,
            mode if which & fuse.SET_MODE else None,
            owner,
            atime if which & fuse.SET_ATIME else None,
            mtime if which & fuse.SET_MTIME else None,
            drops_privileges,
        )
        self._call(steps.change, node, change, now)
        return _VALID_ATTRIBUTES + self._query(steps.attributes, node)

    def readlink(self, node: int, end: int) -> Reply:
        return self._query(monitor.readlink, node)

    def _make(self, umask: int, function: Callable[..., int], *arguments: object) -> bytes:
        uid, gid, _ = CALLER.unpack_from(self._request)
        return self._made(self._call(steps.make, uid, gid, umask, function, *arguments, _now()))

    def _made(self, node: int) -> bytes:
        self._generations.note(node)
        return self._entry(node, self._call(steps.hold, node))

    def mknod(self, directory: int, end: int) -> Reply:
        mode, rdev, umask = fuse.MKNOD_IN.unpack_from(self._request, BODY)
        name = self._request[BODY + fuse.MKNOD_IN.size : end - 1]
        return self._make(umask, monitor.mknod, directory, name, stat.S_IFMT(mode), mode, rdev)

    def mkdir(self, directory: int, end: int) -> Reply:
        mode, umask = fuse.MKDIR_IN.unpack_from(self._request, BODY)
        name = self._request[BODY + fuse.MKDIR_IN.size : end - 1]
        return self._make(umask, monitor.mkdir, directory, name, mode)

    def symlink(self, directory: int, end: int) -> Reply:
        name, target = self._request[BODY : end - 1].split(b"\0")
        return self._make(0, monitor.symlink, target, directory, name)

    def tmpfile(self, directory: int, end: int) -> Reply:
        bits, mode, umask = fuse.CREATE_IN.unpack_from(self._request, BODY)
        uid, gid, _ = CALLER.unpack_from(self._request)
        arguments = directory, b".", as_flags(os.O_RDWR | bits & os.O_EXCL), mode, _now()
        fd = self._call(steps.make, uid, gid, umask, monitor.open_unnamed, *arguments)
        try:
            entry = self._made(self._query(monitor.file_of, fd).node)
        finally:
            self._call(monitor.close, fd)
        return entry + fuse.OPEN_OUT.pack(fuse.OPEN_KEEP_CACHE)

    def link(self, directory: int, end: int) -> Reply:
        (node,) = fuse.NUMBER_IN.unpack_from(self._request, BODY)
        name = self._request[BODY + fuse.NUMBER_IN.size : end - 1]
        self._call(monitor.link, node, directory, name, _now())
        return self._entry(node, self._call(steps.hold, node))

    def unlink(self, directory: int, end: int) -> Reply:
        self._call(monitor.unlink, directory, self._leaving(self._request[BODY : end - 1]), _now())
        return 0

    def rmdir(self, directory: int, end: int) -> Reply:
        self._call(monitor.rmdir, directory, self._leaving(self._request[BODY : end - 1]), _now())
        return 0

    def _leaving(self, name: bytes) -> bytes:
        self._listings.position_of(name)  # A listing may have stopped at it.
        return name

    def rename(self, directory: int, end: int) -> Reply:
        (to,) = fuse.NUMBER_IN.unpack_from(self._request, BODY)
        return self._move(directory, to, 0, self._request[BODY + fuse.NUMBER_IN.size : end - 1])

    def rename2(self, directory: int, end: int) -> Reply:
        to, flags = fuse.RENAME2_IN.unpack_from(self._request, BODY)
        names = self._request[BODY + fuse.RENAME2_IN.size : end - 1]
        return self._move(directory, to, flags, names)

    def _move(self, directory: int, to: int, flags: int, names: bytes) -> Reply:
        name, new_name = names.split(b"\0")
        places = ((directory, name), (to, new_name)) if directory != to else ()
        moved = [self._query(steps.directory_at, *place) for place in places]
        self._call(monitor.rename, directory, self._leaving(name), to, new_name, flags, _now())
        for node in filter(None, moved):
            self._device.invalidate(node, content=True)  # Its cached listing has the old "..".
        return 0

    def open(self, node: int, end: int) -> Reply:
        """ENOSYS has the kernel open files by itself from now on, where it can."""
        alone = self._has(fuse.NO_OPEN_SUPPORT)
        return errno.ENOSYS if alone else fuse.OPEN_OUT.pack(fuse.OPEN_KEEP_CACHE)

    def opendir(self, node: int, end: int) -> Reply:
        return errno.ENOSYS if self._has(fuse.NO_OPENDIR_SUPPORT) else fuse.OPEN_OUT.pack(0)

    def release(self, node: int, end: int) -> Reply:
        return 0

    releasedir = release

    def ioctl(self, node: int, end: int) -> Reply:
        return errno.ENOTTY

    def read(self, node: int, end: int) -> Reply:
        offset, size = fuse.READ_IN.unpack_from(self._request, BODY)
        return self._call(monitor.pread, self._descriptors[node], size, offset)

    def write(self, node: int, end: int) -> Reply:
        offset, size, flags = fuse.WRITE_IN.unpack_from(self._request, BODY)
        data = self._request[_WRITTEN:end]
        try:
            if flags & fuse.WRITE_KILL_SUIDGID and not flags & fuse.WRITE_CACHE:
                self._drop_privileges(node)
            self._call(monitor.pwrite, self._descriptors[node], data, offset, _now())
        except Exception as error:
            if flags & fuse.WRITE_CACHE:  # No program waits to hear of it.
                self.loss = error
            raise
        return fuse.SIZE.pack(size)

    def fallocate(self, node: int, end: int) -> Reply:
        offset, length, mode = fuse.FALLOCATE_IN.unpack_from(self._request, BODY)
        if CALLER.unpack_from(self._request)[0] != 0:  # No flag says who may keep them.
            self._drop_privileges(node)
        self._call(monitor.fallocate, self._descriptors[node], mode, offset, length, _now())
        return 0

    def _drop_privileges(self, node: int) -> None:
        """Set-id bits are left to us. Capabilities the kernel still removes by itself."""
        if self._call(steps.drop_privileges, node, _now()):
            self._device.invalidate(node, content=False)

    def lseek(self, node: int, end: int) -> Reply:
        offset, whence = fuse.LSEEK_IN.unpack_from(self._request, BODY)
        find = monitor.find_data if whence == os.SEEK_DATA else monitor.find_hole
        return fuse.LSEEK_OUT.pack(self._query(find, self._descriptors[node], offset))

    def readdirplus(self, directory: int, end: int) -> Reply:
        position, room = fuse.READ_IN.unpack_from(self._request, BODY)
        pieces: list[bytes] = []
        while not pieces:  # An empty reply would end the listing.
            places = self._fitting(directory, position, room)
            if not places:
                break
            found = self._query(steps.describe, directory, places)
            for (name, position), one in zip(places.items(), found, strict=True):
                if one is not None:
                    node, kind, attributes = one
                    if name != b"." and name != b"..":  # The kernel does not count those.
                        self._call(monitor.pin, node)
                    dirent = fuse.DIRENT.pack(node, position, len(name), kind >> 12)
                    pieces += self._entry(node, attributes), dirent, name, bytes(-len(name) & 7)
        return b"".join(pieces)

    def _fitting(self, directory: int, position: int, room: int) -> dict[bytes, int]:
        places = {}
        for name, place in self._listings.names(directory, position, room // _LISTED):
            room -= _LISTED + (len(name) + 7 & ~7)
            if room < 0:
                break
            places[name] = place
        return places

    def statfs(self, node: int, end: int) -> Reply:
        space = self._fs.os.statvfs("/")
        counts = space.f_blocks, space.f_bfree, space.f_bavail, space.f_files, space.f_ffree
        return fuse.STATFS_OUT.pack(*counts, space.f_bsize, space.f_namemax, space.f_frsize)

    def getxattr(self, node: int, end: int) -> Reply:
        name = self._request[BODY + fuse.SIZE.size : end - 1]
        found = self._query(steps.attribute_or_errno, node, name)
        return found if isinstance(found, int) else self._sized(found)

    def listxattr(self, node: int, end: int) -> Reply:
        hidden = b"trusted." if CALLER.unpack_from(self._request)[0] else generations.ATTRIBUTE
        names = self._query(monitor.listxattr, node)
        return self._sized(b"".join(name + b"\0" for name in names if not name.startswith(hidden)))

    def _sized(self, value: bytes) -> Reply:
        (room,) = fuse.SIZE.unpack_from(self._request, BODY)
        if room == 0:
            return fuse.SIZE.pack(len(value))
        return value if len(value) <= room else errno.ERANGE

    def setxattr(self, node: int, end: int) -> Reply:
        layout = fuse.SETXATTR_EXT_IN if self._has(fuse.SETXATTR_EXT) else fuse.SETXATTR_IN
        _, flags, *more = layout.unpack_from(self._request, BODY)
        name, _, value = self._request[BODY + layout.size : end].partition(b"\0")
        drops_setgid = bool(more and more[0] & fuse.SETXATTR_ACL_KILL_SGID)
        if drops_setgid and name == ACCESS_ACL:
            self._call(steps.set_acl_without_setgid, node, value, _now())
        else:
            self._call(monitor.setxattr, node, name, value, flags, _now())
        return 0

    def removexattr(self, node: int, end: int) -> Reply:
        self._call(monitor.removexattr, node, self._request[BODY : end - 1], _now())
        return 0
