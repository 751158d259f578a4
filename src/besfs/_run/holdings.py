"""What the program's processes hold on the volume, and letting go of it when they do."""

import errno
import os
import select
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from .. import _monitor as monitor
from .._door import Child, Door
from .locks import OPEN_FILE, PROCESS, WHOLE_FILE, Holder, Locks
from .mappings import Mappings
from .protocol import descriptor_address, refuse


@dataclass(slots=True)
class OpenFile:
    id: int
    fd: int  # the monitor's
    node: int
    flags: int
    listing: tuple[Child, ...] | None = None
    lockers: set[int] = field(default_factory=set)  # processes that locked through it


class Holdings:
    def __init__(self, volume: Door) -> None:
        self.locks = Locks()
        self.mappings = Mappings(volume)
        self.working_directories: dict[int, int] = {}  # see preload/cwd.c
        self._endings = select.epoll()
        self._volume = volume
        self._files: dict[int, OpenFile] = {}
        self._on_ending: dict[int, Callable[[], None]] = {}
        self._watched_processes: set[int] = set()

    def close(self) -> None:
        for fd in self._on_ending:
            os.close(fd)
        self._endings.close()
        self.mappings.close()

    def file(self, id: int) -> OpenFile:
        if id not in self._files:
            raise refuse(errno.EBADF)
        return self._files[id]

    def add_file(self, id: int, flags: int, open_it: Callable[[], int]) -> None:
        if id in self._files or id < 0:
            raise refuse(errno.EINVAL)
        self.collect()
        with self._connect(id) as watch:
            fd = open_it()
            node = self._volume.query(monitor.file_of, fd).node
            file = self._files[id] = OpenFile(id, fd, node, flags)
            self._watch(watch.detach(), lambda: self._drop_file(file))

    def note_locker(self, file: OpenFile, pid: int) -> None:
        file.lockers.add(pid)
        if pid not in self._watched_processes:
            # Where that cannot be had, the locks go once the file is closed everywhere.
            with suppress(OSError, AttributeError):
                self._watch(os.pidfd_open(pid), lambda: self._drop_process(pid))
                self._watched_processes.add(pid)

    def collect(self) -> None:
        """Lets go of whatever has been closed, or belonged to a process that has ended."""
        while events := self._endings.poll(0):
            for fd, _ in events:
                self._endings.unregister(fd)
                os.close(fd)
                self._on_ending.pop(fd)()

    def drop_unused_images(self) -> None:
        self.collect()
        self.mappings.drop_unused({file.node for file in self._files.values()})

    def _connect(self, id: int) -> socket.socket:
        try:
            watch = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        except OSError:
            raise refuse(errno.ENFILE) from None
        if watch.connect_ex(descriptor_address(id)) != 0:
            watch.close()
            raise refuse(errno.EIO)
        return watch

    def _watch(self, fd: int, on_ending: Callable[[], None]) -> None:
        self._on_ending[fd] = on_ending
        self._endings.register(fd, select.EPOLLIN)

    def _drop_file(self, file: OpenFile) -> None:
        del self._files[file.id]
        holders = [Holder(OPEN_FILE, file.id), Holder(WHOLE_FILE, file.id)]
        for holder in holders + [Holder(PROCESS, pid) for pid in file.lockers]:
            self.locks.release(file.node, holder)
        with suppress(OSError):  # A volume that has stopped says so at the next call.
            self._volume.call(monitor.close, file.fd)

    def _drop_process(self, pid: int) -> None:
        self._watched_processes.remove(pid)
        self.locks.release_all(Holder(PROCESS, pid))
