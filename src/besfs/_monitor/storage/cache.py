"""Putting rows into the cache, and taking them out.

A directory or a file is cached in part while it has a key in `known_names` or `known_chunks`.
Nothing here changes the volume, so the proofs erase every call into this module.
"""

from typing import Final

from ..files.needs import lacks_node
from ..primitives import decode_node, decode_number
from ..state import State
from ..values import (
    ALL,
    CHUNK,
    DIRECTORY,
    FILE,
    NO_CHUNK_SPAN,
    NO_NAME_SPAN,
    PAGE,
    ChunkSpan,
    NameSpan,
    Rows,
    Stretch,
)
from .overlay import BUCKET

SUFFIX: Final = 10  # where a key's name or chunk number starts
FIRST_CHUNK: Final = b"c\0\0\0\0\0\0\0\0"


def keep_node(s: State, node: int, row: bytes) -> None:
    if not lacks_node(s, node):
        return
    if len(row) == 0:
        s.gone[node] = True
        return
    value = decode_node(row)
    # The node comes last, so that even an interrupt leaves nothing wrong in the cache.
    if value.kind == DIRECTORY:
        s.known_names[node] = {}
        s.entries[node] = {}
    if value.kind == FILE:
        s.known_chunks[node] = {}
        s.maps[node] = {}
    s.nodes[node] = value


def keep_name(s: State, directory: int, name: bytes, row: bytes) -> None:
    if directory in s.known_names and directory in s.entries:
        if len(row) == 0:
            s.known_names[directory][name] = True
        else:
            s.entries[directory][name] = decode_number(row)


def keep_names(s: State, directory: int, start: bytes, found: Stretch, is_last: bool) -> None:
    if directory not in s.known_names or directory not in s.entries:
        return
    for at in range(len(found.rows.keys)):
        s.entries[directory][found.rows.keys[at][SUFFIX:]] = decode_number(found.rows.values[at])
    span = s.name_span
    if span.node == directory and len(span.end) > 0 and span.end == start:
        start = span.start
    if is_last and len(start) == 0:
        del s.known_names[directory]
    elif is_last:
        s.name_span = NameSpan(directory, start, b"")
    elif len(found.end) > SUFFIX:
        s.name_span = NameSpan(directory, start, found.end[SUFFIX:])


def keep_chunk(s: State, node: int, chunk: int, row: bytes) -> None:
    if node in s.known_chunks and node in s.maps:
        if len(row) > 0:
            s.maps[node][chunk] = row
        s.known_chunks[node][chunk] = True


def keep_chunks(s: State, node: int, first: int, found: Stretch, is_last: bool, ahead: int) -> None:
    if node not in s.known_chunks or node not in s.maps:
        return
    for at in range(len(found.rows.keys)):
        s.maps[node][decode_number(found.rows.keys[at][SUFFIX:])] = found.rows.values[at]
    end = ALL if is_last else decode_number(found.end[SUFFIX:])
    for chunk in range(first, first + ahead if is_last else min(first + ahead, end)):
        s.known_chunks[node][chunk] = True
    span = s.chunk_span
    if span.node == node and span.end == first:
        first = span.start
    if is_last and first == 0:
        del s.known_chunks[node]
    else:
        s.chunk_span = ChunkSpan(node, first, end)


def keep_small_files(s: State, leaf: Rows) -> None:
    """Those whose rows, a node's and at most a first chunk's, all lie in the leaf."""
    keys = leaf.keys
    for at in range(len(keys) - 2):
        key = keys[at]
        if len(key) == BUCKET and key.startswith(b"n") and key not in s.newer:
            node = decode_number(key[1:])
            if lacks_node(s, node) and not keys[at + 2].startswith(key):
                value = decode_node(leaf.values[at])
                if value.kind == FILE and value.size <= CHUNK * PAGE:
                    if keys[at + 1] == key + FIRST_CHUNK:
                        s.maps[node] = {}
                        s.maps[node][0] = leaf.values[at + 1]
                        s.nodes[node] = value
                    elif not keys[at + 1].startswith(key):
                        s.maps[node] = {}
                        s.nodes[node] = value


def drop_cached(s: State, node: int) -> None:
    if node in s.nodes:
        del s.nodes[node]
    if node in s.entries:
        del s.entries[node]
    if node in s.maps:
        del s.maps[node]
    if node in s.known_names:
        del s.known_names[node]
    if node in s.known_chunks:
        del s.known_chunks[node]
    if node in s.gone:
        del s.gone[node]
    if s.name_span.node == node:
        s.name_span = NO_NAME_SPAN
    if s.chunk_span.node == node:
        s.chunk_span = NO_CHUNK_SPAN
