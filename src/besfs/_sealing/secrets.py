"""Keys and passphrases, from arguments and from files.

A secret means the same however an editor saved it. No message here quotes one.
"""

import os
import unicodedata
from typing import TypeAlias

from .._text import text_in
from .text_keys import SHORTEST_KEY

StrPath: TypeAlias = str | os.PathLike[str]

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
        key = _key_in(_read_file(key_file, "key"))
    if passphrase_file is not None:
        passphrase = _read_file(passphrase_file, "passphrase")
    if passphrase is not None:
        return Secret(_normal_passphrase(passphrase), is_passphrase=True)
    if not isinstance(key, bytes | bytearray | memoryview):
        raise TypeError(f"a key is bytes, not {type(key).__name__}")
    key = bytes(key)
    if len(key) < SHORTEST_KEY:
        raise ValueError(
            f"the key is too short: {len(key)} bytes, where at least {SHORTEST_KEY} are needed. "
            "Make one with `besfs keygen`"
        )
    if not any(key):
        raise ValueError(
            "the key is all zeros, so it was probably never provisioned. Check where it comes from"
        )
    return Secret(key, is_passphrase=False)


def _read_file(path: StrPath, kind: str) -> bytes:
    try:
        with open(os.fspath(path), "rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        check = "owner and mode" if isinstance(error, PermissionError) else "path"
        reason = f"{error.strerror}. Check the {kind} file's {check}"
        raise OSError(error.errno, reason, os.fspath(path)) from None
    if len(data) > _LARGEST_FILE:
        raise ValueError(f"{os.fspath(path)} is too large to be a {kind}. Check the path")
    return data


def _key_in(data: bytes) -> bytes:
    """Hex text is decoded. Anything else is the key as it stands, to the last byte."""
    text = text_in(data)
    digits = "".join(text.split()) if text is not None else ""
    if text is not None and text.isspace():
        raise ValueError("the key file is blank. Make a key with `besfs keygen`")
    if not digits or not _HEX_DIGITS.issuperset(digits):
        return data
    if len(digits) == len(data) < 2 * SHORTEST_KEY:
        return data
    if len(digits) % 2:
        raise ValueError(
            "the key file has an odd number of hex digits, so it may be cut short. Copy it again"
        )
    return bytes.fromhex(digits)


def _normal_passphrase(passphrase: str | bytes) -> bytes:
    if not isinstance(passphrase, str | bytes):
        raise TypeError(f"a passphrase is str or bytes, not {type(passphrase).__name__}")
    text = passphrase if isinstance(passphrase, str) else text_in(passphrase)
    if text is None or any(c == "\0" or "\ud800" <= c <= "\udfff" for c in text):
        raise ValueError(
            "the passphrase is not text in UTF-8 or UTF-16. Save it as UTF-8 or, if it is a key, "
            "give it as one"
        )
    # Cyrillic or Greek in UTF-16 with no mark passes for UTF-8 that is full of these.
    if isinstance(passphrase, bytes) and any(c < " " and c not in "\t\r\n" for c in text):
        raise ValueError("the passphrase has control characters. Save it as UTF-8")
    line, _, rest = text.removeprefix("\ufeff").replace("\r", "\n").partition("\n")
    if rest.strip():
        raise ValueError("the passphrase has more than one line. Keep only its own in the file")
    if not line:
        raise ValueError("the passphrase is empty. Put it on the first line")
    return unicodedata.normalize("NFC", line).encode()
