"""What a commit holds in some of its segments, and whether that is authentic."""

from collections.abc import Container, Iterator

from msgspec import msgpack

from .._monitor.files.segments import adjacent, fetch, segment_number
from .._monitor.primitives import decode_link, unpack
from .._monitor.state import State
from .._monitor.storage.index import links_above, twig_at
from .._monitor.storage.journal import RECORD_START
from .._monitor.storage.keys import chunk_key, node_key
from .._monitor.storage.messages import read_message
from .._monitor.storage.overlay import find_row
from .._monitor.storage.recovery import read_framed
from .._monitor.values import BLOCK_MESSAGE, RECORD_MESSAGE, Link, Place
from .steps import spots_in

_LONGEST_RUN = 256  # pages


def pages_in(state: State, number: int) -> Iterator[tuple[bytes, int]]:
    """The pointers into a segment, each with its chunk's key."""
    for spots in spots_in(state, number):
        for spot in spots:
            if find_row(state, node_key(spot.node)):
                key = chunk_key(spot.node, spot.chunk)
                for pointer in unpack(find_row(state, key)):
                    if pointer and segment_number(pointer) == number:
                        yield key, pointer


def pointers_in(state: State, number: int) -> list[int]:
    return sorted(pointer for _, pointer in pages_in(state, number))


def places_of(state: State) -> Iterator[Place]:
    """Where its records lie. In every format a record starts with the place of the one before."""
    place = state.root.record
    for _ in range(state.root.depth - 1):
        yield place
        text = read_framed(state, place, RECORD_MESSAGE, RECORD_START, place.length)
        place = Place(*msgpack.decode(text)[0])
    yield place


def blocks_in(state: State, segments: Container[bytes]) -> Iterator[Link]:
    """A block high in the tree comes once for each twig beneath it."""
    start = b""
    goes_on = any(size and one in segments for one, size in state.block_bytes.items())
    while goes_on:
        twig = twig_at(state, start)
        links = map(decode_link, links_above(twig) + twig.rows.values)
        yield from (link for link in links if link.segment in segments)
        start, goes_on = twig.end, bool(twig.end)


def check_blocks(state: State, segments: Container[bytes]) -> None:
    """Raises an alarm at a block that is lost, and notes in `worn` where a spare is bad."""
    for link in blocks_in(state, segments):
        read_message(state, link, BLOCK_MESSAGE, True)


def check_pages(state: State, pointers: list[int]) -> None:
    """Raises an alarm at the first that is not authentic."""
    first = 0
    for end in range(1, len(pointers) + 1):
        goes_on = end < len(pointers) and adjacent(pointers[end - 1], pointers[end])
        if not goes_on or end - first == _LONGEST_RUN:
            fetch(state, pointers[first], pointers[end - 1])
            first = end
