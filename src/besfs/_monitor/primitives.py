"""What the subset cannot say, or cannot say fast enough.

These functions are not translated. Each has a definition in the Coq prelude, or is
one half of a codec that the proofs only assume to give back what it was given.
An encoder raises OverflowError for a value that the format cannot hold.
"""

import struct
from typing import Final

from msgspec import msgpack

from .values import Node, Place, Record, Root

_ROOT: Final = struct.Struct("<16s32sQqQ24sQQ")
_ANCHOR_MAGIC: Final = b"BesFS-anchor\x01\x00\x00\x00"
_WORDS: Final = tuple(struct.Struct(f"<{count}Q") for count in range(65))


def pack(pointers: tuple[int, ...]) -> bytes:
    """At most a chunk's worth of integers, as eight little-endian bytes each."""
    return _WORDS[len(pointers)].pack(*pointers)


def unpack(packed: bytes) -> tuple[int, ...]:
    return _WORDS[len(packed) // 8].unpack(packed)


def weight(packed: bytes) -> int:
    """The sum of the packed pointers' lengths."""
    return sum(packed[0::8]) + 256 * sum(packed[1::8])


def pad(data: bytes, size: int) -> bytes:
    """`data`, with zeros added if it is shorter than `size`."""
    return data.ljust(size, b"\0")


def split_path(path: bytes) -> tuple[bytes, ...]:
    """The pieces between slashes that are not empty."""
    return tuple(filter(None, path.split(b"/")))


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
    return msgpack.encode(record)


def decode_record(data: bytes) -> Record:
    return msgpack.decode(data, type=Record)


def encode_segments(table: dict[int, bytes]) -> bytes:
    return msgpack.encode(table)


def decode_segments(data: bytes) -> dict[int, bytes]:
    return msgpack.decode(data, type=dict[int, bytes])


def encode_nodes(table: dict[int, Node]) -> bytes:
    return msgpack.encode(table)


def decode_nodes(data: bytes) -> dict[int, Node]:
    """Equal numbers become one object again, which saves about 100 bytes a node."""
    table = msgpack.decode(data, type=dict[int, Node])
    numbers: dict[int, int] = {}
    shared = numbers.setdefault
    for key, n in table.items():
        mtime = n.atime if n.mtime == n.atime else n.mtime
        table[key] = Node(
            shared(n.kind, n.kind), shared(n.mode, n.mode), shared(n.uid, n.uid),
            shared(n.gid, n.gid), n.nlink, n.size, n.atime, mtime,
            mtime if n.ctime == mtime else n.ctime, n.parent, n.rdev, n.target, n.attributes,
        )  # fmt: skip
    return table


def encode_entries(table: dict[int, dict[bytes, int]]) -> bytes:
    return msgpack.encode(table)


def decode_entries(data: bytes) -> dict[int, dict[bytes, int]]:
    return msgpack.decode(data, type=dict[int, dict[bytes, int]])


def encode_maps(table: dict[int, dict[int, bytes]]) -> bytes:
    return msgpack.encode(table)


def decode_maps(data: bytes) -> dict[int, dict[int, bytes]]:
    return msgpack.decode(data, type=dict[int, dict[int, bytes]])


def encode_entry_changes(table: dict[tuple[int, bytes], int]) -> bytes:
    return msgpack.encode(table)


def decode_entry_changes(data: bytes) -> dict[tuple[int, bytes], int]:
    return msgpack.decode(data, type=dict[tuple[int, bytes], int])


def encode_chunk_changes(table: dict[tuple[int, int], bytes]) -> bytes:
    return msgpack.encode(table)


def decode_chunk_changes(data: bytes) -> dict[tuple[int, int], bytes]:
    return msgpack.decode(data, type=dict[tuple[int, int], bytes])
