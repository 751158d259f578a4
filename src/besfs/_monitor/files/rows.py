"""The only places where a file call ranges over a directory's names or a file's chunks."""

from ..state import State
from ..values import ALL
from .needs import need_chunk, need_names, need_span


def names_after(s: State, directory: int, after: bytes, count: int) -> tuple[bytes, ...]:
    """The first `count` names that sort after `after`, or ALL of them."""
    names = tuple(sorted([name for name in s.entries[directory] if name > after]))
    need_names(s, directory, after, count, names)
    return names if count == ALL else names[:count]


def chunks_within(s: State, node: int, first: int, end: int) -> tuple[int, ...]:
    """The stored chunks from `first` to `end`, or ALL from `first` on. The caller needs them."""
    chunks = tuple(sorted(s.maps[node]))
    return tuple([chunk for chunk in chunks if first <= chunk and (end == ALL or chunk < end)])


def next_stored(s: State, node: int, first: int, end: int) -> int:
    """The first stored chunk from `first` to `end`, or `end`."""
    for chunk in sorted(s.maps[node]):
        if first <= chunk:
            end = min(end, chunk)
            break
    need_span(s, node, first, max(end, first))
    return end


def chunk_count(s: State, node: int) -> int:
    """A figure that is kept beside the file. Only `st_blocks` depends on it."""
    need_chunk(s, node, 0)
    return max(s.further_chunks.get(node, 0), 0) + (1 if 0 in s.maps[node] else 0)
