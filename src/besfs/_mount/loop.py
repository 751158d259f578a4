"""Runs pyfuse3 with no event loop.

The volume serves one call at a time and no handler ever suspends, so a scheduler would
only add its cost to every request. This stands in for the few names of trio that pyfuse3
uses, through the same attribute as pyfuse3's own asyncio support.
"""

from collections.abc import Awaitable, Callable
from types import SimpleNamespace
from typing import Any

import pyfuse3


class Stop(Exception):
    """Raised by the waiting function to end the loop."""


class _NoLock:
    async def __aenter__(self) -> None:
        pass

    async def __aexit__(self, kind: object, error: object, traceback: object) -> None:
        pass


class _Nursery:
    """Runs its one task on the way out."""

    def start_soon(self, task: Callable[..., Awaitable[None]], *arguments: Any, name: str) -> None:
        self._task = task(*arguments)

    async def __aenter__(self) -> "_Nursery":
        return self

    async def __aexit__(self, kind: object, error: object, traceback: object) -> None:
        if error is None:
            await self._task


def run(wait_readable: Callable[[int], Awaitable[None]]) -> None:
    """Serves until the unmount or `Stop`. `wait_readable` blocks until a request is there."""
    vars(pyfuse3)["trio"] = SimpleNamespace(
        Lock=_NoLock,
        ClosedResourceError=Stop,
        open_nursery=_Nursery,
        lowlevel=SimpleNamespace(
            wait_readable=wait_readable,
            current_task=lambda: SimpleNamespace(name="besfs"),
            current_trio_token=lambda: None,
        ),
    )
    while True:
        try:
            pyfuse3.main(min_tasks=1, max_tasks=1).send(None)
        except StopIteration:
            return
        except BlockingIOError:
            continue  # The caller was killed between the wait and the read of its request.
        raise RuntimeError("this version of pyfuse3 needs an event loop, and is not supported")
