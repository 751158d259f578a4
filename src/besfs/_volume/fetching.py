"""Reads that are waited for without the lock.

A call that needs bytes from a slow host is refused, which changes nothing, and is made again
once they have been fetched. They are as untrusted as the host, and serve that call alone.
"""

from collections.abc import Generator
from functools import partial
from typing import Any, TypeAlias, TypeVar

from .backing import Backing
from .errands import Errand, WouldWait

Result = TypeVar("Result")
Task: TypeAlias = Generator[Errand[Any], None, Result]  # It goes on once each errand is over.

# Each try goes over all that was fetched before. Once this is spent, the call waits in the lock.
_BUDGET = 8 << 20  # bytes
_TRY = 128 << 10


class Fetched:
    def __init__(self, backing: Backing, may_wait: bool = True) -> None:
        self._backing = backing
        self._errands: dict[tuple[str, int, int], Errand[bytes]] = {}
        self._size = 0
        self._budget = _BUDGET if may_wait else 0

    def read(self, name: str, offset: int, size: int) -> bytes | None:
        """None if the caller must ask the host itself."""
        key = name, offset, size
        errand = self._errands.get(key)
        if errand is None:
            self._size += size
            self._budget -= self._size + _TRY
            if self._budget < 0:
                return None
            backing = self._backing
            errand = self._errands[key] = Errand(backing.errands, partial(backing.read, *key))
            raise WouldWait(errand)
        # Only whole answers are given again. The rest of a call that meets another is not put off.
        budget, self._budget = self._budget, 0
        del self._errands[key]
        if not errand.has_outcome or len(data := errand.outcome()) < size:
            return None
        self._budget, self._errands[key] = budget, errand
        return data
