"""Calls to the host or the anchor that are waited for without the volume's lock.

An errand is made under the lock, and its outcome is used under the lock. In between it runs
once, in whichever thread gets to it first, so nobody waits for one that nobody is running.
"""

import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, Generic, TypeVar

from .._errors import UnusableError

Value = TypeVar("Value")

INTERRUPTED = (
    "a call on this volume was interrupted half way, so the changes since the last commit "
    "are dropped. Reopen the volume to go on from that commit"
)


class WouldWait(Exception):
    """To the monitor it is a refusal by the host. Its call is made again after the errand."""

    def __init__(self, errand: "Errand[Any]") -> None:
        self.errand = errand


class Errands:
    """Those of one host and anchor."""

    def __init__(self) -> None:
        self.by_thread: dict[int, Errand[Any]] = {}  # what each runs or waits for
        self.are_closed = False

    def has_this_thread(self) -> bool:
        """Then the caller is a signal handler or a finalizer, and must not wait for anything."""
        frame: FrameType | None = None
        if threading.get_ident() in self.by_thread:  # An interrupt may have left that behind.
            frame = sys._getframe()
        while frame is not None and frame.f_code is not Errand.run.__code__:
            frame = frame.f_back
        return frame is not None

    def close(self) -> None:
        """Once this returns, none is running and none will."""
        self.are_closed = True
        for errand in list(self.by_thread.values()):
            with errand.running:
                pass


class Errand(Generic[Value]):
    def __init__(self, errands: Errands, work: Callable[[], Value]) -> None:
        self.running = threading.RLock()
        self.is_brief = False  # so that a server may as well wait for it
        self.is_over = False
        self.has_outcome = False
        self.error: OSError | None = None
        self._errands = errands
        self._work = work
        self._runner: int | None = None

    def run(self) -> None:
        """Returns once it is over."""
        errands, thread = self._errands, threading.get_ident()
        try:
            errands.by_thread[thread] = self
            with self.running:
                if self._runner is None and not errands.are_closed:
                    self._runner = thread
                    try:
                        self._value = self._work()
                    except OSError as error:
                        self.error = error
                    self.has_outcome = True
                self.is_over = True
        finally:
            errands.by_thread.pop(thread, None)

    def was_cut_short_here(self) -> bool:
        return self._runner == threading.get_ident() and not self.has_outcome

    def outcome(self) -> Value:
        """What the work gave or raised. Waits for that, if need be."""
        if not self.is_over:
            self.run()
        if not self.has_outcome:
            raise UnusableError(INTERRUPTED)
        if self.error is not None:
            raise self.error
        return self._value
