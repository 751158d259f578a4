"""Headers in the store. Each is kept twice, under names that hold its digest."""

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


def write_header(backing: Backing, header: Header) -> None:
    """A new one only. A name is never written twice, since a delete of it may land late."""
    for name in header_names(header.volume, header.digest):
        backing.append(name, 0, header.encode())
        backing.sync(name)


def read_header(backing: Backing, volume: bytes, digest: bytes) -> tuple[Header | None, bool]:
    """The header with this digest, if the store has it, and whether both copies are good."""
    header, is_whole, refusal = None, True, None
    for name in header_names(volume, digest):
        try:
            data = backing.read(name, 0, MAX_HEADER_SIZE + 1)
        except HostError as error:
            data, refusal = b"", error
        if parsed := sha256(data) == digest and _parse(data):
            header = parsed
        else:
            is_whole = False
    if header is None and refusal is not None:
        raise refusal
    return header, is_whole


def listed_headers(
    backing: Backing, listing: dict[str, int], volume: bytes | None, known: list[Header]
) -> list[Header]:
    """`known`, and the others that the store offers. Nothing vouches for those."""
    found, refusal = list(known), None
    for name in sorted(listing):
        owner = header_volume(name)
        if owner is None or volume not in (None, owner) or len(found) == _MOST_TRIED:
            continue
        if any(name in header_names(owner, header.digest) for header in found):
            continue
        try:
            data = backing.read(name, 0, MAX_HEADER_SIZE + 1)
            header = _parse(data) if name in header_names(owner, sha256(data)) else None
        except (HostError, FormatError) as error:
            header, refusal = None, error
        if header and header.volume == owner and _is_cheap([*found[len(known) :], header]):
            found.append(header)
    if not found and refusal is not None:
        raise refusal
    return found


def _parse(data: bytes) -> Header | None:
    try:
        return parse_header(data)
    except MalformedHeader:
        return None


def _is_cheap(headers: list[Header]) -> bool:
    """Whether trying a passphrase on them costs no more than on headers of BesFS's own making."""
    slots = [slot for header in headers for slot in header.slots if slot.is_passphrase]
    memory, passes, _ = PASSPHRASE_COST
    ordinary = all(slot.memory <= memory and slot.passes <= passes for slot in slots)
    return ordinary and len(slots) <= _MOST_DERIVATIONS
