"""Emptying segments, so that a checkpoint can let them go.

Nothing here deletes. Which segments are worth emptying is the volume's choice, and no
choice can change what a file holds. Their pages are found by their placement rows, and
their blocks move as `spill` passes them.
"""

from typing import Final

from ..files.content import run_end
from ..files.needs import need_chunk, need_node, need_nodes
from ..files.nodes import require_writable
from ..files.pages import chunk_of, count_out, flush, note_placement, store
from ..files.segments import end_segment, fetch, segment_number, switch_tails, try_fetch
from ..primitives import encode_number, unpack
from ..state import State
from ..values import CHUNK, Run, Spot
from .keys import (
    CHUNK_MARK,
    DEAD,
    PAST_CHUNKS,
    PAST_NAMES,
    node_key,
    placements_key,
)
from .overlay import put_row, scan_rows
from .staging import rows_from

MOST_LEAVES: Final = 4096  # of one segment's placement rows, of which there are far fewer


def choose_victims(s: State, segments: tuple[bytes, ...]) -> None:
    """The segments that `spill` moves blocks out of, and that checkpoints drop once empty."""
    s.victims = {}
    for segment in segments:
        s.victims[segment] = True
    for _ in range(2):
        if s.tail.segment in s.victims:
            end_segment(s)
        switch_tails(s)


def fetch_chunk(s: State, node: int, chunk: int, number: int, strict: bool) -> tuple[Run, ...]:
    """The chunk's pages that lie in the segment with this number."""
    pointers = unpack(chunk_of(s, node, chunk))
    runs: list[Run] = []
    done = 0
    for start in range(len(pointers)):
        if start >= done and pointers[start] != 0 and segment_number(pointers[start]) == number:
            done = run_end(s, node, chunk * CHUNK, pointers, start)
            if strict:
                data = fetch(s, pointers[start], pointers[done - 1])
            else:
                data = try_fetch(s, pointers[start], pointers[done - 1])
            if len(data) > 0:
                runs.append(Run(node, chunk * CHUNK + start, data))
    return tuple(runs)


def leads_into(s: State, spot: Spot, number: int) -> bool:
    if spot.node in s.maps:
        for pointer in unpack(chunk_of(s, spot.node, spot.chunk)):
            if pointer != 0 and segment_number(pointer) == number:
                return True
    return False


def evacuate(s: State, number: int, spots: tuple[Spot, ...], strict: bool) -> int:
    """Seals afresh what these chunks have in a segment, up to a batch. Gives how many it did.

    A damaged page is an alarm if `strict`. Otherwise it stays where it is, for its
    reader to find, so that one damaged file does not stop work on the others.
    """
    require_writable(s)
    need_nodes(s, tuple([one.node for one in spots]))
    for wanted in spots:
        if wanted.node in s.maps:
            need_chunk(s, wanted.node, wanted.chunk)
    flush(s)
    runs: list[Run] = []
    size = 0
    count = 0
    for spot in spots:
        if size < s.limits.batch:
            count += 1
            if spot.node in s.maps and spot.chunk >= 0:
                for run in fetch_chunk(s, spot.node, spot.chunk, number, strict):
                    runs.append(run)
                    size += len(run.data)
    store(s, tuple(runs))
    for done in spots[:count]:
        if not leads_into(s, done, number):
            note_placement(s, number, done.node, done.chunk, False)
    return count


def is_empty(s: State, number: int) -> bool:
    """Whether no page or block in use lies in the segment. Every change must be staged."""
    if s.block_bytes.get(s.segments[number], 0) != 0:
        return False
    key = placements_key(number)
    found = scan_rows(s, key + CHUNK_MARK, key + PAST_CHUNKS, MOST_LEAVES)
    return len(found.rows.keys) == 0 and found.end == key + PAST_CHUNKS


def reclaim(s: State, node: int, start: bytes, leaves: int) -> bytes:
    """Removes rows of a file that has gone. Gives where to go on from, or nothing."""
    require_writable(s)
    need_node(s, node)
    if node in s.nodes or node >= s.next_node:
        return b""
    key = node_key(node)
    found = rows_from(s, key + start, key + PAST_NAMES, leaves)
    for at in range(len(found.rows.keys)):
        put_row(s, found.rows.keys[at], b"")
        if found.rows.keys[at].startswith(key + CHUNK_MARK):
            count_out(s, found.rows.values[at])
    if found.end != key + PAST_NAMES:
        return found.end[len(key) :]
    put_row(s, DEAD + encode_number(node), b"")
    return b""
