"""Keys and passphrases, from arguments and from files.

A secret means the same however an editor saved it. No message here quotes one.
"""

import codecs
import os
import unicodedata
from typing import TypeAlias

StrPath: TypeAlias = str | os.PathLike[str]

_SHORTEST_KEY = 16
_LARGEST_FILE = 64 << 10
_HEX_DIGITS = frozenset("0123456789abcdefABCDEF")


class Secret:
    __slots__ = ("is_passphrase", "material")

    def __init__(self, material: bytes, is_passphrase: bool) -> None:
        self.material = material
        self.is_passphrase = is_passphrase


def generate_key() -> bytes:
    """A new random key of 32 bytes."""
    return os.urandom(32)


def choose_secret(
    key: bytes | None = None,
    key_file: StrPath | None = None,
    passphrase: str | bytes | None = None,
    passphrase_file: StrPath | None = None,
) -> Secret:
    if [key, key_file, passphrase, passphrase_file].count(None) != 3:
        raise ValueError("give exactly one of key, key_file, passphrase and passphrase_file")
    if key_file is not None:
        key = _key_in(_read_file(key_file))
    if passphrase_file is not None:
        passphrase = _read_file(passphrase_file)
    if passphrase is not None:
        return Secret(_normal_passphrase(passphrase), is_passphrase=True)
    if not isinstance(key, bytes | bytearray | memoryview):
        raise TypeError(f"a key is bytes, not {type(key).__name__}")
    key = bytes(key)
    if len(key) < _SHORTEST_KEY:
        raise ValueError(
            f"the key is too short: {len(key)} bytes, where at least {_SHORTEST_KEY} are needed. "
            "Make one with `besfs keygen`"
        )
    if not any(key):
        raise ValueError("the key is all zeros, so it was probably never provisioned")
    return Secret(key, is_passphrase=False)


def _read_file(path: StrPath) -> bytes:
    with open(os.fspath(path), "rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise ValueError(f"{os.fspath(path)} is too large to be a key or a passphrase")
    return data


def _text_in(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data:  # UTF-16 with no mark: the zeros are the high bytes
        encoding = "utf-16-le" if data[1::2].count(0) >= data[0::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _key_in(data: bytes) -> bytes:
    """Hex text is decoded. Anything else is the key as it stands, to the last byte."""
    text = _text_in(data)
    digits = "".join(text.split()) if text is not None else ""
    if text is not None and text.isspace():
        raise ValueError("the key file is blank. Make a key with `besfs keygen`")
    if not digits or not _HEX_DIGITS.issuperset(digits):
        return data
    if len(digits) == len(data) < 2 * _SHORTEST_KEY:
        return data
    if len(digits) % 2:
        raise ValueError("the key file has an odd number of hex digits, so it may be cut short")
    return bytes.fromhex(digits)


def _normal_passphrase(passphrase: str | bytes) -> bytes:
    if not isinstance(passphrase, str | bytes):
        raise TypeError(f"a passphrase is str or bytes, not {type(passphrase).__name__}")
    text = passphrase if isinstance(passphrase, str) else _text_in(passphrase)
    if text is None or any(c == "\0" or "\ud800" <= c <= "\udfff" for c in text):
        raise ValueError("the passphrase is not text in UTF-8 or UTF-16")
    # Cyrillic or Greek in UTF-16 with no mark passes for UTF-8 that is full of these.
    if isinstance(passphrase, bytes) and any(c < " " and c not in "\t\r\n" for c in text):
        raise ValueError("the passphrase has control characters. Save it as UTF-8")
    line, _, rest = text.removeprefix("\ufeff").replace("\r", "\n").partition("\n")
    if rest.strip():
        raise ValueError("the passphrase has more than one line")
    if not line:
        raise ValueError("the passphrase is empty")
    return unicodedata.normalize("NFC", line).encode()
