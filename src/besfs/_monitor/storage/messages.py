"""Metadata is sealed twice, a gap apart, so that no one damaged block of a disk loses it."""

from typing import Final

from ..files.segments import raise_alarm, require_not_overtaken
from ..outcomes import BAD_RECORD
from ..state import State
from ..values import TAG, Link

GAP: Final = 4096


def read_copy(s: State, link: Link, kind: int, offset: int, strict: bool) -> bytes:
    if strict:
        sealed = s.env.read(link.segment, offset, link.length + TAG)
    else:
        sealed = s.env.try_read(link.segment, offset, link.length + TAG)
    return s.env.unseal(link.segment, kind, offset, sealed)


def read_message(s: State, link: Link, kind: int, both: bool) -> bytes:
    """The spare is read if the first copy is bad, or if `both` are to be checked."""
    text = read_copy(s, link, kind, link.offset, False)
    if both or len(text) == 0:
        spare = read_copy(s, link, kind, link.spare, False)
        if len(text) == 0 or len(spare) == 0:
            s.worn[link.segment] = True
        if len(text) == 0:
            text = spare
    # Ask again, this time hearing the host's errors: one that only refuses has not lied.
    if len(text) == 0:
        text = read_copy(s, link, kind, link.offset, True)
    if len(text) == 0:
        text = read_copy(s, link, kind, link.spare, True)
    if len(text) == 0:
        require_not_overtaken(s)
        raise_alarm(s, BAD_RECORD, link.segment)
    return text
