"""Looking for the next request for a moment before sleeping.

A program's next request tends to follow its last within microseconds, and waking a
sleeper takes longer than serving most. Looking pays only on a core that nobody else wants.
"""

import os
from collections.abc import Callable
from time import monotonic

Events = list[tuple[int, int]]

_MOMENT = 100e-6  # seconds
_RECOUNT_AFTER = 2e-3  # seconds
_LONGEST_REST = 64  # waits


class Poller:
    def __init__(self, poll: Callable[[float | None], Events]) -> None:
        self._poll = poll
        self._cores = len(os.sched_getaffinity(0))
        self.has_own_core = False
        self._recount_at = 0.0
        self._rest = 0  # waits to sleep through, since looking has been in vain
        self._next_rest = 0

    def wait(self, timeout: float | None = None) -> Events:
        """`timeout` is in the unit that `poll` takes."""
        poll, now = self._poll, monotonic()
        if now >= self._recount_at:
            self.has_own_core = self._cores > 1 and _runnable_threads() <= self._cores
            self._recount_at = now + _RECOUNT_AFTER
        if self._rest:
            self._rest -= 1
        elif self.has_own_core:
            end = now + _MOMENT
            while monotonic() < end:
                if events := poll(0):
                    self._next_rest = 0
                    return events
            self._rest = self._next_rest
            self._next_rest = min(2 * self._next_rest + 1, _LONGEST_REST)
        return poll(timeout)


def _runnable_threads() -> float:
    """On the whole machine, this one included."""
    try:
        fd = os.open("/proc/loadavg", os.O_RDONLY)
        try:
            return int(os.read(fd, 128).split()[3].partition(b"/")[0])
        finally:
            os.close(fd)
    except (OSError, ValueError, IndexError):
        return float("inf")  # A machine that does not say counts as busy.
