"""Requests that must wait for the store, in a server that has one thread and goes on serving.

Such a request is a task. Its errands run in other threads, and all the rest of it in the server's.
"""

import os
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from .._door import Door, Errand, Task

_MOST_THREADS = 64


class Background:
    def __init__(self, volume: Door) -> None:
        self.fd, self._bell = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._volume = volume
        self._threads = ThreadPoolExecutor(_MOST_THREADS, "besfs-errand")
        self._waiting: dict[Errand[Any], list[Task[None]]] = {}
        self._over: deque[tuple[Errand[Any], Exception | None]] = deque()

    def start(self, task: Task[None]) -> None:
        self._go_on(task, None)

    def attend(self) -> None:
        """For when `fd` is readable. Raises what a task raises."""
        with suppress(BlockingIOError):  # It was emptied along with an earlier ring.
            os.read(self.fd, 4096)
        while self._over:
            errand, error = self._over.popleft()
            for task in self._waiting.pop(errand, ()):
                self._go_on(task, error)

    def close(self) -> None:
        """Tasks that still wait get no further, as requests that were never read."""
        self._threads.shutdown(cancel_futures=True)
        os.close(self.fd)
        os.close(self._bell)

    def _go_on(self, task: Task[None], error: Exception | None) -> None:
        while True:
            try:
                errand = next(task) if error is None else task.throw(error)
            except StopIteration:
                return
            if errand in self._waiting or (not errand.is_brief and self._hand_over(errand)):
                return self._waiting.setdefault(errand, []).append(task)
            error = self._run(errand)

    def _hand_over(self, errand: Errand[Any]) -> bool:
        try:
            self._threads.submit(self._run_and_ring, errand)
        except RuntimeError:
            return False  # There is no thread to spare.
        return True

    def _run_and_ring(self, errand: Errand[Any]) -> None:
        self._over.append((errand, self._run(errand)))
        with suppress(BlockingIOError):  # It is ringing already.
            os.write(self._bell, b"\0")

    def _run(self, errand: Errand[Any]) -> Exception | None:
        try:
            self._volume.see_to(errand)
        except Exception as error:
            return error
        return None
