"""Commits: append a record, sync, move the anchor, and only then delete.

A commit is written as two frames a block apart, so that no one damaged block loses it.
A frame also holds the commit's root, so that no anchor can name a commit never made.
"""

from typing import Final

from msgspec.structs import replace

from .cleaning import survey
from .history import MARK_SIZE, writer_of
from .nodes import require_writable
from .outcomes import Halted
from .pages import flush
from .primitives import (
    encode_anchor,
    encode_chunk_changes,
    encode_entries,
    encode_entry_changes,
    encode_maps,
    encode_nodes,
    encode_record,
    encode_root,
    encode_segments,
    pad,
)
from .segments import append_at, take_tail
from .state import State
from .values import (
    NO_HISTORY,
    NO_PLACE,
    NO_TAIL,
    OVERTAKEN,
    RECORD_MESSAGE,
    ROOT_MESSAGE,
    RUNNING,
    SYNC_FAILED,
    TAG,
    Place,
    Record,
    Root,
)

MARK: Final = b"\x89BesFS-commit\r\n\x00"
ROOT_START: Final = 16
ROOT_SIZE: Final = 112
RECORD_START: Final = ROOT_START + ROOT_SIZE + TAG
GAP: Final = 4096


def spare_offset(place: Place) -> int:
    return place.offset + RECORD_START + place.length + TAG + GAP


def frames_size(place: Place) -> int:
    return 2 * (RECORD_START + place.length + TAG) + GAP


def require_running(s: State) -> None:
    if s.halt != RUNNING:
        raise Halted(s.halt)


def has_changes(s: State) -> bool:
    return len(s.changed_nodes) + len(s.changed_entries) + len(s.changed_chunks) + len(s.dirty) > 0


def settle(s: State) -> None:
    """Brings the anchor to the last synced commit, then deletes what that one does not need.

    A swap with an unknown outcome is repeated before any other is tried. Once this
    returns, a late copy of it finds another value than it expects, and does nothing.
    """
    require_running(s)
    if s.wanted != s.anchored:
        if not s.env.swap_anchor(s.anchored, s.wanted):
            s.halt = OVERTAKEN
            raise Halted(OVERTAKEN)
        s.anchored = s.wanted
    for segment in sorted(s.doomed):
        if s.env.delete(segment):
            del s.doomed[segment]


def changes_record(s: State) -> Record:
    history = NO_HISTORY
    if writer_of(s.root.record.segment) != s.epoch[:MARK_SIZE]:
        history = replace(s.history, released=tuple(sorted(s.doomed)))
    return Record(
        s.root.record,
        s.next_node,
        s.live,
        encode_segments(s.new_segments),
        encode_nodes(s.changed_nodes),
        encode_entry_changes(s.changed_entries),
        encode_chunk_changes(s.changed_chunks),
        history,
    )


def checkpoint_record(s: State, home: int) -> Record:
    """The whole state. Of the segments it keeps `home`, where it will lie, and those in use."""
    survey(s)
    s.kept = {}
    released = tuple(sorted(s.doomed))
    for number in sorted(s.segments):
        if number == home or number in s.usage:
            s.kept[number] = s.segments[number]
        else:
            released += (s.segments[number],)
    return Record(
        NO_PLACE,
        s.next_node,
        s.live,
        encode_segments(s.kept),
        encode_nodes(s.nodes),
        encode_entries(s.entries),
        encode_maps(s.maps),
        replace(s.history, released=released),
    )


def frame(s: State, root: Root, offset: int, text: bytes) -> bytes:
    segment = root.record.segment
    sealed_root = s.env.seal(segment, ROOT_MESSAGE, offset + ROOT_START, encode_root(root))
    return MARK + sealed_root + s.env.seal(segment, RECORD_MESSAGE, offset + RECORD_START, text)


def sync_segments(s: State) -> None:
    if not s.limits.append_after_sync:
        s.tail = NO_TAIL
        for segment in sorted(s.unsynced):
            s.env.deliver(segment)
    # After a failed sync the host may have dropped the bytes and yet let the next one pass.
    s.halt = SYNC_FAILED
    for segment in sorted(s.unsynced):
        s.env.sync(segment)
    s.halt = RUNNING
    s.unsynced = {}


def write_commit(s: State, whole: bool, header: bytes, version: int, now: int) -> None:
    require_writable(s)
    settle(s)
    flush(s)
    tail = take_tail(s, 1)
    if whole:
        text = encode_record(checkpoint_record(s, tail.number))
    else:
        text = encode_record(changes_record(s))
    place = Place(tail.segment, tail.offset, len(text))
    depth = 1 if whole else s.root.depth + 1
    root = replace(s.root, header=header, version=version, time=now, depth=depth, record=place)
    wanted = encode_anchor(s.epoch, root)  # may refuse, so it comes before anything is sealed
    first = frame(s, root, place.offset, text)
    append_at(s, tail, first + pad(b"", GAP) + frame(s, root, spare_offset(place), text))
    sync_segments(s)
    s.root = root
    s.wanted = wanted
    s.changed_nodes = {}
    s.changed_entries = {}
    s.changed_chunks = {}
    s.new_segments = {}
    if whole:
        for number in sorted(s.segments):
            if number not in s.kept:
                s.doomed[s.segments[number]] = True
                del s.segments[number]
        s.checkpoint_bytes = frames_size(place)
        s.journal_bytes = 0
        s.spare_damaged = False
    else:
        s.journal_bytes += frames_size(place)
    settle(s)


def commit(s: State, now: int) -> None:
    """Once this returns, no crash loses a call made before it."""
    if s.writable and has_changes(s):
        write_commit(s, False, s.root.header, s.root.version + 1, now)
    else:
        settle(s)


def checkpoint(s: State, header: bytes, now: int) -> None:
    """A commit that needs no earlier record, and names the header with this digest."""
    if header != s.root.header:
        s.history = replace(s.history, replaced_header=s.root.header)
    write_commit(s, True, header, s.root.version + 1, now)
