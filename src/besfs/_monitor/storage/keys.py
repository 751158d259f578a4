"""Where each piece of metadata has its row. A node's rows lie together, its chunks in order."""

from typing import Final

from ..primitives import encode_number

COUNT_MARK: Final = b"a"
CHUNK_MARK: Final = b"c"
PAST_CHUNKS: Final = b"d"
NAME_MARK: Final = b"e"
PAST_NAMES: Final = b"f"
DEAD: Final = b"dead file"
PRESENT: Final = b"\x01"  # the value of a row whose key says it all


def node_key(node: int) -> bytes:
    return b"n" + encode_number(node)


def chunk_key(node: int, chunk: int) -> bytes:
    return b"n" + encode_number(node) + CHUNK_MARK + encode_number(chunk)


def placements_key(number: int) -> bytes:
    return b"p" + encode_number(number)


def placement_key(number: int, node: int, chunk: int) -> bytes:
    """The chunk may have a pointer into the segment. With no such row, it has none."""
    return b"p" + encode_number(number) + CHUNK_MARK + encode_number(node) + encode_number(chunk)
