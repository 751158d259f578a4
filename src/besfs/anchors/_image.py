"""The bytes of an anchor file."""

import os
import stat
import struct
import zlib
from dataclasses import dataclass

from .._disk import write_all
from .._errors import FormatError

_MAGIC = b"BesFS-af"
_SLOT = struct.Struct("<8sQH256s")  # magic, count of swaps, length, value; then a CRC-32
_SLOT_SIZE = _SLOT.size + 4
_STRIDE = 4096
_IMAGE_SIZE = _STRIDE + _SLOT_SIZE
_CLAIM_MAGIC = b"BesFS-cl"
_CLAIM_AT, _CLAIM_END = 512, 536
FILE_SIZE = 2 * _STRIDE


@dataclass(slots=True)
class Image:
    data: bytes  # the file, to the end of its second slot
    count: int
    value: bytes

    @property
    def claim(self) -> bytes:
        """Empty unless only the file's maker may write a slot. See `_claims`."""
        found = self.data[_CLAIM_AT:_CLAIM_END]
        return found if found.startswith(_CLAIM_MAGIC) else b""

    @property
    def whole_file(self) -> bytes:
        return self.data.ljust(FILE_SIZE, b"\0")

    def write(self, fd: int, count: int, value: bytes) -> "Image":
        """Fills a slot and syncs it. Gives the image that results."""
        slot, start = _slot(count, value), count % 2 * _STRIDE
        write_all(fd, slot, start)
        os.fdatasync(fd)
        return Image(self.data[:start] + slot + self.data[start + _SLOT_SIZE :], count, value)


def first_image(value: bytes, *, claimed: bool = False) -> Image:
    claim = _CLAIM_MAGIC + os.urandom(16) if claimed else b""
    data = _slot(0, value).ljust(_CLAIM_AT, b"\0") + claim
    return Image(data.ljust(_IMAGE_SIZE, b"\0"), 0, value)


def read_data(fd: int) -> bytes:
    data = b""
    while len(data) < _IMAGE_SIZE and (more := os.pread(fd, _IMAGE_SIZE - len(data), len(data))):
        data += more
    return data


def read_image(fd: int, path: str) -> Image:
    for _ in range(3 if stat.S_ISREG(os.fstat(fd).st_mode) else 0):
        data, slots = read_data(fd), []
        for slot in data[:_SLOT_SIZE], data[_STRIDE:]:
            if slot.startswith(_MAGIC) and len(slot) == _SLOT_SIZE:
                _, count, length, value = _SLOT.unpack_from(slot)
                if slot == _slot(count, value[:length]):
                    slots.append((count, value[:length]))
        if slots:  # Two quick swaps can tear both under a reader.
            return Image(data, *max(slots))
    raise FormatError(
        f"{path} is not a BesFS anchor, or is damaged. Check the path; if the "
        "anchor is lost, move this file away and run `besfs adopt`"
    )


def _slot(count: int, value: bytes) -> bytes:
    if len(value) > 256:
        raise ValueError("an anchor holds at most 256 bytes")
    body = _SLOT.pack(_MAGIC, count, len(value), value)
    return body + zlib.crc32(body).to_bytes(4, "little")
