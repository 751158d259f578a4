"""The cache of pages that were read from the host and found authentic.

A position is sealed only once, so what is here never goes stale. A run of pages starts on
probation, and is protected once it is wanted again. A scan wants nothing twice, and so pushes
out only what is on probation.

A count goes up before its table grows, so an interrupted call leaves it too high at worst.
"""

from typing import Final

from ..state import State
from ..values import PAGE

LONGEST_RUN: Final = 128 * PAGE
ENTRY_BYTES: Final = 200  # of a key and its slot


def protect_run(s: State, segment: bytes, offset: int, text: bytes) -> None:
    if s.protected_bytes + len(text) + ENTRY_BYTES > s.limits.runs:
        s.protected = {}
        s.protected_bytes = 0
    s.protected_bytes += len(text) + ENTRY_BYTES
    s.protected[(offset, segment)] = text


def recall_run(s: State, segment: bytes, offset: int, length: int, pointer: int) -> bytes:
    """A run from this place, if possible of this length. Salvaging is to see the store itself."""
    if s.salvaging:
        return b""
    text = s.protected.get((offset, segment), b"")
    if len(text) != length:
        text = s.probation.get((offset, segment), b"")
        # A scan in small steps wants each page several times in a row.
        if len(text) == length and pointer != s.last_wanted:
            protect_run(s, segment, offset, text)
    s.last_wanted = pointer
    return text


def keep_run(s: State, segment: bytes, offset: int, text: bytes) -> None:
    size = len(text) + ENTRY_BYTES
    if size <= s.limits.runs and len(text) <= LONGEST_RUN and not s.salvaging:
        if s.probation_bytes + size > s.limits.runs:
            s.probation = {}
            s.probation_bytes = 0
        s.probation_bytes += size
        s.probation[(offset, segment)] = text
