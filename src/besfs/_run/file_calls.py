"""The requests that open a file or work on an open one. Each `do_NAME` serves NAME."""

import errno
import os
import struct
from fcntl import F_RDLCK, F_UNLCK, F_WRLCK
from functools import partial
from time import time_ns

from msgspec.structs import replace

from .. import _monitor as monitor
from .._door import (
    DIRECTORY,
    FALLOC_PUNCH_HOLE,
    FALLOC_ZERO_RANGE,
    FILE,
    MAX_SIZE,
    Child,
    Door,
    Fetched,
    Flags,
    Task,
)
from .._fs.arguments import as_flags, is_unnamed
from .._fs.descriptors import seek
from .holdings import OpenFile
from .locks import END, PROCESS, WHOLE_FILE, Holder, Lock
from .path_calls import PathCalls
from .protocol import FOLLOW, ITSELF, MAX_TRANSFER, Committed, Loan, Request, numbers, refuse

_AT_CURSOR = -1
_ONLY_FOR_OPENING = os.O_CREAT | os.O_EXCL | os.O_NOCTTY | os.O_TRUNC | os.O_CLOEXEC
_CHANGEABLE = os.O_APPEND | os.O_NONBLOCK | os.O_NOATIME | os.O_DIRECT
_ORIGINS = (os.SEEK_SET, os.SEEK_CUR, os.SEEK_END)
_DIRENT = struct.Struct("=QqHB")


class MustWait(Exception):
    """The reply is held back until the lock, which is the argument, has no obstacle."""


def _listing(volume: Door, fd: int) -> tuple[Child, ...]:
    children = tuple(volume.children(fd))
    node = volume.query(monitor.file_of, fd).node
    value = volume.query(monitor.stat, node)
    if value.nlink == 0:
        return ()
    return (Child(b".", node, DIRECTORY), Child(b"..", value.parent, DIRECTORY), *children)


def _dirent(child: Child, following: int) -> bytes:
    size = (_DIRENT.size + len(child.name) + 8) & ~7
    record = _DIRENT.pack(child.node, following, size, child.kind >> 12) + child.name
    return record.ljust(size, b"\0")


class Calls(PathCalls):
    def _file(self, request: Request) -> OpenFile:
        return self._holdings.file(request.id)

    def _cursor(self, file: OpenFile) -> int:
        return self._query(monitor.usable_file, file.fd).cursor

    def _after_change(self, file: OpenFile, result: int = 0) -> int | Committed:
        return Committed(result) if file.flags & os.O_DSYNC else result

    def do_open(self, request: Request) -> None:
        id, bits, mode = request.numbers[:3]
        flags = as_flags(bits)

        def open_it() -> int:
            if is_unnamed(bits):
                return self._open_unnamed(request, flags, mode)
            if not request.path and request.how & ITSELF:
                return self._call(monitor.open_node, self._node(request), flags, time_ns())
            follow = bool(request.how & FOLLOW) or request.path.endswith(b"/")
            entry = (self._new_entry if flags.create else self._entry)(request, follow)
            return self._call(monitor.open_path, *entry, flags, mode, time_ns())

        self._holdings.add_file(id, bits & ~_ONLY_FOR_OPENING, open_it)
        if flags.truncate:
            self._mappings.show_size(self._holdings.file(id).node)

    def _open_unnamed(self, request: Request, flags: Flags, mode: int) -> int:
        if not request.path and request.how & ITSELF:
            request = replace(request, path=b".")
        entry = self._new_entry(request, bool(request.how & FOLLOW) or request.path.endswith(b"/"))
        return self._call(monitor.open_unnamed, *entry, flags, mode, time_ns())

    def do_close(self, request: Request) -> int:
        """One descriptor is about to close. Gives whether the process must announce more."""
        file = self._file(request)
        file.lockers.discard(request.pid)
        if not file.flags & os.O_PATH:
            self._holdings.locks.release(file.node, Holder(PROCESS, request.pid))
        return int(self._holdings.is_locker(request.pid))

    def do_read(self, request: Request) -> bytes | Task[bytes]:
        if self._volume.pace.is_slow:
            return self._volume.as_task(partial(self._read, request))
        return self._read(request, None)

    def _read(self, request: Request, fetched: Fetched | None) -> bytes:
        file, (offset, size) = self._file(request), request.numbers[:2]
        if offset == _AT_CURSOR:
            data = self._query(monitor.read, file.fd, min(size, MAX_TRANSFER), fetched=fetched)
            return self._mappings.with_stores(
                file.node, data, lambda: self._cursor(file) - len(data)
            )
        data = self._query(monitor.pread, file.fd, min(size, MAX_TRANSFER), offset, fetched=fetched)
        return self._mappings.with_stores(file.node, data, lambda: offset)

    def do_write(self, request: Request) -> int | Committed:
        file, offset = self._file(request), request.numbers[0]
        if offset == _AT_CURSOR:
            self._call(monitor.write, file.fd, request.data, time_ns())
            self._mappings.show_write(file.node, request.data, lambda: self._cursor(file))
        else:
            end = self._call(monitor.pwrite, file.fd, request.data, offset, time_ns())
            self._mappings.show_write(file.node, request.data, lambda: end)
        return self._after_change(file, len(request.data))

    def do_seek(self, request: Request) -> int:
        file, (offset, whence) = self._file(request), request.numbers[:2]
        if whence in (os.SEEK_DATA, os.SEEK_HOLE):
            self._mappings.save(file.node)
        return self._call(seek, file.fd, offset, whence)

    def do_ftruncate(self, request: Request) -> int | Committed:
        file = self._file(request)
        self._call(monitor.ftruncate, file.fd, request.numbers[0], time_ns())
        self._mappings.show_size(file.node)
        return self._after_change(file)

    def do_allocate(self, request: Request) -> int | Committed:
        file, (mode, offset, size) = self._file(request), request.numbers[:3]
        self._call(monitor.fallocate, file.fd, mode, offset, size, time_ns())
        self._mappings.show_size(file.node)
        if mode & (FALLOC_PUNCH_HOLE | FALLOC_ZERO_RANGE):
            self._mappings.show_zeros(file.node, offset, offset + size)
        return self._after_change(file)

    def do_map(self, request: Request) -> Loan:
        file, for_storing = self._file(request), bool(request.numbers[0])
        flags = self._query(monitor.usable_file, file.fd).flags
        if not flags.read or (for_storing and not flags.write):
            raise refuse(errno.EACCES)
        if self._query(monitor.stat, file.node).kind != FILE:
            raise refuse(errno.ENODEV)
        if self._mappings.is_crowded():
            self._holdings.drop_unused_images()
        return Loan(self._mappings.lend(file.fd, for_storing))

    def do_fsync(self, request: Request) -> Committed:
        file = self._file(request)
        self._mappings.save(file.node)
        self._query(monitor.usable_file, file.fd)
        return Committed(0)

    def do_get_flags(self, request: Request) -> int:
        return self._file(request).flags

    def do_set_flags(self, request: Request) -> None:
        file, bits = self._file(request), request.numbers[0]
        self._call(monitor.set_append, file.fd, bool(bits & os.O_APPEND))
        file.flags = file.flags & ~_CHANGEABLE | bits & _CHANGEABLE

    def do_list(self, request: Request) -> bytes:
        """The cursor counts into the listing taken when it was last at the start."""
        file, room = self._file(request), request.numbers[0]
        position = self._cursor(file)
        if file.listing is None or position == 0:
            file.listing = _listing(self._volume, file.fd)
        records = bytearray()
        while position < len(file.listing):
            record = _dirent(file.listing[position], position + 1)
            if len(records) + len(record) > room:
                if not records:
                    raise refuse(errno.EINVAL)
                break
            records += record
            position += 1
        self._call(monitor.lseek, file.fd, position, os.SEEK_SET)
        return bytes(records)

    def _wanted_lock(self, request: Request) -> Lock:
        self._holdings.collect_locks(request.id)  # What was closed must not stand in its way.
        file, (kind, mode, whence, start, length) = self._file(request), request.numbers
        cursor = self._cursor(file)  # which an O_PATH descriptor lacks
        if whence == os.SEEK_CUR:
            start += cursor
        elif whence == os.SEEK_END:
            start += self._query(monitor.stat, file.node).size
        if whence not in _ORIGINS or mode not in (F_RDLCK, F_WRLCK, F_UNLCK):
            raise refuse(errno.EINVAL)
        if start > MAX_SIZE or start + length > END:
            raise refuse(errno.EOVERFLOW)
        start, end = sorted((start, start + length if length else END))
        if start < 0:
            raise refuse(errno.EINVAL)
        holder = Holder(kind, request.pid if kind == PROCESS else file.id)
        return Lock(file.node, holder, mode, start, end)

    def do_lock(self, request: Request) -> None:
        wanted, file, locks = self._wanted_lock(request), self._file(request), self._holdings.locks
        flags = self._query(monitor.file_of, file.fd).flags
        if wanted.holder.kind == WHOLE_FILE:
            locks.release(file.node, wanted.holder)  # As in Linux, a conversion is not atomic.
        elif not {F_RDLCK: flags.read, F_WRLCK: flags.write, F_UNLCK: True}[wanted.mode]:
            raise refuse(errno.EBADF)
        if locks.obstacles(wanted):
            raise refuse(errno.EAGAIN)
        self._holdings.note_locker(file, wanted.holder.kind, request.pid)
        locks.set(wanted)

    def do_await_lock(self, request: Request) -> None:
        raise MustWait(self._wanted_lock(request))

    def do_test_lock(self, request: Request) -> bytes:
        for lock in self._holdings.locks.obstacles(self._wanted_lock(request)):
            length = 0 if lock.end == END else lock.end - lock.start
            pid = lock.holder.id if lock.holder.kind == PROCESS else -1
            return numbers(lock.mode, lock.start, length, pid)
        return b""
