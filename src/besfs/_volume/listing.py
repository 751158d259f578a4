"""A directory's entries, a bounded number at a time."""

from collections.abc import Iterator

from .. import _monitor as monitor
from .._monitor.values import Child
from .guard import Guard

FIRST_BATCH = 1 << 10
_LARGEST_BATCH = 1 << 12


def children_of(volume: Guard, fd: int, after: bytes = b"") -> Iterator[Child]:
    count = FIRST_BATCH
    while True:
        batch = volume.query(monitor.children, fd, after, count)
        yield from batch
        if len(batch) < count:
            return
        after, count = batch[-1].name, _LARGEST_BATCH
