"""docs/format.md is enough to read a volume: this reader uses nothing of BesFS."""

import hashlib
import struct
import zlib

import msgspec
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from tests.formats.freeze import KEY, PAGES
from tests.formats.test_frozen import HERE

FOLDER = HERE / "format-1"


def cipher(secret, salt, info):
    return AESGCM(HKDF(SHA256(), 32, salt, info).derive(secret))


def anchor_value():
    slots = []
    for start in 0, 4096:
        slot = (FOLDER / "anchor").read_bytes()[start : start + 278]
        magic, count, length, value, checksum = struct.unpack("<8sQH256sI", slot)
        assert (magic, checksum) == (b"BesFS-af", zlib.crc32(slot[:274]))
        slots.append((count, value[:length]))
    return max(slots)[1]


def test_a_page_is_found_from_the_anchor():
    magic, number, _, root = struct.unpack("<12sI16s112s", anchor_value())
    assert (magic, number) == (b"BesFS-anchor", 1)
    volume, digest, _, _, depth, *place = struct.unpack("<16s32sQqQ24sQQ", root)
    header = (FOLDER / "store" / f"header-{volume.hex()}-{digest[:16].hex()}-b").read_bytes()
    assert hashlib.sha256(header).digest() == digest
    assert struct.unpack_from("<12sI16s16xI", header) == (b"BesFS-header", 1, volume, 2)
    *_, salt, wrapped = struct.unpack_from("<IIIq16s48s", header, 52)
    volume_key = cipher(KEY, salt, b"BesFS 1 slot").decrypt(bytes(12), wrapped, volume)

    def unseal(segment, kind, offset, size):
        data = (FOLDER / "store" / f"segment-{segment[:8].hex()}-{segment[8:].hex()}").read_bytes()
        nonce = struct.pack("<IQ", kind, offset)
        key = cipher(volume_key, segment, b"BesFS 1 segment")
        return key.decrypt(nonce, data[offset : offset + size], None)

    assert unseal(place[0], 2, place[1] + 16, 128) == root
    for _ in range(depth):
        segment, offset, length = place
        text = unseal(segment, 1, offset + 144, length + 16)
        assert unseal(segment, 1, offset + length + 160 + 4096 + 144, length + 16) == text
        place, _, _, *tables = msgspec.msgpack.decode(text)
    assert place == [b"", 0, 0]
    segments, nodes, entries, maps = map(msgspec.msgpack.decode, tables)
    file = entries[entries[1][b"dir"]][b"pages"]
    assert nodes[file][5] == len(PAGES)
    pointer = int.from_bytes(maps[file][0][24:32], "little")
    page = unseal(segments[pointer >> 40], 0, pointer >> 16 & 0xFFFFFF, pointer & 0xFFFF)
    assert page == PAGES[3 * 4096 :]
