"""Making, removing, restoring and opening snapshots. The monitor knows them as bookmarks."""

import errno
import os
import time
from bisect import bisect_left, bisect_right
from contextlib import suppress

from msgspec.structs import fields

from .. import _monitor as monitor
from .._errors import BusyError, HostError
from .._monitor.outcomes import Alarm, Halted, Refusal
from .._monitor.primitives import anchored_root
from .._monitor.state import State
from .._monitor.storage.bookmarks import bookmark_named
from .._monitor.values import NAME_MAX, RUNNING, SYNC_FAILED, Bookmark
from .._reports import Snapshot
from .backing import Backing
from .discovery import Found, anchor_for, describe, load_aside
from .env import empty_state
from .names import segment_name
from .volume import Volume

_KEPT_THROUGH_RESTORE = ("enforcing", "uid", "gid", "umask", "next_descriptor", "regions")
_TRIES = 8


def checked_name(name: str) -> bytes:
    encoded = os.fsencode(name)
    if not 0 < len(encoded) <= NAME_MAX or not name.isprintable():
        raise ValueError(f"a snapshot's name is printable text of 1 to {NAME_MAX} bytes")
    return encoded


def find(state: State, name: str) -> Bookmark:
    try:
        return bookmark_named(state, checked_name(name))
    except Refusal:
        complaint = "there is no snapshot of that name. `besfs snapshot list` shows them"
        raise FileNotFoundError(errno.ENOENT, complaint, name) from None


def create(volume: Volume, name: str) -> None:
    with volume.alone():
        volume.commit()
        try:
            volume.call(_add, checked_name(name))
        except FileExistsError:
            raise FileExistsError(errno.EEXIST, "a snapshot has that name already", name) from None
        try:
            volume.commit()
        except HostError:
            with suppress(HostError):  # Then the volume has stopped, and commits nothing more.
                volume.call(monitor.remove_bookmark, checked_name(name))
            raise


def _add(state: State, name: bytes) -> None:
    monitor.settle(state)  # The timer may have begun another commit, as a chore.
    monitor.add_bookmark(state, name, time.time_ns())


def remove(volume: Volume, name: str) -> None:
    with volume.alone():
        volume.call(monitor.remove_bookmark, find(volume.state, name).name)
        volume.upkeep.reconsider()
        volume.commit()


def restore(volume: Volume, name: str) -> None:
    with volume.alone():
        bookmark = find(volume.state, name)
        volume.commit()
        state = volume.state
        if state.opened or state.pinned or state.core_handles:
            raise BusyError(errno.EBUSY, "cannot restore a snapshot while files are open")
        volume.call(lambda state: volume.upkeep.checkpoint())  # which records the history
        volume.call(_restore, volume, bookmark.name)


def _restore(state: State, volume: Volume, name: bytes) -> None:
    monitor.settle(state)  # A chore may have left another commit under way.
    env, listing = volume.env, volume.env.backing.list()
    new = empty_state(env, volume.keyring.header, True, volume.cache_size)
    try:
        monitor.restore_bookmark(new, state.anchored, state.epoch, name, time.time_ns())
    except (HostError, Halted):
        may_have_swapped = new.wanted != new.anchored and not new.syncing
        if may_have_swapped or new.halt != RUNNING:
            state.halt = new.halt or SYNC_FAILED
        raise
    new.doomed.update(state.doomed)  # which the store has yet to delete
    for field in fields(State):
        if field.name not in _KEPT_THROUGH_RESTORE:
            setattr(state, field.name, getattr(new, field.name))
    env.learn([one for one in state.segments.values() if one not in env.sizes], listing)
    volume.upkeep.begin_afresh()


def describe_all(state: State, listing: dict[str, int]) -> list[Snapshot]:
    versions = sorted(bookmark.root.version for bookmark in state.bookmarks)
    in_use = {
        segment: state.usage.get(number, 0) + state.block_bytes.get(segment, 0)
        for number, segment in state.segments.items()
    }
    alone = dict.fromkeys(versions, 0)
    for segment, life in state.lives.items():
        first = bisect_left(versions, life.first)
        if bisect_right(versions, life.last) == first + 1:
            dead = listing.get(segment_name(segment), 0) - in_use.get(segment, 0)
            alone[versions[first]] += max(dead, 0)
    return [
        Snapshot(
            os.fsdecode(one.name), one.time, describe(one.root).digest, alone[one.root.version]
        )
        for one in state.bookmarks
    ]


class WhileKept:
    """The anchor of a snapshot's reader. It moves only when the snapshot has been removed."""

    def __init__(self, backing: Backing, current: Found, bookmark: Bookmark) -> None:
        self._backing = backing
        self._current = current
        self._bookmark = bookmark

    def read(self) -> bytes:
        for _ in range(_TRIES):
            anchor = self._backing.read_anchor()
            try:
                state = load_aside(
                    self._backing, self._current._replace(root=anchored_root(anchor))
                )
            except Alarm:
                if self._backing.read_anchor() == anchor:
                    break
            else:
                return anchor_for(self._bookmark.root) if self._bookmark in state.bookmarks else b""
        # A snapshot is only gone when that is seen, but a rotation hides it and implies it.
        moved_on = anchored_root(anchor).header != self._current.root.header
        return b"" if moved_on else anchor_for(self._bookmark.root)

    def swap(self, expected: bytes | None, new: bytes) -> bool:
        return False

    def close(self) -> None:
        self._backing.close()
