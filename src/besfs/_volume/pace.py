"""Whether a host's reads take long enough to be worth leaving the lock for."""

from ..hosts import DirectoryHost, MemoryHost

SLOW_READ = 1e-3  # seconds, for a small one
_PER_BYTE = 5e-9
# What is added to the evidence. One slow read may be the scheduler's doing, so it takes two.
_SLOW, _QUICK, _CALL = 1024, -32, -1
_MOST = 4 * _SLOW


class Pace:
    def __init__(self, host: object) -> None:
        self.is_far = type(host) not in (DirectoryHost, MemoryHost)  # Only those two are timed.
        self.is_slow = self.is_far
        self.evidence = 0

    def note_read(self, seconds: float, size: int) -> None:
        self._weigh(_SLOW if seconds > SLOW_READ + size * _PER_BYTE else _QUICK)

    def note_call(self) -> None:
        """So that a program which has stopped reading stops paying."""
        if self.evidence:
            self._weigh(_CALL)

    def _weigh(self, change: int) -> None:
        if not self.is_far:
            self.evidence = max(0, min(self.evidence + change, _MOST))
            self.is_slow = self.evidence > _SLOW
