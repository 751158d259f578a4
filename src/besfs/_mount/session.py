"""One mount, from opening the volume to its last commit."""

import errno
import os
import re
import select
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import pyfuse3

from .._fs.filesystem import FileSystem
from .._volume import handover
from . import loop
from .mountpoint import Mountpoint, widen_read_ahead
from .operations import Operations

_FLUSH_PATIENCE = 10.0  # seconds for the kernel to hand over mapped pages, after a signal
_QUIET = 10  # milliseconds without a request that count as having handed them over


class _Waiter:
    """Waits for the next request, and sees to signals and other commands meanwhile."""

    def __init__(
        self, path: str, signals: int, listener: socket.socket | None, on_ready: Callable[[], None]
    ) -> None:
        self._path = path
        self._signals = signals
        self._listener = listener
        self._on_ready = on_ready
        self._poller = select.poll()
        self._only_a_request: list[tuple[int, int]] = []
        self._step: Callable[[int], None] | None = self._await_greeting
        self._flush: subprocess.Popen[bytes] | None = None
        self._deadline = 0.0

    async def wait_readable(self, fuse: int) -> None:
        if self._step is not None:
            self._step(fuse)
        elif (events := self._poller.poll()) != self._only_a_request:
            self._attend(fuse, dict(events))

    def _await_greeting(self, fuse: int) -> None:
        # pyfuse3 reads with the interpreter's lock held, so a read must never block.
        os.set_blocking(fuse, False)
        self._only_a_request = [(fuse, select.POLLIN)]
        self._poller.register(fuse, select.POLLIN)
        self._poller.poll()
        self._step = self._announce

    def _announce(self, fuse: int) -> None:
        self._step = None
        self._on_ready()
        self._poller.register(self._signals, select.POLLIN)
        if self._listener is not None:
            self._poller.register(self._listener, select.POLLIN)
        self._attend(fuse, {})

    def _attend(self, fuse: int, events: dict[int, int]) -> None:
        while not events.get(fuse, 0) & select.POLLERR:  # which means unmounted
            if self._signals in events:
                return self._start_flush(fuse)
            if self._listener is not None and self._listener.fileno() in events:
                handover.hang_up(self._listener)
            if fuse in events:
                return
            events = dict(self._poller.poll())

    def _start_flush(self, fuse: int) -> None:
        """Pages written through a shared mapping are still the kernel's. Asks for them."""
        self._poller = select.poll()
        self._poller.register(fuse, select.POLLIN)
        self._deadline = time.monotonic() + _FLUSH_PATIENCE
        with suppress(OSError):
            command = ["sync", "--file-system", self._path]
            self._flush = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        self._step = self._finish_flush
        self._finish_flush(fuse)

    def _finish_flush(self, fuse: int) -> None:
        while time.monotonic() < self._deadline:
            if self._flush is not None and self._flush.poll() is not None:
                self._flush = None
                self._deadline = time.monotonic() + 0.5  # Busy programs never go quiet.
            if self._poller.poll(_QUIET):
                return
            if self._flush is None:
                break
        raise loop.Stop


@contextmanager
def _signals_as_input() -> Iterator[int]:
    """No signal may cut a call short, so they only make a descriptor readable."""
    readable, writable = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    with ExitStack() as undo:
        undo.callback(os.close, readable)
        undo.callback(os.close, writable)
        undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writable))
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                undo.callback(signal.signal, number, signal.signal(number, lambda *_: None))
        yield readable


def _mount(operations: Operations, path: str, store: str, extra: dict[str, bool]) -> None:
    source = store.partition("?")[0] if "://" in store else os.path.abspath(store)
    options = {"default_permissions", "noatime", "subtype=besfs"}
    options.add("fsname=" + re.sub(r"[^\w./:+-]", "_", source, flags=re.ASCII)[:1024])
    options.update(name for name, wanted in extra.items() if wanted)
    try:
        pyfuse3.init(operations, path, options)
    except RuntimeError:
        raise OSError(
            errno.EIO,
            "FUSE refused the mount. It needs /dev/fuse and fusermount3, and for --allow-other "
            "either root or user_allow_other in /etc/fuse.conf. Without FUSE, use `besfs run`",
            path,
        ) from None


def serve(
    open_volume: Callable[[], FileSystem],
    store: str,
    mountpoint: Mountpoint,
    *,
    allow_other: bool,
    on_ready: Callable[[], None],
    report: Callable[[BaseException], None],
) -> Exception | None:
    """Serves until the unmount or a signal. Gives the error that stopped the volume, if any."""
    with open_volume() as fs, _signals_as_input() as signals, ExitStack() as stack:
        listener = None if fs.read_only else stack.enter_context(handover.listening(store))
        operations = Operations(fs, report)
        _mount(operations, mountpoint.path, store, {"allow_other": allow_other, "ro": fs.read_only})
        device = mountpoint.device()
        # After a lazy unmount, what is mounted there now may be someone else's.
        stack.callback(lambda: pyfuse3.close(unmount=mountpoint.device() == device))
        stack.enter_context(fs)  # so that it commits before either of those is undone

        def announce() -> None:
            if device is not None:
                widen_read_ahead(device)
            on_ready()

        loop.run(_Waiter(mountpoint.path, signals, listener, announce).wait_readable)
    return operations.failure
