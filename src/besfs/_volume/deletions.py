"""Deleting from a store that may refuse to, for a moment or for good."""

import errno
import time

from ..hosts import Host
from .notices import notice

DENIALS = (errno.EACCES, errno.EPERM, errno.EROFS)

_MOST_DOUBLINGS = 10
_SLOW = 0.5  # seconds


class Deletions:
    """Asks for a refused name half as often each time, and says once that room is being lost."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._refusals: dict[str, int] = {}
        self._skips: dict[str, int] = {}
        self._paused_until = 0.0
        self._reported = False
        self._is_outage = True  # until a write succeeds while a name is refused

    def delete(self, name: str) -> bool:
        start = time.monotonic()
        if start < self._paused_until:
            return False
        if self._skips.get(name):
            self._skips[name] -= 1
            return False
        try:
            self._host.delete(name)
        except FileNotFoundError:
            pass  # It is gone, as asked.
        except OSError as error:
            self._back_off(name, error, time.monotonic() - start)
            return False
        self._refusals.pop(name, None)
        self._skips.pop(name, None)
        return True

    def note_write(self) -> None:
        self._is_outage = not self._refusals

    def try_all_again(self) -> None:
        self._skips.clear()
        self._paused_until = 0.0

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
