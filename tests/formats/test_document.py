"""docs/format.md is enough to read a volume: this reader uses nothing of BesFS."""

import hashlib
import struct
import zlib
from bisect import bisect_right

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from msgspec.msgpack import decode

from tests.formats.freeze import KEY, PAGES
from tests.formats.test_frozen import HERE

FOLDER = HERE / "format-2"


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
    assert (magic, number) == (b"BesFS-anchor", 2)
    volume, digest, _, _, depth, *place = struct.unpack("<16s32sQqQ24sQQ", root)
    header = (FOLDER / "store" / f"header-{volume.hex()}-{digest[:16].hex()}-b").read_bytes()
    assert hashlib.sha256(header).digest() == digest
    assert struct.unpack_from("<12sI16s16xI", header) == (b"BesFS-header", 2, volume, 2)
    *_, salt, wrapped = struct.unpack_from("<IIIq16s48s", header, 52)
    volume_key = cipher(KEY, salt, b"BesFS 1 slot").decrypt(bytes(12), wrapped, volume)

    def unseal(segment, kind, offset, size):
        data = (FOLDER / "store" / f"segment-{segment[:8].hex()}-{segment[8:].hex()}").read_bytes()
        nonce = struct.pack("<IQ", kind, offset)
        key = cipher(volume_key, segment, b"BesFS 1 segment")
        return key.decrypt(nonce, data[offset : offset + size], None)

    assert unseal(place[0], 2, place[1] + 16, 128) == root
    records = []
    for _ in range(depth):
        segment, offset, length = place
        text = unseal(segment, 1, offset + 144, length + 16)
        assert unseal(segment, 1, offset + length + 160 + 4096 + 144, length + 16) == text
        records.append(decode(text))
        place = records[-1][0]
    assert place == [b"", 0, 0]
    checkpoint = records.pop()
    segments, (height, top) = decode(checkpoint[3]), decode(checkpoint[8])[0]
    newer = {key: row for rows in decode(checkpoint[5]).values() for key, row in rows.items()}
    for record in reversed(records):
        segments |= decode(record[3])
        newer |= decode(record[5])

    def in_tree(key):
        keys, values = top
        for _ in range(height):
            segment, offset, spare, length = decode(values[max(bisect_right(keys, key) - 1, 0)])
            text = unseal(segment, 3, offset, length + 16)
            assert unseal(segment, 3, spare, length + 16) == text
            keys, values = decode(text)
        return values[keys.index(key)]

    def row(key):
        return newer[key] if key in newer else in_tree(key)

    directory = in_tree(b"n" + (1).to_bytes(8) + b"edir")
    file = b"n" + row(b"n" + directory + b"epages")
    assert height and decode(row(file))[5] == len(PAGES)
    pointer = int.from_bytes(row(file + b"c" + bytes(8))[24:32], "little")
    page = unseal(segments[pointer >> 40], 0, pointer >> 16 & 0xFFFFFF, pointer & 0xFFFF)
    assert page == PAGES[3 * 4096 :]
