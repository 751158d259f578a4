"""Copying one commit, with its snapshots, from one store to another.

Segments are copied as they are, and then read back from the destination and authenticated.
Only then does the destination's anchor move, and only then is anything of the earlier backup
deleted. A file that is there is never written again, so no damage can replace it.
"""

import errno
import os
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from .._errors import HostError, IntegrityError, OvertakenError, VolumeExistsError
from .._monitor.files.segments import require_not_overtaken
from .._monitor.outcomes import BAD_RECORD, Alarm, Halted
from .._monitor.primitives import encode_anchor
from .._monitor.state import State
from .._monitor.storage.history import MARK_SIZE, knows, marks_in, writer_of
from .._monitor.storage.journal import frames_size
from .._monitor.values import LENGTHS, OFFSETS, OVERTAKEN, TAG, Root
from .._sealing.secrets import Secret
from .backing import Backing
from .discovery import Found, Search, follows, load_aside
from .format1 import as_format_1
from .holdings import blocks_in, check_blocks, check_pages, places_of, pointers_in
from .locations import PENDING
from .names import header_names, header_volume, is_clutter, is_reserve, segment_id, segment_name
from .opening import Manner, open_volume, root_in_anchor
from .outcomes import public_errors
from .parts import part_name
from .strays import BEING_COPIED_TO
from .volume import Volume

_TRIES = 64  # each with a newer commit, and with all that the earlier ones copied
_PIECE = 4 << 20
_UNSYNCED = 8  # files, which a host may upload at the same time
_CLAIM = BEING_COPIED_TO * 4


def back_up(
    source: Backing,
    target: Backing,
    secret: Secret,
    manner: Manner,
    progress: Callable[[int], None],
) -> Root:
    target.lock()
    copied: set[bytes] = set()
    for tries_left in reversed(range(_TRIES)):
        volume = open_volume(source, secret, manner)
        try:
            with public_errors():
                return _Backup(volume, target, secret, progress, copied).run()
        except (IntegrityError, OvertakenError):
            # A writer may have cleaned away what this commit needs.
            if source.read_anchor() == volume.state.anchored or not tries_left:
                raise
    raise AssertionError("the last try returns or raises")


def _refuse(reason: str) -> VolumeExistsError:
    return VolumeExistsError(errno.EEXIST, f"cannot back up there: {reason}. Name a new place")


def _segments(state: State) -> set[bytes]:
    return {*state.segments.values(), *state.lives}


class _Backup:
    def __init__(
        self,
        volume: Volume,
        target: Backing,
        secret: Secret,
        progress: Callable[[int], None],
        copied: set[bytes],
    ) -> None:
        self._state, self._source, self._target = volume.state, volume.env.backing, target
        self._found = Found(volume.state.root, volume.keyring.header, volume.env.volume_key)
        self._progress, self._copied = progress, copied
        self._anchor = target.read_anchor()
        self._there = target.list()
        self._search = Search(target, secret, self._there, self._found.root.volume)
        self._earlier = self._earlier_backup()

    def run(self) -> Root:
        root = self._found.root
        # A killed run leaves files that the anchor accounts for.
        if self._earlier is None:
            self._move_anchor(PENDING + root.volume + _CLAIM)
        else:
            self._move_anchor(self._anchor[:16] + _CLAIM + self._anchor[32:])
        self._copy_header()
        kept = _segments(self._earlier[1]) if self._earlier else set()
        doubted = {one for one in _segments(self._state) if segment_name(one) in self._there}
        while True:
            changed = self._copy_segments(kept) | (_segments(self._state) - kept)
            changed |= {one for one in kept if segment_name(one) in self._target.parts}
            try:
                self._check(changed, doubted)
                break
            except Alarm as alarm:
                self._discard(alarm.args[1])
                if alarm.args[1] not in doubted:
                    raise _damaged(alarm) from None
                doubted.remove(alarm.args[1])  # A crash tore the copy that an earlier run made.
        for segment in changed:
            for name in self._target.files_of(segment_name(segment)):
                self._target.sync(name)
        # No writer's mark, so that one who writes here is seen, and deletes nothing of ours.
        value = encode_anchor(os.urandom(MARK_SIZE) * 4, root)
        self._move_anchor(as_format_1(value) if self._found.header.format == 1 else value)
        self._delete_unneeded(kept)
        return root

    def _earlier_backup(self) -> tuple[Found, State] | None:
        volume = self._found.root.volume
        for name in self._there:
            is_ours = header_volume(name) == volume or segment_id(name[:57]) or is_reserve(name)
            if not (is_ours or is_clutter(name)):
                raise _refuse(f"it holds {name!r}, which is no part of a backup of this volume")
        root = root_in_anchor(self._anchor)
        if root is None:
            has_files = any(header_volume(name) or segment_id(name) for name in self._there)
            if has_files and self._anchor != PENDING + volume + _CLAIM:
                raise _refuse("it holds a volume that its anchor knows nothing of")
            return None
        if root.volume != volume:
            raise _refuse("its anchor is another volume's")
        is_written = writer_of(root.record.segment) in marks_in(self._anchor)
        if is_written or self._anchor == self._state.anchored:
            raise _refuse("it has been written to since the last backup, or is the store itself")
        if root.version > self._found.root.version:
            raise _refuse("it holds a later commit than the store does")
        found = self._found if root == self._found.root else self._search.found(root)
        earlier = None
        with suppress(Alarm):  # It is raised below, unless a writer there explains it.
            earlier = found and (found, load_aside(self._target, found))
        needed = _segments(earlier[1]) if earlier else set()
        self._require_no_other_history(needed | _segments(self._state))
        if earlier is None:
            raise IntegrityError(
                "the earlier backup there is damaged, or this secret does not open it. Back up to "
                "a new place"
            )
        return earlier

    def _require_no_other_history(self, needed: set[bytes]) -> None:
        for segment in self._search.segments:
            if segment not in needed and not knows(self._state.history, writer_of(segment)):
                if not all(follows(self._state, root) for root in self._search.scan(segment)):
                    raise _refuse("it has been written to, through another anchor")

    def _move_anchor(self, value: bytes) -> None:
        if not self._target.swap_anchor(self._anchor, value):
            raise Halted(OVERTAKEN)
        self._anchor = value

    def _copy_header(self) -> None:
        header = self._found.header
        data = header.encode()
        for name in header_names(header.volume, header.digest):
            if name in self._there and self._target.read(name, 0, len(data) + 1) != data:
                self._delete(name)  # Torn, so that it is of no use to the earlier backup either.
                del self._there[name]
            if name not in self._there:
                self._target.append(name, 0, data)
            self._target.sync(name)

    def _states(self, backing: Backing, found: Found, state: State, old: bool) -> Iterator[State]:
        """The commit's, and those of its snapshots. Unless `old`, only those not yet backed up."""
        yield state
        known = self._earlier[1].bookmarks if self._earlier and not old else ()
        for root in {bookmark.root for bookmark in state.bookmarks} - {one.root for one in known}:
            yield load_aside(backing, found._replace(root=root))

    def _copy_segments(self, kept: set[bytes]) -> set[bytes]:
        self._there, listing = self._target.list(), self._source.list()
        ends = {one: listing.get(segment_name(one), 0) for one in _segments(self._state)}
        ends = {
            one: end for one, end in ends.items() if end > self._there.get(segment_name(one), 0)
        }
        # A live writer's files may end in zeros or in half an append, and neither is final.
        writers = {marks_in(self._state.anchored)[-1], writer_of(self._found.root.record.segment)}
        growing = {one for one in ends if writer_of(one) in writers or one in kept}
        states = self._states(self._source, self._found, self._state, old=False)
        ends.update(_extents(states, growing))
        unsynced: deque[str] = deque()
        changed = set()
        for segment, end in sorted(ends.items()):
            if name := self._copy(segment_name(segment), end):
                changed.add(segment)
                self._copied.add(segment)
                unsynced.append(name)
            while len(unsynced) > _UNSYNCED:
                self._sync(unsynced.popleft())
        for name in unsynced:
            self._sync(name)
        self._there = self._target.list()
        return changed

    def _copy(self, name: str, end: int) -> str | None:
        start = self._there.get(name, 0)
        if start >= end:
            return None
        file = part_name(name, start)
        if file in self._target.files_of(name) and name in self._there:
            self._delete(file)  # A kill left it empty.
        for offset in range(start, end, _PIECE):
            data = self._source.read(name, offset, min(_PIECE, end - offset))
            if data:
                self._target.append(file, offset - start, data)
                self._progress(len(data))
            if len(data) < min(_PIECE, end - offset):
                require_not_overtaken(self._state)
                if offset == start and not data:
                    return None
                break  # The check will tell whether the rest was needed.
        self._target.finish(file)
        return file

    def _sync(self, name: str) -> None:
        self._target.deliver(name)
        self._target.sync(name)

    def _check(self, changed: set[bytes], doubted: set[bytes]) -> None:
        self._target.refresh()
        copy = load_aside(self._target, self._found)
        checked = set()
        for state in self._states(self._target, self._found, copy, old=False):
            check_blocks(state, changed)
            for worn in doubted.intersection(state.worn, changed):
                raise Alarm(BAD_RECORD, worn)
            for number, segment in state.segments.items():
                pointers = pointers_in(state, number) if segment in changed else []
                if (seen := (segment, hash(tuple(pointers)))) not in checked:
                    check_pages(state, pointers)
                    checked.add(seen)

    def _discard(self, segment: bytes) -> None:
        """Deletes what there is of it beyond what the earlier backup needs."""
        name, needed = segment_name(segment), 0
        if self._earlier and segment in _segments(self._earlier[1]):
            states = self._states(self._target, *self._earlier, old=True)
            needed = max(_extents(states, {segment})[segment], 1)
        for start in reversed([0, *self._target.parts.get(name, ())]):
            if start >= needed:
                self._delete(part_name(name, start))

    def _delete(self, name: str) -> None:
        if not self._target.deletions.delete(name):
            raise HostError(
                errno.EIO, f"cannot replace {name} there: the store refuses to delete it"
            )

    def _delete_unneeded(self, kept: set[bytes]) -> None:
        for segment in {*self._search.segments, *self._copied} - _segments(self._state):
            is_ours = segment in kept or segment in self._copied
            if is_ours or not self._earlier or knows(self._state.history, writer_of(segment)):
                self._target.delete(segment_name(segment))
        header = self._found.header
        for name in self._there:
            if header_volume(name) and name not in header_names(header.volume, header.digest):
                self._target.delete(name)


def _extents(states: Iterator[State], segments: set[bytes]) -> dict[bytes, int]:
    """How far into each of the segments the commits need anything."""
    ends = dict.fromkeys(segments, 0)

    def reach(segment: bytes, end: int) -> None:
        if segment in ends:
            ends[segment] = max(ends[segment], end)

    for state in states if segments else ():
        for place in places_of(state):
            reach(place.segment, place.offset + frames_size(place))
        for link in blocks_in(state, segments):
            reach(link.segment, link.spare + link.length + TAG)
        for number, segment in state.segments.items():
            for last in pointers_in(state, number)[-1:] if segment in segments else ():
                reach(segment, last // LENGTHS % OFFSETS + last % LENGTHS)
    return ends


def _damaged(alarm: Alarm) -> IntegrityError:
    return IntegrityError(
        f"no backup was made, and any earlier one is as it was: {segment_name(alarm.args[1])} did "
        "not come back authentic. Run `besfs verify` on the store and on the backup"
    )
