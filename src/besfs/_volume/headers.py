"""Headers in the store. Each is kept twice, under names that hold its digest."""

from .._errors import HostError
from .._sealing.header import MAX_HEADER_SIZE, Header, MalformedHeader, parse_header, sha256
from .backing import Backing
from .names import header_names, header_volume

_MOST_TRIED = 8  # Each may cost a passphrase derivation.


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


def delete_other_headers(backing: Backing, header: Header, listing: dict[str, int]) -> None:
    current = header_names(header.volume, header.digest)
    for name in listing:
        if header_volume(name) == header.volume and name not in current:
            backing.delete(name)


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
            if header.volume == owner and header not in found:
                found.append(header)
    return found
