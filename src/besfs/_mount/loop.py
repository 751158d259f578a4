"""Serving requests in turn. One that must wait for the store is answered later."""

import errno
import select
from collections.abc import Callable
from types import GeneratorType

from .._door import Task
from .._serving.background import Background
from .._serving.polling import Events, Poller
from .device import Device, Reply
from .operations import Operations
from .protocol import IN_HEADER, Opcode

_MOST_OVERTAKERS = 128  # requests served before a task starts


class Loop:
    def __init__(self, device: Device, operations: Operations, background: Background) -> None:
        self.mounted = True
        self._device = device
        self._operations = operations
        self._background = background
        self._handlers = {int(code): getattr(operations, code.name.lower()) for code in Opcode}
        self._poller = select.poll()
        self._poller.register(device.fd, select.POLLIN)
        self._watched: dict[int, Callable[[], None]] = {}
        self._stopping = False
        self._tasks: list[Task[None]] = []
        self.watch(background.fd, background.attend)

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
        wait, serve, tasks = Poller(self._poller.poll).wait, self._serve, self._tasks
        only_a_request = [(self._device.fd, select.POLLIN)]
        while True:
            events = wait()
            if events == only_a_request:
                serve()
                if tasks:
                    self._start_tasks()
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
            if self._tasks:
                self._start_tasks()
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
        try:
            reply = errno.ENOSYS if handler is None else handler(node, end)
        except Exception as error:
            reply = self._operations.refusal(error)
        if isinstance(reply, GeneratorType):
            self._tasks.append(self._reply_later(unique, reply))
        elif reply is not None:
            device.reply(unique, reply)
        return True

    def _start_tasks(self) -> None:
        """Serves what is waiting first, so that one commit holds it all."""
        for _ in range(_MOST_OVERTAKERS):
            if not self._serve():
                break
        for task in self._tasks:
            self._background.start(task)
        self._tasks.clear()

    def _reply_later(self, unique: int, task: Task[Reply | None]) -> Task[None]:
        try:
            reply = yield from task
        except Exception as error:
            reply = self._operations.refusal(error)
        self._device.reply(unique, 0 if reply is None else reply)
