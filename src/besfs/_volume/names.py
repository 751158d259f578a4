"""The names of the files in a store. None says anything about the files in the volume."""

import re

_SEGMENT = re.compile(r"segment-([0-9a-f]{16})-([0-9a-f]{32})")
_HEADER = re.compile(r"header-([0-9a-f]{32})-([0-9a-f]{32})-[ab]")
_RESERVE = re.compile(r"reserve-[0-9a-f]{16}")
_CLUTTER = re.compile(
    r"\..*|lost\+found|__MACOSX|Icon\r?|Network Trash Folder|Temporary Items"  # Unix and macOS
    r"|a?quota\.(user|group)|LOST\.DIR|TheVolumeSettingsFolder|trashbox|@__thumb"
    r"|desktop\.ini|(eh)?thumbs(_vista)?\.db(:encryptable)?|System Volume Information"  # Windows
    r"|\$RECYCLE\.BIN|RECYCLE[DR]|FOUND\.\d{3}|DfsrPrivate"
    r"|@(eaDir|tmp|sharebin|Syno\w+|Recycle|Recently-Snapshot|Transcode)|[#~](recycle|snapshot)",
    re.IGNORECASE | re.DOTALL,
)


def segment_name(segment: bytes) -> str:
    return f"segment-{segment[:8].hex()}-{segment[8:].hex()}"


def segment_id(name: str) -> bytes | None:
    match = _SEGMENT.fullmatch(name)
    return bytes.fromhex(match[1] + match[2]) if match else None


def serial_of(segment: bytes) -> int:
    """Later segments have higher ones, unless they are a dead writer's or were planted."""
    return int.from_bytes(segment[:8], "big")


def header_names(volume: bytes, digest: bytes) -> tuple[str, str]:
    stem = f"header-{volume.hex()}-{digest[:16].hex()}"
    return f"{stem}-a", f"{stem}-b"


def header_volume(name: str) -> bytes | None:
    match = _HEADER.fullmatch(name)
    return bytes.fromhex(match[1]) if match else None


def is_header_or_segment(name: str) -> bool:
    """Or a copy of one, as sync clients make after a conflict."""
    return bool(_SEGMENT.match(name) or _HEADER.match(name))


def is_clutter(name: str) -> bool:
    """What systems, sync clients and NAS boxes put into a folder unasked."""
    return _CLUTTER.fullmatch(name) is not None


def is_reserve(name: str) -> bool:
    return _RESERVE.fullmatch(name) is not None
