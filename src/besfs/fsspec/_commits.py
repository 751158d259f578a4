"""When writes become durable: as a call returns, a file closes or a transaction ends."""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from fsspec import transaction

from .._fs.filesystem import FileSystem

Method = TypeVar("Method", bound=Callable[..., Any])


class _Batches(threading.local):
    volumes: tuple[FileSystem, ...] = ()


_batches = _Batches()
# A context, and not a thread, so that what asyncio runs on a caller's behalf joins too.
_transactions: ContextVar[tuple["Transaction", ...]] = ContextVar("besfs", default=())


def is_batched(volume: FileSystem) -> bool:
    return volume in _batches.volumes


@contextmanager
def batch(volume: FileSystem) -> Iterator[None]:
    """One commit at the end, in place of one for each call and file within."""
    outer = _batches.volumes
    try:
        _batches.volumes = (*outer, volume)
        yield
    finally:
        _batches.volumes = outer
    if volume not in outer and not volume.read_only:
        volume.sync()


def durable(method: Method) -> Method:
    @functools.wraps(method)
    def committing(self: Any, *args: Any, **kwargs: Any) -> Any:
        with batch(self.volume):
            return method(self, *args, **kwargs)

    return cast(Method, committing)


class Transaction(transaction.Transaction):  # type: ignore[misc]
    """Takes in what other instances write too, since each use of a URL makes a new one."""

    def start(self) -> None:
        super().start()
        self.process = os.getpid()
        _transactions.set((*running(), self))

    def complete(self, commit: bool = True) -> None:
        if not self.files:
            super().complete(commit)
            return
        with batch(self.files[0].volume):
            super().complete(commit)


def running() -> list[Transaction]:
    """The transactions that the caller is within, outermost first. A forked child has none."""
    return [
        each
        for each in _transactions.get()
        if each.fs is not None and each.fs._intrans and each.process == os.getpid()
    ]
