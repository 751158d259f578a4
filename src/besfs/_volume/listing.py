"""A directory's entries, a bounded number at a time."""

from collections.abc import Callable, Iterator

from .. import _monitor as monitor
from .._monitor.values import Child
from .guard import Guard

FIRST_BATCH = 1 << 10
_LARGEST_BATCH = 1 << 16


def in_batches(
    children: Callable[[bytes, int], tuple[Child, ...]], after: bytes = b""
) -> Iterator[Child]:
    """`children` is the monitor's call, for one descriptor."""
    count = FIRST_BATCH
    while True:
        batch = children(after, count)
        yield from batch
        if len(batch) < count:
            return
        after, count = batch[-1].name, min(4 * count, _LARGEST_BATCH)


def children_of(volume: Guard, fd: int, after: bytes = b"") -> Iterator[Child]:
    """Other calls can run between two batches."""
    return in_batches(lambda last, count: volume.query(monitor.children, fd, last, count), after)
