"""What a call asks of the cache before it looks.

`nodes`, `entries` and `maps` hold only part of the volume. A call that would look beyond
it raises `Miss`, before it has changed anything or asked anything of the host, and is made
again once that part is loaded. So a call that gets past its needs does just what it would do
with the whole volume in memory. The proofs rest on that, and erase every call into this module.
"""

from ..outcomes import CHUNKS, NAME, NAMES, NODES, Miss
from ..state import State
from ..values import ALL, CHUNK, FILE, LARGE_FILE, PAGE


def lacks_node(s: State, node: int) -> bool:
    return node not in s.nodes and node not in s.gone and 0 < node and node < s.next_node


def need_node(s: State, node: int) -> None:
    """Afterwards it is in `nodes` if it exists."""
    if lacks_node(s, node):
        raise Miss(NODES, (node,), 0, b"")


def need_nodes(s: State, nodes: tuple[int, ...]) -> None:
    lacking: list[int] = []
    for node in nodes:
        if lacks_node(s, node):
            lacking.append(node)
    if len(lacking) > 0:
        raise Miss(NODES, tuple(lacking), 0, b"")


def need_name(s: State, directory: int, name: bytes) -> None:
    """Afterwards it is in the directory's entries if it exists."""
    if directory in s.known_names and name not in s.known_names[directory]:
        if name not in s.entries[directory]:
            raise Miss(NAME, (directory,), 0, name)


def need_names(
    s: State, directory: int, after: bytes, count: int, names: tuple[bytes, ...]
) -> None:
    """`names` are those in the cache that sort after `after`. Its first `count` must be right."""
    if directory not in s.known_names:
        return
    span = s.name_span
    if span.node != directory or span.start > after:
        raise Miss(NAMES, (directory,), 0, after)
    if len(span.end) > 0:
        if count <= 0 or len(names) < count or not span.end > names[count - 1]:
            raise Miss(NAMES, (directory,), 0, span.end if span.end > after else after)


def need_children(s: State, directory: int, names: tuple[bytes, ...]) -> None:
    children: list[int] = []
    for name in names:
        children.append(s.entries[directory][name])
    need_nodes(s, tuple(children))


def need_chunk(s: State, node: int, chunk: int) -> None:
    """Unlike a span, this lasts until the node is evicted, so a dirty page can rely on it."""
    if node in s.known_chunks and chunk not in s.known_chunks[node]:
        raise Miss(CHUNKS, (node,), chunk, b"")


def need_bytes(s: State, node: int, offset: int, end: int) -> None:
    if node in s.known_chunks:
        for chunk in range(offset // (CHUNK * PAGE), (end - 1) // (CHUNK * PAGE) + 1):
            need_chunk(s, node, chunk)


def need_span(s: State, node: int, first: int, end: int) -> None:
    """Chunks `first` to `end`, or ALL from `first` on, however few of them are stored."""
    if node not in s.known_chunks:
        return
    span = s.chunk_span
    if span.node != node or span.start > first:
        raise Miss(CHUNKS, (node,), first, b"")
    if span.end != ALL and (end == ALL or span.end < end):
        raise Miss(CHUNKS, (node,), max(span.end, first), b"")


def need_collectable(s: State, node: int, links: int) -> None:
    """What `collect` will touch, ahead of a change that takes `links` names away."""
    need_node(s, node)
    if node in s.nodes:
        value = s.nodes[node]
        if value.kind == FILE and value.nlink <= links and value.size <= LARGE_FILE:
            need_span(s, node, 0, ALL)
