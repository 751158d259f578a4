"""Which segments are worth emptying. A choice of cost alone."""

from typing import NamedTuple

from .._monitor.state import State

# A cleaning leaves segments that are 60% live, or no more garbage than it tolerates, and that
# grows by an eighth of the live data until the next. With the copies that a round makes, the
# store stays under twice the live data and a few segments.
WORTH_KEEPING = 0.6
WORTH_KEEPING_WHEN_EAGER = 0.98
GROWTH = 8
_CHEAP_TO_EMPTY = 0.1
MOST_SMALL_SEGMENTS = 32


class Segment(NamedTuple):
    number: int
    id: bytes
    size: int
    pages: int  # live bytes
    blocks: int
    is_kept: bool  # by a snapshot

    @property
    def live(self) -> int:
        return self.pages + self.blocks

    def live_share(self) -> float:
        return self.live / (self.size or 1)


def segments_of(state: State, sizes: dict[bytes, int]) -> list[Segment]:
    return [
        Segment(
            number,
            segment,
            sizes.get(segment, 0),
            max(state.usage.get(number, 0), 0),
            state.block_bytes.get(segment, 0),
            segment in state.lives,
        )
        for number, segment in state.segments.items()
    ]


def wasteful(segments: list[Segment], share: float, tolerated: int) -> list[Segment]:
    """Of those at most this live, the emptiest, until no more bytes are dead than are tolerated.

    Emptying one that a snapshot keeps frees nothing yet, but later ones will not keep it.
    """
    chosen, dead = [], sum(one.size - one.live for one in segments)
    for one in sorted(segments, key=Segment.live_share):
        if dead <= tolerated and one.live_share() > _CHEAP_TO_EMPTY:
            break
        if one.live <= share * one.size / (2 if one.is_kept else 1):
            chosen.append(one)
            dead -= one.size - one.live
    return chosen


def worth_merging(state: State, segments: list[Segment], thorough: bool) -> list[Segment]:
    small = [segment for segment in segments if segment.size < state.limits.segment // 4]
    if thorough:
        return small
    # To move blocks the whole tree is walked, so the larger it is, the more may pile up.
    of_tree = [one for one in small if one.blocks and one.size < state.limits.segment // 32]
    small = [one for one in small if not one.blocks]
    if len(of_tree) >= 8 + 4 * sum(state.block_bytes.values()) // state.limits.segment:
        small += of_tree
    if len(small) < MOST_SMALL_SEGMENTS // 4:
        return []
    # Like is merged with like, or one growing segment would be copied every time.
    chosen: list[Segment] = []
    total = 0
    for segment in sorted(small, key=lambda segment: segment.live):
        if segment.live > 2 * total + state.limits.block and len(chosen) >= len(small) - 4:
            break
        chosen.append(segment)
        total += segment.live
    return chosen
