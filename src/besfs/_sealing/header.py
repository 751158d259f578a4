"""The header: the volume key, wrapped once for each secret that may open the volume.

Opening parses a header only after its digest has matched the anchor's. `adopt` has no
anchor to ask, so the parser also bounds everything that sizes work or memory.
"""

import os
import struct
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256, Hash

from .._errors import FormatError, WrongKeyError
from .cipher import derive
from .secrets import Secret
from .text_keys import bare, forms

FORMAT = 2
MAX_SLOTS = 16

_MAGIC = b"BesFS-header"
_START = struct.Struct("<12sI16s16sI")  # magic, format, volume id, stamp, number of slots
_SLOT = struct.Struct("<IIIq16s48s")
MAX_HEADER_SIZE = _START.size + MAX_SLOTS * _SLOT.size

# Argon2id's memory in KiB, passes and lanes: the second choice of RFC 9106.
PASSPHRASE_COST = (64 << 10, 3, 4)
_NO_COST = (0, 0, 0)
_NONCE = bytes(12)  # Each wrapping key comes from a fresh salt and is used once.


class MalformedHeader(Exception):
    """These bytes are no header."""


class Slot(NamedTuple):
    memory: int
    passes: int
    lanes: int
    created: int
    salt: bytes
    wrapped_key: bytes

    @property
    def id(self) -> str:
        return self.salt[:4].hex()

    @property
    def is_passphrase(self) -> bool:
        return self[:3] != _NO_COST


class Header(NamedTuple):
    volume: bytes
    stamp: bytes  # random, so that no header comes back under a name that is being deleted
    slots: tuple[Slot, ...]
    format: int = FORMAT

    def encode(self) -> bytes:
        start = _START.pack(_MAGIC, self.format, self.volume, self.stamp, len(self.slots))
        return start + b"".join(_SLOT.pack(*slot) for slot in self.slots)

    @property
    def digest(self) -> bytes:
        return sha256(self.encode())


def make_header(volume: bytes, slots: tuple[Slot, ...], mark: bytes = b"") -> Header:
    """The stamp starts with the mark of the writer that makes it."""
    return Header(volume, mark + os.urandom(16 - len(mark)), slots)


def sha256(data: bytes) -> bytes:
    digest = Hash(SHA256())
    digest.update(data)
    return digest.finalize()


def require_known_format(number: int) -> None:
    if not 1 <= number <= FORMAT:
        raise FormatError(
            f"the volume is of format {number}, and this BesFS reads up to format {FORMAT}. "
            "Upgrade BesFS to open it"
        )


def parse_header(data: bytes) -> Header:
    if len(data) < _START.size or not data.startswith(_MAGIC):
        raise MalformedHeader
    _, number, volume, stamp, count = _START.unpack_from(data)
    require_known_format(number)
    if not 1 <= count <= MAX_SLOTS or len(data) != _START.size + count * _SLOT.size:
        raise MalformedHeader
    slots = tuple(Slot(*fields) for fields in _SLOT.iter_unpack(data[_START.size :]))
    if not all(_is_affordable(slot) for slot in slots if slot.is_passphrase):
        raise MalformedHeader
    return Header(volume, stamp, slots, number)


def _is_affordable(slot: Slot) -> bool:
    return 1 <= slot.lanes <= 8 and 1 <= slot.passes <= 8 and 64 <= slot.memory <= 256 << 10


def _wrapper(material: bytes, slot: Slot) -> AESGCM:
    if slot.is_passphrase:
        from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

        material = Argon2id(
            salt=slot.salt,
            length=32,
            iterations=slot.passes,
            lanes=slot.lanes,
            memory_cost=slot.memory,
        ).derive(material)
    return derive(material, slot.salt, b"BesFS 1 slot")


def make_slot(secret: Secret, volume: bytes, volume_key: bytes, now: int) -> Slot:
    cost = PASSPHRASE_COST if secret.is_passphrase else _NO_COST
    slot = Slot(*cost, now, os.urandom(16), b"")
    material = secret.material if secret.is_passphrase else bare(secret.material)
    return slot._replace(wrapped_key=_wrapper(material, slot).encrypt(_NONCE, volume_key, volume))


def unlock(header: Header, secret: Secret) -> tuple[Slot, bytes]:
    """The slot that the secret opens, and the volume key."""
    slots = [slot for slot in header.slots if slot.is_passphrase == secret.is_passphrase]
    for form in [secret.material] if secret.is_passphrase else forms(secret.material):
        for slot in slots:
            try:
                return slot, _wrapper(form, slot).decrypt(_NONCE, slot.wrapped_key, header.volume)
            except InvalidTag:
                continue
    kind = "passphrase" if secret.is_passphrase else "key"
    if slots:
        raise WrongKeyError(f"wrong {kind}: it opens none of this volume's key slots. Try another")
    other = "key" if secret.is_passphrase else "passphrase"
    raise WrongKeyError(f"wrong {kind}: this volume has no {kind} slot. Open it with its {other}")
