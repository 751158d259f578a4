"""What the subset cannot say, or cannot say fast enough.

These functions are not translated. Each has a definition in the Coq prelude, or is
one half of a codec that the proofs only assume to give back what it was given.
An encoder raises OverflowError for a value that the format cannot hold.
"""

import struct
from bisect import bisect_left, bisect_right
from typing import Final

from msgspec import msgpack

from .values import Base, Life, Link, Node, Place, Record, Root, Rows

_ROOT: Final = struct.Struct("<16s32sQqQ24sQQ")
_ANCHOR_MAGIC: Final = b"BesFS-anchor\x02\x00\x00\x00"
_WORDS: Final = tuple(struct.Struct(f"<{count}Q") for count in range(65))
_encode: Final = msgpack.Encoder().encode
_NUMBERS: Final = msgpack.Decoder(dict[int, int]).decode
_CHANGES: Final = msgpack.Decoder(dict[bytes, bytes]).decode
_NODE: Final = msgpack.Decoder(Node).decode
_LINK: Final = msgpack.Decoder(Link).decode
_ROWS: Final = msgpack.Decoder(Rows).decode


def pack(pointers: tuple[int, ...]) -> bytes:
    """At most a chunk's worth of integers, as eight little-endian bytes each."""
    return _WORDS[len(pointers)].pack(*pointers)


def unpack(packed: bytes) -> tuple[int, ...]:
    return _WORDS[len(packed) // 8].unpack(packed)


def words_of(packed: bytes) -> tuple[int, ...]:
    """As `unpack`, for any bytes. An odd end is left out."""
    try:
        return _WORDS[len(packed) // 8].unpack_from(packed)
    except IndexError:
        return struct.unpack_from(f"<{len(packed) // 8}Q", packed)


def weight(packed: bytes) -> int:
    """The sum of the packed pointers' lengths."""
    if len(packed) == 8:
        return packed[0] + 256 * packed[1]
    return sum(packed[0::8]) + 256 * sum(packed[1::8])


def pad(data: bytes, size: int) -> bytes:
    """`data`, with zeros added if it is shorter than `size`."""
    return data.ljust(size, b"\0")


def split_path(path: bytes) -> tuple[bytes, ...]:
    """The pieces between slashes that are not empty."""
    return tuple(filter(None, path.split(b"/")))


def count_below(keys: tuple[bytes, ...], key: bytes) -> int:
    """How many of the keys, which must be in rising order, sort before `key`."""
    return bisect_left(keys, key)


def count_up_to(keys: tuple[bytes, ...], key: bytes) -> int:
    """How many of the keys, which must be in rising order, do not sort after `key`."""
    return bisect_right(keys, key)


def encode_number(number: int) -> bytes:
    """Eight big-endian bytes, which sort as the numbers do."""
    return number.to_bytes(8)


def decode_number(data: bytes) -> int:
    """Of any bytes, big-endian."""
    return int.from_bytes(data)


def encode_root(root: Root) -> bytes:
    place = root.record
    # `struct` would pad or cut an id, and so give two roots one encoding.
    if (len(root.volume), len(root.header), len(place.segment)) != (16, 32, 24):
        raise OverflowError("an id in the root has the wrong length")
    try:
        return _ROOT.pack(
            root.volume, root.header, root.version, root.time, root.depth,
            place.segment, place.offset, place.length,
        )  # fmt: skip
    except struct.error as error:
        raise OverflowError("a number in the root does not fit into 64 bits") from error


def decode_root(data: bytes) -> Root:
    volume, header, version, time, depth, segment, offset, length = _ROOT.unpack(data)
    return Root(volume, header, version, time, depth, Place(segment, offset, length))


def encode_anchor(epoch: bytes, root: Root) -> bytes:
    if len(epoch) != 16:
        raise OverflowError("the epoch has the wrong length")
    return _ANCHOR_MAGIC + epoch + encode_root(root)


def anchored_root(anchor: bytes) -> Root:
    return decode_root(anchor[-_ROOT.size :])


def encode_record(record: Record) -> bytes:
    return _encode(record)


def decode_record(data: bytes) -> Record:
    return msgpack.decode(data, type=Record)


def encode_segments(table: dict[int, bytes]) -> bytes:
    return _encode(table)


def decode_segments(data: bytes) -> dict[int, bytes]:
    return msgpack.decode(data, type=dict[int, bytes])


def encode_numbers(table: dict[int, int]) -> bytes:
    return _encode(table)


def decode_numbers(data: bytes) -> dict[int, int]:
    return _NUMBERS(data)


def encode_sizes(table: dict[bytes, int]) -> bytes:
    return _encode(table)


def decode_sizes(data: bytes) -> dict[bytes, int]:
    return msgpack.decode(data, type=dict[bytes, int])


def encode_lives(table: dict[bytes, Life]) -> bytes:
    return _encode(table)


def decode_lives(data: bytes) -> dict[bytes, Life]:
    return msgpack.decode(data, type=dict[bytes, Life])


def encode_changes(table: dict[bytes, bytes]) -> bytes:
    return _encode(table)


def decode_changes(data: bytes) -> dict[bytes, bytes]:
    return _CHANGES(data)


def encode_buckets(table: dict[bytes, dict[bytes, bytes]]) -> bytes:
    return _encode(table)


def decode_buckets(data: bytes) -> dict[bytes, dict[bytes, bytes]]:
    return msgpack.decode(data, type=dict[bytes, dict[bytes, bytes]])


def encode_base(base: Base) -> bytes:
    return _encode(base)


def decode_base(data: bytes) -> Base:
    return msgpack.decode(data, type=Base)


def encode_node(node: Node) -> bytes:
    return _encode(node)


def decode_node(data: bytes) -> Node:
    return _NODE(data)


def encode_link(link: Link) -> bytes:
    return _encode(link)


def decode_link(data: bytes) -> Link:
    return _LINK(data)


def encode_rows(rows: Rows) -> bytes:
    return _encode(rows)


def decode_rows(data: bytes) -> Rows:
    return _ROWS(data)
