"""The only places where a file call ranges over a directory's names or a file's chunks."""

from .state import State
from .values import ALL


def names_after(s: State, directory: int, after: bytes, count: int) -> tuple[bytes, ...]:
    """The first `count` names that sort after `after`, or ALL of them."""
    names = tuple([name for name in sorted(s.entries[directory]) if name > after])
    return names if count == ALL else names[:count]


def chunks_from(s: State, node: int, first: int, count: int) -> tuple[int, ...]:
    """The numbers of the first `count` stored chunks from `first` on, or of ALL of them."""
    chunks = tuple([chunk for chunk in sorted(s.maps[node]) if chunk >= first])
    return chunks if count == ALL else chunks[:count]


def chunk_count(s: State, node: int) -> int:
    return len(s.maps[node])
