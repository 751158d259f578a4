"""Deleting from a store that may refuse to, for a moment or for good."""

import errno
import threading
import time
from collections import deque
from contextlib import suppress
from functools import partial

from ..hosts import Host
from .errands import Errand, Errands
from .notices import notice

DENIALS = (errno.EACCES, errno.EPERM, errno.EROFS)

_MOST_DOUBLINGS = 10
_SLOW = 0.5  # seconds
_MOST_THREADS = 4

_Answer = tuple[OSError | None, float]  # the host's refusal, and how long it took


class Deletions:
    """Asks for a refused name half as often each time, and says once that room is being lost."""

    def __init__(self, host: Host, errands: Errands | None) -> None:
        self.may_lag = False  # whether the caller can do without the room for now
        self._host = host
        self._errands = errands  # if deleting is slow, and holds up no other call to the host
        self._begun: dict[str, Errand[_Answer]] = {}
        self._queue: deque[Errand[_Answer]] = deque()
        self._threads: list[threading.Thread] = []
        self._refusals: dict[str, int] = {}
        self._skips: dict[str, int] = {}
        self._paused_until = 0.0
        self._reported = False
        self._is_outage = True  # until a write succeeds while a name is refused

    def is_under_way(self, name: str) -> bool:
        if not (self._errands and self.may_lag) or self._is_paused() or self._skips.get(name):
            return False
        if name not in self._begun:
            self._begun[name] = Errand(self._errands, partial(self._ask, name))
            self._queue.append(self._begun[name])
        if self._queue:
            self._add_a_thread()
        if not self._threads:
            self._work()
        return not self._begun[name].is_over

    def delete(self, name: str) -> bool:
        if self._is_paused():
            return False
        if self._skips.get(name):
            self._skips[name] -= 1
            return False
        errand = self._begun.pop(name, None)
        if errand is not None:
            errand.run()
        error, seconds = errand.outcome() if errand and errand.has_outcome else self._ask(name)
        if error is not None:
            self._back_off(name, error, seconds)
            return False
        self._refusals.pop(name, None)
        self._skips.pop(name, None)
        return True

    def note_write(self) -> None:
        self._is_outage = not self._refusals

    def try_all_again(self) -> None:
        """From now on each deletion is waited for, until `may_lag` is set again."""
        self._skips.clear()
        self._paused_until = 0.0
        self.may_lag = False
        for name, errand in list(self._begun.items()):
            if errand.has_outcome and errand.outcome()[0] is not None:
                del self._begun[name]

    def _is_paused(self) -> bool:
        return time.monotonic() < self._paused_until

    def _ask(self, name: str) -> _Answer:
        start = time.monotonic()
        try:
            self._host.delete(name)
        except FileNotFoundError:
            pass  # It is gone, as asked.
        except OSError as error:
            return error, time.monotonic() - start
        return None, 0.0

    def _add_a_thread(self) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) < _MOST_THREADS:
            thread = threading.Thread(target=self._work, name="besfs-delete", daemon=True)
            with suppress(RuntimeError):  # With no thread to spare, the caller does the work.
                thread.start()
                self._threads.append(thread)

    def _work(self) -> None:
        while True:
            try:
                errand = self._queue.popleft()
            except IndexError:
                return
            try:
                errand.run()
            except Exception:  # `delete` asks again, and its caller hears if that fails too.
                errand.is_over = True

    def _back_off(self, name: str, error: OSError, seconds: float) -> None:
        count = self._refusals[name] = self._refusals.get(name, 0) + 1
        self._skips[name] = (1 << min(count - 1, _MOST_DOUBLINGS)) - 1
        if seconds > _SLOW:  # One time-out for each name would stall every commit.
            self._paused_until = time.monotonic() + 10 * seconds
        if not self._reported and (error.errno in DENIALS or (count > 1 and not self._is_outage)):
            self._reported = True
            notice(
                "the store refuses to delete files, so dead data keeps its room and old keys "
                "still read it. Nothing is lost. Let it delete, and run `besfs compact`"
            )
