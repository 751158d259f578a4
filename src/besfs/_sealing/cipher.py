"""AES-256-GCM for one segment. A message's nonce is its kind and its offset."""

import io
import os
import struct
from collections.abc import Iterator
from functools import cache
from itertools import repeat

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from .._monitor.values import PAGE, PAGE_MESSAGE, SEALED_PAGE, TAG

_nonce = struct.Struct("<IQ").pack
_HUGE = (1 << 31) - TAG  # `AESGCM` takes under 2 GiB, and a checkpoint can be more.

# glibc hands a freed megabyte back to the kernel, and faulting it in again costs more than
# decrypting it. Once it has freed a larger block, it keeps the smaller ones for reuse.
bytes(8 << 20)


def _derive_key(secret: bytes, salt: bytes, purpose: bytes) -> bytes:
    return HKDF(SHA256(), 32, salt, purpose).derive(secret)


def derive(secret: bytes, salt: bytes, purpose: bytes) -> AESGCM:
    return AESGCM(_derive_key(secret, salt, purpose))


def noise(size: int) -> bytes:
    """Bytes that no disk compresses or shares. A library OS is slow to give random ones."""
    stream = Cipher(algorithms.AES(os.urandom(32)), modes.CTR(bytes(16))).encryptor()
    return stream.update(bytes(size))


@cache
def _slices(size: int, count: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count * size, size)]


def _pages(offset: int, size: int) -> Iterator[tuple[bytes, slice, slice]]:
    """For `size` sealed bytes: each page's nonce, its place in the text, and its place in those."""
    nonces = map(_nonce, repeat(PAGE_MESSAGE), range(offset, offset + size, SEALED_PAGE))
    enough = 1 << (size // SEALED_PAGE).bit_length()
    return zip(nonces, _slices(PAGE, enough), _slices(SEALED_PAGE, enough), strict=False)


class SegmentCipher:
    def __init__(self, volume_key: bytes, segment: bytes) -> None:
        self._key = _derive_key(volume_key, segment, b"BesFS 1 segment")
        self._aead = AESGCM(self._key)

    def seal(self, kind: int, offset: int, text: bytes) -> bytes:
        if len(text) < _HUGE:
            return self._aead.encrypt(_nonce(kind, offset), text, None)
        stream = Cipher(algorithms.AES(self._key), modes.GCM(_nonce(kind, offset))).encryptor()
        return b"".join((stream.update(text), stream.finalize(), stream.tag))

    def unseal(self, kind: int, offset: int, sealed: bytes) -> bytes:
        try:
            if len(sealed) < _HUGE:
                return self._aead.decrypt(_nonce(kind, offset), sealed, None)
            mode = modes.GCM(_nonce(kind, offset), sealed[-TAG:])
            stream = Cipher(algorithms.AES(self._key), mode).decryptor()
            return stream.update(memoryview(sealed)[:-TAG]) + stream.finalize()
        except InvalidTag:
            return b""

    def seal_pages(self, offset: int, texts: tuple[bytes, ...]) -> bytes:
        """What `seal` gives for each page in turn, joined."""
        encrypt = self._aead.encrypt
        sealed: list[bytes] = []
        for text in texts:
            size = len(text) + -(-len(text) // PAGE) * TAG
            if size > SEALED_PAGE:
                source = memoryview(text)
                for nonce, page, _ in _pages(offset, size):
                    sealed.append(encrypt(nonce, source[page], None))
            elif text:
                sealed.append(encrypt(_nonce(PAGE_MESSAGE, offset), text, None))
            offset += size
        return b"".join(sealed)

    def unseal_pages(self, offset: int, sealed: bytes) -> bytes:
        """What `unseal` gives for each page in turn, joined, or nothing if any fails."""
        if len(sealed) <= SEALED_PAGE:
            return self.unseal(PAGE_MESSAGE, offset, sealed)
        if 0 < len(sealed) % SEALED_PAGE <= TAG:
            return b""
        decrypt_into = self._aead.decrypt_into
        source = memoryview(sealed)
        # Unlike a bytearray, this gives up its buffer as `bytes` without a copy.
        text = io.BytesIO(bytes(len(sealed) - -(-len(sealed) // SEALED_PAGE) * TAG))
        target = text.getbuffer()
        try:
            for nonce, page, sealed_page in _pages(offset, len(sealed)):
                decrypt_into(nonce, source[sealed_page], None, target[page])
        except InvalidTag:
            return b""  # The buffer now holds unauthenticated bytes, and goes no further.
        finally:
            target.release()
        return text.getvalue()
