"""Long work on the store, as iterators of short steps. Calls may come between any two."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator

from .. import _monitor as monitor
from .._monitor.files.needs import need_chunk, need_node
from .._monitor.primitives import decode_number
from .._monitor.state import State
from .._monitor.storage.keys import CHUNK_MARK, DEAD, PAST_CHUNKS, placements_key
from .._monitor.storage.overlay import BUCKET
from .._monitor.values import Spot
from .env import VolumeEnv
from .paging import Pager

FEW_ROWS = 512  # newer than the tree, which opening may as well read

_BUCKETS_AT_ONCE = 512
_SPOTS_AT_ONCE = 64
_MOST_BAD_READS = 16  # in one segment. More are an outage, and not bad sectors.


def keys_between(state: State, start: bytes, end: bytes) -> Iterator[tuple[bytes, ...]]:
    while start != end:
        found = monitor.rows_from(state, start, end, 8)
        yield found.rows.keys
        start = found.end


def spots_in(state: State, number: int) -> Iterator[tuple[Spot, ...]]:
    """The chunks that may have pages in a segment, some at a time."""
    key = placements_key(number)
    for keys in keys_between(state, key + CHUNK_MARK, key + PAST_CHUNKS):
        for at in range(0, len(keys), _SPOTS_AT_ONCE):
            some = keys[at : at + _SPOTS_AT_ONCE]
            yield tuple([Spot(decode_number(k[-16:-8]), decode_number(k[-8:])) for k in some])


def sweep(state: State, *, everywhere: bool = False, first: bytes = b"") -> Iterator[float]:
    """Moves the newer rows from `first` on into the tree, and gives the share of them moved.

    It visits only the twigs that they belong to, unless it must find the victims' blocks.
    """
    monitor.catch_up(state)
    buckets, start = sorted(state.newer), b""
    del buckets[: bisect_left(buckets, first)]
    sizes: list[int] = []  # of the buckets, as each came into view
    total, moved, at = sum(map(len, state.newer.values())) or 1, 0, 0
    yield 0.0
    while everywhere or at < len(buckets):
        if not everywhere:
            start = max(start, buckets[at])
        began, stop = at, at + _BUCKETS_AT_ONCE
        some = tuple(buckets[at:stop])
        sizes += _sizes(state, buckets[len(sizes) : stop])
        moved += sum(_sizes(state, some[:1]))  # It may reach over many twigs.
        end = monitor.spill(state, start, some)
        moved -= sum(_sizes(state, some[:1]))
        if stop < len(buckets) and (not end or buckets[stop] < end):
            at, start = stop, buckets[stop]
        elif end:
            at, start = bisect_left(buckets, end[:BUCKET], at), end
        else:
            return
        moved += sum(sizes[began + 1 : at])
        yield min(moved / total, 1.0)


def _sizes(state: State, buckets: Iterable[bytes]) -> list[int]:
    return [len(state.newer.get(bucket, ())) for bucket in buckets]


def _need_spot(state: State, spot: Spot) -> None:
    need_node(state, spot.node)
    need_chunk(state, spot.node, spot.chunk)


def move_pages(
    state: State, env: VolumeEnv, pager: Pager, number: int, *, strict: bool, past_refusals: bool
) -> Iterator[None]:
    # A bad sector stays where it is, as a damaged page does, or it would end all cleaning.
    skips = _MOST_BAD_READS if past_refusals else 0

    def evacuate(state: State, spots: tuple[Spot, ...]) -> int:
        nonlocal skips
        env.refusals_to_skip = skips
        try:
            return monitor.evacuate(state, number, spots, strict)
        finally:
            skips, env.refusals_to_skip = env.refusals_to_skip, 0

    for spots in spots_in(state, number):
        for spot in spots:  # or each miss would have all of them gone through again
            pager.run(_need_spot, spot)
        while spots:
            spots = spots[pager.run(evacuate, spots) :]
            yield


def reclaim_dead(state: State, pager: Pager) -> Iterator[None]:
    """Removes the chunks that large files and files left open in a crash have left behind."""
    for keys in keys_between(state, DEAD, DEAD + b"\xff"):
        for key in keys:
            start = b""
            while start := pager.run(monitor.reclaim, decode_number(key[len(DEAD) :]), start, 32):
                yield
            yield
