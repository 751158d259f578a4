"""Commits: append a record, sync, move the anchor, and only then delete.

A commit is written as two frames a block apart, so that no one damaged block loses it.
A frame also holds the commit's root, so that no anchor can name a commit never made.
"""

from errno import EBUSY
from typing import Final

from msgspec.structs import replace

from ..files.nodes import require_writable
from ..files.pages import flush
from ..files.segments import append_at, switch_tails, take_tail
from ..outcomes import Halted, Refusal
from ..primitives import (
    encode_anchor,
    encode_base,
    encode_buckets,
    encode_changes,
    encode_lives,
    encode_numbers,
    encode_record,
    encode_root,
    encode_segments,
    encode_sizes,
    pad,
)
from ..state import State
from ..values import (
    NO_HISTORY,
    NO_PLACE,
    NO_TAIL,
    OVERTAKEN,
    RECORD_MESSAGE,
    ROOT_MESSAGE,
    RUNNING,
    SYNC_FAILED,
    TAG,
    Base,
    Figures,
    Place,
    Record,
    Root,
)
from .cleaning import is_empty
from .history import MARK_SIZE, writer_of
from .messages import GAP
from .staging import is_staged, stage

MARK: Final = b"\x89BesFS-commit\r\n\x00"
ROOT_START: Final = 16
ROOT_SIZE: Final = 112
RECORD_START: Final = ROOT_START + ROOT_SIZE + TAG
FEW_ROWS: Final = 64  # A record of no more lies with the data, so that one sync serves both.


def spare_offset(place: Place) -> int:
    return place.offset + RECORD_START + place.length + TAG + GAP


def frames_size(place: Place) -> int:
    return 2 * (RECORD_START + place.length + TAG) + GAP


def require_running(s: State) -> None:
    if s.halt != RUNNING:
        raise Halted(s.halt)


def has_changes(s: State) -> bool:
    return len(s.dirty) + len(s.uncommitted) > 0 or s.checkpoint_due or not is_staged(s)


def sync_segments(s: State) -> None:
    if not s.limits.append_after_sync:
        for segment in s.syncing:
            s.env.deliver(segment)
    # After a failed sync the host may have dropped the bytes and yet let the next one pass.
    s.halt = SYNC_FAILED
    for segment in s.syncing:
        s.env.sync(segment)
        if segment in s.unsynced:
            del s.unsynced[segment]
    s.halt = RUNNING
    s.syncing = ()


def settle(s: State) -> None:
    """Syncs the last commit, brings the anchor to it, then deletes what it does not need.

    A swap with an unknown outcome is repeated before any other is tried. Once this
    returns, a late copy of it finds another value than it expects, and does nothing.
    """
    require_running(s)
    sync_segments(s)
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
        Figures(s.live, s.node_count, s.directory_count),
        encode_segments(s.new_segments),
        encode_numbers(s.changed_usage),
        encode_changes(s.uncommitted),
        encode_numbers(s.nameless),
        history,
        b"",
    )


def choose_kept(s: State, strict: bool) -> None:
    """Every segment but the victims that are empty. If `strict`, every victim must be."""
    s.kept = {}
    for number in sorted(s.segments):
        segment = s.segments[number]
        grows = number == s.tail.number or number == s.other_tail.number
        if segment in s.victims and not grows and is_empty(s, number):
            s.leaving[segment] = True
        elif strict and segment in s.victims:
            raise Refusal(EBUSY)
        else:
            s.kept[number] = segment


def checkpoint_record(s: State, home: int) -> Record:
    """It needs no earlier record. It keeps `home`, where it will lie, and what snapshots need."""
    s.kept[home] = s.segments[home]
    for number in sorted(s.kept):
        if s.kept[number] in s.leaving:
            del s.leaving[s.kept[number]]
    for segment in sorted(s.leaving):
        if s.block_bytes.get(segment, 1) == 0:
            del s.block_bytes[segment]
        if segment in s.lives:
            del s.leaving[segment]
    base = Base(s.index, encode_sizes(s.block_bytes), s.bookmarks, encode_lives(s.lives))
    return Record(
        NO_PLACE,
        s.next_node,
        Figures(s.live, s.node_count, s.directory_count),
        encode_segments(s.kept),
        encode_numbers(s.usage),
        encode_buckets(s.newer),
        encode_numbers(s.nameless),
        replace(s.history, released=tuple(sorted(s.doomed)) + tuple(sorted(s.leaving))),
        encode_base(base),
    )


def release_unkept(s: State) -> None:
    for number in sorted(s.segments):
        if number not in s.kept:
            del s.segments[number]
            if number in s.usage:
                del s.usage[number]
    for segment in sorted(s.leaving):
        s.doomed[segment] = True
    s.leaving = {}


def frame(s: State, root: Root, offset: int, text: bytes) -> bytes:
    segment = root.record.segment
    sealed_root = s.env.seal(segment, ROOT_MESSAGE, offset + ROOT_START, encode_root(root))
    return MARK + sealed_root + s.env.seal(segment, RECORD_MESSAGE, offset + RECORD_START, text)


def queue_syncs(s: State) -> None:
    """Leaves to `settle` all that has been appended so far."""
    if not s.limits.append_after_sync:
        s.tail = NO_TAIL
        s.other_tail = NO_TAIL
    s.syncing = tuple(sorted(s.unsynced))


def append_commit(
    s: State, whole: bool, strict: bool, header: bytes, version: int, now: int
) -> None:
    """It counts only once it has been settled."""
    require_writable(s)
    settle(s)
    flush(s)
    stage(s)
    if whole:
        choose_kept(s, strict)
    is_apart = (len(s.newer) if whole else len(s.uncommitted)) > FEW_ROWS
    if is_apart:
        switch_tails(s)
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
    if is_apart:
        switch_tails(s)
    queue_syncs(s)
    s.root = root
    s.wanted = wanted
    s.uncommitted = {}
    s.new_segments = {}
    s.changed_usage = {}
    if whole:
        release_unkept(s)
        s.checkpoint_due = False
        s.checkpoint_bytes = frames_size(place)
        s.journal_bytes = 0
    else:
        s.journal_bytes += frames_size(place)


def write_commit(
    s: State, whole: bool, strict: bool, header: bytes, version: int, now: int
) -> None:
    append_commit(s, whole, strict, header, version, now)
    settle(s)


def begin_commit(s: State, now: int) -> None:
    """Once a later `settle` returns, no crash loses a call made before this one.

    Any call may come between the two, so the volume can wait for the host without its lock.
    """
    if s.writable and has_changes(s):
        append_commit(s, s.checkpoint_due, False, s.root.header, s.root.version + 1, now)


def commit(s: State, now: int) -> None:
    """Once this returns, no crash loses a call made before it."""
    if s.writable and has_changes(s):
        write_commit(s, s.checkpoint_due, False, s.root.header, s.root.version + 1, now)
    else:
        settle(s)


def checkpoint(s: State, header: bytes, strict: bool, now: int) -> None:
    """A commit that needs no earlier record, and names the header with this digest.

    If `strict`, it needs no victim either, or is refused.
    """
    if header != s.root.header:
        s.history = replace(s.history, replaced_header=s.root.header)
    write_commit(s, True, strict, header, s.root.version + 1, now)
