"""The cache of pages that were read from the host and found authentic.

They are kept sealed and are unsealed at each use, so no result rests on what is here.
A run of pages starts on probation, and is protected once it is wanted again. A scan wants
nothing twice, and so pushes out only what is on probation.

A count goes up before its table grows, so an interrupted call leaves it too high at worst.
"""

from typing import Final

from ..state import State
from ..values import SEALED_PAGE

LONGEST_RUN: Final = 32 * SEALED_PAGE
ENTRY_BYTES: Final = 200  # of a key and its slot


def protect_run(s: State, segment: bytes, offset: int, sealed: bytes) -> None:
    if s.protected_bytes + len(sealed) + ENTRY_BYTES > s.limits.runs:
        s.protected = {}
        s.protected_bytes = 0
    s.protected_bytes += len(sealed) + ENTRY_BYTES
    s.protected[(offset, segment)] = sealed


def recall_run(s: State, segment: bytes, offset: int, size: int, pointer: int) -> bytes:
    """The `size` bytes at this place, or fewer. Salvaging is to see what the store holds."""
    if s.salvaging:
        return b""
    sealed = s.protected.get((offset, segment), b"")
    if len(sealed) < size:
        sealed = s.probation.get((offset, segment), b"")
        # A scan in small steps wants each page several times in a row.
        if len(sealed) >= size and pointer != s.last_wanted:
            protect_run(s, segment, offset, sealed)
    s.last_wanted = pointer
    return sealed[:size]


def keep_run(s: State, segment: bytes, offset: int, sealed: bytes) -> None:
    size = len(sealed) + ENTRY_BYTES
    if len(sealed) <= LONGEST_RUN and size <= s.limits.runs and not s.salvaging:
        if s.probation_bytes + size > s.limits.runs:
            s.probation = {}
            s.probation_bytes = 0
        s.probation_bytes += size
        s.probation[(offset, segment)] = sealed
