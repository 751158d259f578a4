"""One commit for all the threads that wait for one.

A commit holds the lock from start to end. So one that ends after a thread has asked for it
began after that thread's calls, and holds them.
"""

import threading
import time
from collections.abc import Callable

_LONGEST_WAIT = 0.005  # seconds


class SharedCommits:
    def __init__(self, commit: Callable[[], None]) -> None:
        self._commit = commit
        self._count = 0
        self._seconds = 0.0  # that the last one took
        self._was_shared = False
        self._last_asker: int | None = None

    def ask(self) -> int:
        """Outside the lock. Gives others a moment to join, if there seem to be any."""
        ticket, asker = self._count, threading.get_ident()
        crowded = self._was_shared or self._last_asker not in (None, asker)
        self._last_asker = asker
        if crowded:
            time.sleep(min(self._seconds / 4, _LONGEST_WAIT))
        return ticket

    def serve(self, ticket: int | None) -> None:
        """Under the lock. Commits, unless a commit has succeeded since the ticket was given."""
        self._was_shared = ticket is not None and ticket != self._count
        if not self._was_shared:
            start = time.monotonic()
            self._commit()
            self._count += 1
            self._seconds = time.monotonic() - start
