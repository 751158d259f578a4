"""The calls that answer a `Miss`, and the one that makes room. None changes the volume."""

from ..primitives import decode_node, decode_number
from ..state import State
from ..values import CHUNK, PAGE
from .cache import (
    drop_cached,
    keep_chunk,
    keep_chunks,
    keep_name,
    keep_names,
    keep_node,
    keep_small_files,
)
from .index import leaf_at
from .keys import COUNT_MARK, NAME_MARK, PAST_CHUNKS, PAST_NAMES, chunk_key, node_key
from .overlay import find_row
from .staging import catch_up, rows_from


def load_node(s: State, node: int) -> int:
    """Gives the size of its row."""
    catch_up(s)
    key = node_key(node)
    row = find_row(s, key)
    if len(row) > 0 and decode_node(row).size > CHUNK * PAGE:
        s.further_chunks[node] = decode_number(find_row(s, key + COUNT_MARK))
    keep_node(s, node, row)
    return len(row)


def load_name(s: State, directory: int, name: bytes) -> None:
    catch_up(s)
    row = find_row(s, node_key(directory) + NAME_MARK + name)
    keep_name(s, directory, name, row)


def load_names(s: State, directory: int, start: bytes, leaves: int) -> int:
    """Gives how many there were."""
    key = node_key(directory)
    found = rows_from(s, key + NAME_MARK + start, key + PAST_NAMES, max(leaves, 1))
    keep_names(s, directory, start, found, found.end == key + PAST_NAMES)
    return len(found.rows.keys)


def load_chunk(s: State, node: int, chunk: int) -> None:
    catch_up(s)
    row = find_row(s, chunk_key(node, chunk))
    keep_chunk(s, node, chunk, row)


def load_chunks(s: State, node: int, first: int, leaves: int, ahead: int) -> int:
    """Of those that it reaches, `ahead` stay known one by one. Gives how many were stored."""
    past = node_key(node) + PAST_CHUNKS
    found = rows_from(s, chunk_key(node, first), past, max(leaves, 1))
    keep_chunks(s, node, first, found, found.end == past, ahead)
    return len(found.rows.keys)


def load_leaf(s: State, key: bytes) -> bytes:
    """Reads ahead: the small files of the leaf at `key`. Gives where that leaf ends."""
    catch_up(s)
    leaf = leaf_at(s, key)
    keep_small_files(s, leaf.rows)
    return leaf.end


def evict(s: State, nodes: tuple[int, ...]) -> None:
    """Each goes with its names or its chunks, unless it has dirty pages."""
    catch_up(s)
    for node in nodes:
        if node not in s.dirty:
            if node in s.further_chunks:
                del s.further_chunks[node]
            drop_cached(s, node)
