"""Serving requests in turn, and gathering fsyncs so that they share a commit."""

import errno
import select
from collections.abc import Callable
from time import monotonic

from .device import Device
from .operations import Operations
from .polling import Events, Poller
from .protocol import CALLER, FSYNC, FSYNCDIR, IN_HEADER, Opcode

_MOST_OVERTAKERS = 128  # requests served while an fsync waits
_LONGEST_GATHERING = 0.005  # seconds


class Loop:
    def __init__(self, device: Device, operations: Operations) -> None:
        self.mounted = True
        self._device = device
        self._operations = operations
        self._handlers = {int(code): getattr(operations, code.name.lower()) for code in Opcode}
        self._poller = Poller()
        self._poller.register(device.fd, select.POLLIN)
        self._watched: dict[int, Callable[[], None]] = {}
        self._stopping = False
        self._fsyncs: list[int] = []
        self._last_syncer = 0
        self._company = 1  # how many fsyncs the next commit can expect
        self._commit_seconds = 0.0

    def watch(self, fd: int, attend: Callable[[], None]) -> None:
        """Calls `attend` between requests, whenever `fd` is readable."""
        self._watched[fd] = attend
        self._poller.register(fd, select.POLLIN)

    def unwatch(self, fd: int) -> None:
        del self._watched[fd]
        self._poller.unregister(fd)

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> None:
        """Serves until the unmount or `stop`."""
        wait, serve, fsyncs = self._poller.wait, self._serve, self._fsyncs
        only_a_request = [(self._device.fd, select.POLLIN)]
        while True:
            events = wait()
            if events == only_a_request:
                serve()
                if fsyncs:
                    self._commit()
            else:
                self._attend(events)
                if self._stopping or not self.mounted:
                    return

    def step(self, seconds: float | None) -> bool:
        """Serves what comes first, and says whether anything came in time."""
        events = self._poller.poll(None if seconds is None else seconds * 1000)
        self._attend(events)
        return bool(events)

    def _attend(self, events: Events) -> None:
        if any(fd == self._device.fd for fd, _ in events):
            self._serve()
            if self._fsyncs:
                self._commit()
        for fd, _ in events:
            if self.mounted and fd in self._watched:
                self._watched[fd]()

    def _serve(self) -> bool:
        """Serves a request, if one is waiting."""
        device = self._device
        try:
            if not device.file.readinto(device.request):
                return False
        except OSError as error:
            if error.errno not in (errno.ENODEV, errno.ENOENT):  # unmounted, or taken back
                raise
            self.mounted = error.errno != errno.ENODEV
            return False
        end, opcode, unique, node = IN_HEADER.unpack_from(device.request)
        handler = self._handlers.get(opcode)
        if handler is not None:
            try:
                reply = handler(node, end)
            except Exception as error:
                reply = self._operations.refusal(error)
            if reply is not None:
                device.reply(unique, reply)
        elif opcode == FSYNC or opcode == FSYNCDIR:
            self._fsyncs.append(unique)
        else:
            device.reply(unique, errno.ENOSYS)
        return True

    def _commit(self) -> None:
        """Serves what is waiting first. Where several programs sync, it gives them a moment."""
        syncer = CALLER.unpack_from(self._device.request)[2]
        company = max(self._company, 1 if syncer == self._last_syncer else 2)
        self._last_syncer = syncer
        due = monotonic() + min(self._commit_seconds / 4, _LONGEST_GATHERING)
        for _ in range(_MOST_OVERTAKERS):
            if not self._serve():
                if len(self._fsyncs) >= company or not self._arrives_by(due):
                    break
        start = monotonic()
        code = self._operations.commit()
        self._commit_seconds = monotonic() - start
        self._company = len(self._fsyncs)
        for unique in self._fsyncs:
            self._device.reply(unique, code)
        self._fsyncs.clear()

    def _arrives_by(self, due: float) -> bool:
        seconds, fd = due - monotonic(), self._device.fd
        # Only `select` waits for less than a millisecond, and it takes no high descriptor.
        return seconds > 0 and fd < 1024 and bool(select.select([fd], [], [], seconds)[0])
