"""Headers in the store. Each is kept twice, under names that hold its digest."""

from collections.abc import Sequence
from contextlib import suppress

from .._errors import FormatError, HostError
from .._sealing.header import (
    MAX_HEADER_SIZE,
    MAX_SLOTS,
    PASSPHRASE_COST,
    Header,
    MalformedHeader,
    parse_header,
    sha256,
)
from .backing import Backing
from .names import header_names, header_volume

_MOST_TRIED = 8
_MOST_DERIVATIONS = 2 * MAX_SLOTS  # A key change that crashed leaves two headers.


def write_header(backing: Backing, header: Header, names: list[str] | None = None) -> None:
    for name in names or header_names(header.volume, header.digest):
        backing.delete(name)
        backing.append(name, 0, header.encode())
        backing.sync(name)


def read_header(backing: Backing, volume: bytes, digest: bytes) -> tuple[Header | None, list[str]]:
    """The header with this digest, if the store has it, and the names of its bad copies."""
    header, bad, refusal = None, [], None
    for name in header_names(volume, digest):
        try:
            data = backing.read(name, 0, MAX_HEADER_SIZE + 1)
        except HostError as error:
            data, refusal = b"", error
        if sha256(data) == digest:
            header = parse_header(data)
        else:
            bad.append(name)
    if header is None and refusal is not None:
        raise refusal
    return header, bad


def delete_headers(backing: Backing, anchored: bytes, names: Sequence[str]) -> None:
    """Only while the anchor is ours: a writer that has been displaced deletes nothing more."""
    with suppress(HostError, FormatError):  # The next writer tries again.
        if names and backing.read_anchor() == anchored:
            for name in names:
                backing.delete(name)


def other_headers(header: Header, listing: dict[str, int]) -> list[str]:
    current = header_names(header.volume, header.digest)
    return [n for n in listing if header_volume(n) == header.volume and n not in current]


def listed_headers(backing: Backing, listing: dict[str, int], volume: bytes | None) -> list[Header]:
    """The headers that the store offers, of one volume or of any. Nothing vouches for them."""
    found: list[Header] = []
    for name in sorted(listing):
        owner = header_volume(name)
        if owner is None or volume not in (None, owner) or len(found) == _MOST_TRIED:
            continue
        data = backing.read(name, 0, MAX_HEADER_SIZE + 1)
        if name in header_names(owner, sha256(data)):
            try:
                header = parse_header(data)
            except MalformedHeader:
                continue
            if header.volume == owner and header not in found and _is_cheap([*found, header]):
                found.append(header)
    return found


def _is_cheap(headers: list[Header]) -> bool:
    """Whether trying a passphrase on them costs no more than on headers of BesFS's own making."""
    slots = [slot for header in headers for slot in header.slots if slot.is_passphrase]
    memory, passes, _ = PASSPHRASE_COST
    ordinary = all(slot.memory <= memory and slot.passes <= passes for slot in slots)
    return ordinary and len(slots) <= _MOST_DERIVATIONS
