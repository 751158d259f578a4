"""Reading format 1, whose records hold whole tables. Nothing else knows that format.

They become newer rows over an empty tree. So such a volume is all in memory, as it always was,
and upgrading it is a matter of storing those rows. This is tested, not proved.
"""

from typing import Any

from msgspec import Struct, msgpack

from .. import _monitor as monitor
from .._monitor.files.pages import count_usage, note_placement
from .._monitor.files.segments import segment_number
from .._monitor.primitives import anchored_root, unpack
from .._monitor.state import State
from .._monitor.storage.history import inherited
from .._monitor.storage.journal import RECORD_START
from .._monitor.storage.recovery import read_framed, require_sealed
from .._monitor.values import (
    DIRECTORY,
    LENGTHS,
    NO_HISTORY,
    RECORD_MESSAGE,
    History,
    Node,
    Place,
    Root,
)


class _Record(Struct, array_like=True):
    previous: Place
    next_node: int
    live: int
    segments: bytes
    nodes: bytes
    entries: bytes
    chunks: bytes
    history: History = NO_HISTORY


def as_format_1(anchor: bytes) -> bytes:
    return anchor[:12] + b"\x01" + anchor[13:]


def open_volume(state: State, anchor: bytes) -> None:
    state.anchored = state.wanted = anchor
    state.root = anchored_root(anchor)
    require_sealed(state, state.root)
    records = _read(state, state.root)
    nodes: dict[int, Node] = {}
    entries: dict[tuple[int, bytes], int] = {}
    chunks: dict[tuple[int, int], bytes] = {}
    for record in reversed(records):
        state.segments.update(msgpack.decode(record.segments))
        nodes.update(msgpack.decode(record.nodes, type=dict[int, Node]))
        for table, data in (entries, record.entries), (chunks, record.chunks):
            table.update(_flat(data) if record is records[-1] else msgpack.decode(data))
    state.next_node = records[0].next_node
    # A node that was removed, or was only held open, has no links.
    _note(state, {key: node for key, node in nodes.items() if node.nlink}, entries, chunks)
    history = next((one.history for one in records if one.history.horizon), NO_HISTORY)
    state.history = inherited(history, state.root, anchor)
    state.checkpoint_due = True
    monitor.catch_up(state)
    state.further_chunks = {}


def _read(state: State, root: Root) -> list[_Record]:
    records, place = [], root.record
    for _ in range(root.depth):
        text = read_framed(state, place, RECORD_MESSAGE, RECORD_START, place.length)
        records.append(msgpack.decode(text, type=_Record))
        place = records[-1].previous
    return records


def _flat(data: bytes) -> dict[Any, Any]:
    rows = msgpack.decode(data)
    return {(node, key): value for node, row in rows.items() for key, value in row.items()}


def _note(
    state: State,
    nodes: dict[int, Node],
    entries: dict[tuple[int, bytes], int],
    chunks: dict[tuple[int, int], bytes],
) -> None:
    state.changed_nodes = nodes
    state.node_count = len(nodes)
    state.directory_count = sum(node.kind == DIRECTORY for node in nodes.values())
    state.changed_entries = {key: to for key, to in entries.items() if to and key[0] in nodes}
    for (node, chunk), packed in chunks.items():
        if node in nodes and any(packed):
            state.changed_chunks[node, chunk] = packed
            state.further_chunks[node] = state.further_chunks.get(node, 0) + (chunk > 0)
            for pointer in filter(None, unpack(packed)):
                note_placement(state, segment_number(pointer), node, chunk, True)
                count_usage(state, segment_number(pointer), pointer % LENGTHS)
