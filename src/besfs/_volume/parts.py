"""Segments that are stored in several files.

A backup may copy a segment that is still growing, and a store's files cannot be added to
later. So what the segment gains goes into a file of its own, named for where it starts.
"""

import re

_PART = re.compile(r"(segment-[0-9a-f]{16}-[0-9a-f]{32})\+([0-9a-f]{16})")

Parts = dict[str, list[int]]  # a segment's name: where each of its files but the first starts


def part_name(name: str, start: int) -> str:
    return f"{name}+{start:016x}" if start else name


def join_parts(listing: dict[str, int]) -> Parts:
    """Makes each segment one entry of the listing. A part that follows no other stays as it is."""
    parts: Parts = {}
    for match in filter(None, map(_PART.fullmatch, sorted(n for n in listing if "+" in n))):
        name, start = match[1], int(match[2], 16)
        if start and listing.get(name) == start:
            listing[name] += listing.pop(match[0])
            parts.setdefault(name, []).append(start)
    return parts
