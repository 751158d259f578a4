"""From the changes that the file calls have noted, to rows."""

from ..files.nodes import require_writable
from ..primitives import encode_node, encode_number
from ..state import State
from ..values import DIRECTORY, GONE, NOTHING, Node, Stretch
from .keys import COUNT_MARK, DEAD, NAME_MARK, PRESENT, chunk_key, node_key, placement_key
from .overlay import put_row, scan_rows


def stage_node(s: State, node: int, value: Node) -> None:
    put_row(s, node_key(node), b"" if value.kind == GONE else encode_node(value))
    if value.kind != GONE and value.nlink == 0:
        s.nameless[node] = 1 if value.kind == DIRECTORY else 0
    elif node in s.nameless:
        del s.nameless[node]


def stage(s: State) -> None:
    for node in sorted(s.changed_nodes):
        stage_node(s, node, s.changed_nodes[node])
    for directory, name in sorted(s.changed_entries):
        child = s.changed_entries[(directory, name)]
        key = node_key(directory) + NAME_MARK + name
        put_row(s, key, b"" if child == NOTHING else encode_number(child))
    for file, chunk in sorted(s.changed_chunks):
        put_row(s, chunk_key(file, chunk), s.changed_chunks[(file, chunk)])
        if chunk > 0:
            count = s.further_chunks.get(file, 0)
            put_row(s, node_key(file) + COUNT_MARK, encode_number(count) if count > 0 else b"")
    for number in sorted(s.placed):
        for owner, part in sorted(s.placed[number]):
            is_there = s.placed[number][(owner, part)]
            put_row(s, placement_key(number, owner, part), PRESENT if is_there else b"")
    for dead in sorted(s.dead):
        put_row(s, DEAD + encode_number(dead), PRESENT)
    s.changed_nodes = {}
    s.changed_entries = {}
    s.changed_chunks = {}
    s.placed = {}
    s.dead = {}


def is_staged(s: State) -> bool:
    noted = len(s.changed_nodes) + len(s.changed_entries) + len(s.changed_chunks)
    return noted + len(s.placed) + len(s.dead) == 0


def catch_up(s: State) -> None:
    if not is_staged(s):
        stage(s)


def rows_from(s: State, start: bytes, end: bytes, leaves: int) -> Stretch:
    """`scan_rows`, with every change so far."""
    catch_up(s)
    return scan_rows(s, start, end, leaves)


def skip_journal(s: State) -> None:
    """The next commit will be a checkpoint, so nothing needs keeping for a journal record."""
    require_writable(s)
    s.checkpoint_due = True
    s.uncommitted = {}
