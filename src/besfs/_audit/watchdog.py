"""Says where the audit stands when a call does not return.

A call that waits for a FUSE daemon cannot be interrupted, so the audit goes on waiting.
If the daemon is ended the call fails, and the audit reports what it has found.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from .calls import Call
from .relay import Relay

PATIENCE = 20.0  # seconds

Stalled = Callable[[Sequence[Call]], None]


@contextmanager
def watching(relay: Relay, stalled: Stalled) -> Iterator[None]:
    done = threading.Event()

    def watch() -> None:
        seen, reported = relay.compared, None
        while not done.wait(PATIENCE):
            if seen == relay.compared != reported:
                reported = seen
                stalled(tuple(relay.made))
            seen = relay.compared

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
