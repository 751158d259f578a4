"""What the program's processes hold on the volume, and letting go of it when they do."""

import errno
import os
import select
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from .. import _monitor as monitor
from .._door import Child, Door
from .locks import OPEN_FILE, PROCESS, WHOLE_FILE, Holder, Locks
from .mappings import Mappings
from .protocol import descriptor_address, refuse

_PROBES_PER_OPEN = 8  # on average, however many files are open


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
        self._opened = 0  # since all files were last probed
        self._locked_through: set[int] = set()
        self._processes: dict[int, int] = {}  # by pidfd
        self._probe: socket.socket | None = None

    def close(self) -> None:
        for fd in self._processes:
            os.close(fd)
        if self._probe:
            self._probe.close()
        self._endings.close()
        self.mappings.close()

    def file(self, id: int) -> OpenFile:
        if id not in self._files:
            raise refuse(errno.EBADF)
        return self._files[id]

    def add_file(self, id: int, flags: int, open_it: Callable[[], int]) -> None:
        if id in self._files or id < 0:
            raise refuse(errno.EINVAL)
        self._opened += 1
        if self._opened * _PROBES_PER_OPEN >= len(self._files):
            self.collect()
        fd = open_it()
        self._files[id] = OpenFile(id, fd, self._volume.query(monitor.file_of, fd).node, flags)

    def note_locker(self, file: OpenFile, kind: int, pid: int) -> None:
        self._locked_through.add(file.id)
        if kind != PROCESS:
            return
        file.lockers.add(pid)
        if pid not in self._processes.values():
            # Where that cannot be had, the locks go once the file is closed everywhere.
            with suppress(OSError, AttributeError):
                self._processes[fd := os.pidfd_open(pid)] = pid
                self._endings.register(fd, select.EPOLLIN)

    def is_locker(self, pid: int) -> bool:
        return any(pid in self._files[id].lockers for id in self._locked_through)

    def collect(self) -> None:
        """Lets go of whatever has been closed, or belonged to a process that has ended."""
        self._opened = 0
        self._collect(self._files)

    def collect_locks(self, in_use: int | None = None) -> None:
        self._collect(self._locked_through - {in_use})

    def drop_unused_images(self) -> None:
        self.collect()
        self.mappings.drop_unused({file.node for file in self._files.values()})

    def _collect(self, ids: Iterable[int]) -> None:
        while self._processes and (events := self._endings.poll(0)):
            for fd, _ in events:
                self._endings.unregister(fd)
                os.close(fd)
                self.locks.release_all(Holder(PROCESS, self._processes.pop(fd)))
        for id in list(filter(self._is_closed, ids)):
            self._drop_file(self._files[id])

    def _is_closed(self, id: int) -> bool:
        """Its address is free once no process has a copy. See preload/descriptors.c."""
        try:
            self._probe = self._probe or socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
            self._probe.bind(descriptor_address(id))
        except OSError:  # It is in use, or there is no evidence and it is asked again later.
            return False
        self._probe.close()
        self._probe = None
        return True

    def _drop_file(self, file: OpenFile) -> None:
        del self._files[file.id]
        if file.id in self._locked_through:
            self._locked_through.remove(file.id)
            holders = [Holder(OPEN_FILE, file.id), Holder(WHOLE_FILE, file.id)]
            for holder in holders + [Holder(PROCESS, pid) for pid in file.lockers]:
                self.locks.release(file.node, holder)
        with suppress(OSError):  # A volume that has stopped says so at the next call.
            self._volume.call(monitor.close, file.fd)
