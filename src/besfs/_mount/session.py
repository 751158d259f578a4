"""One mount, from opening the volume to its last commit."""

import errno
import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from .._door import handover
from .._fs.filesystem import FileSystem
from . import control
from .device import Device
from .loop import Loop
from .mountpoint import Mounted, Mountpoint, widen_read_ahead
from .operations import Operations

_FLUSH_PATIENCE = 10.0  # seconds for the kernel to hand over mapped pages, after a signal
_QUIET = 0.01  # seconds without a request that count as having handed them over


class Session:
    def __init__(
        self,
        store: str,
        mountpoint: Mountpoint,
        options: Sequence[str],
        *,
        on_ready: Callable[[], None],
        report: Callable[[BaseException], None],
        describe: Callable[[BaseException | None], control.Message],
    ) -> None:
        self._store = store
        self._mountpoint = mountpoint
        self._options = options
        self._on_ready = on_ready
        self._report = report
        self._describe = describe
        self._control = control.Server()

    def serve(self, open_volume: Callable[[], FileSystem]) -> Exception | None:
        """Serves until the unmount or a signal. Gives the reported error that lost changes."""
        try:
            with open_volume() as fs, _signals_as_input() as signals, ExitStack() as stack:
                operations = self._serve(fs, signals, stack)
        except Exception as error:
            self._control.end(self._describe(error))
            raise
        failure = operations.failure or operations.loss
        self._control.end(self._describe(failure))
        return failure

    def _serve(self, fs: FileSystem, signals: int, stack: ExitStack) -> Operations:
        store = self._store
        listener = None if fs.read_only else stack.enter_context(handover.listening(store))
        source = store.partition("?")[0] if "://" in store else os.path.abspath(store)
        options = [*self._options, "ro" if fs.read_only else "rw"]
        device = Device(self._mountpoint.mount(source, options))
        mounted = self._mountpoint.mounted()
        stack.callback(self._unmount, device, mounted)
        stack.enter_context(fs)  # so that it commits before either of those is undone
        stack.callback(self._control.stop_listening)

        operations = Operations(fs, device, self._report)
        loop = Loop(device, operations)
        loop.step(None)
        if operations.agreed is None:
            raise OSError(errno.EPROTO, "this kernel's FUSE is too old. Use `besfs run`")
        if mounted is not None:
            widen_read_ahead(mounted.device)
            self._control.start(loop, mounted.device, {"commit": partial(self._commit, fs)})
        if listener is not None:
            loop.watch(listener.fileno(), partial(handover.hang_up, listener))
        loop.watch(signals, loop.stop)
        self._on_ready()
        loop.run()
        if loop.mounted:
            loop.unwatch(signals)
            _collect_mapped_pages(loop, self._mountpoint.path)
        return operations

    def _commit(self, fs: FileSystem) -> control.Message:
        try:
            fs.sync()
        except Exception as error:
            return self._describe(error)
        return self._describe(None)

    def _unmount(self, device: Device, mounted: Mounted | None) -> None:
        # After an unmount, what is mounted there now may be someone else's.
        ours = device.is_connected() and self._mountpoint.mounted() == mounted
        device.file.close()
        if ours:
            try:
                self._mountpoint.unmount(lazily=True)
            except OSError as error:
                self._report(error)  # The last commit is made, and does not depend on this.


def _collect_mapped_pages(loop: Loop, path: str) -> None:
    """Pages written through a shared mapping are still the kernel's. Asks for them."""
    deadline = time.monotonic() + _FLUSH_PATIENCE
    flush = None
    with suppress(OSError):  # Without `sync`, they fare as in a crash: none was promised.
        flush = subprocess.Popen(["sync", "--file-system", path], stderr=subprocess.DEVNULL)
    while loop.mounted and time.monotonic() < deadline:
        if flush is not None and flush.poll() is not None:
            flush = None
            deadline = time.monotonic() + 0.5  # Busy programs never go quiet.
        if not loop.step(_QUIET) and flush is None:
            return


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
