"""When to checkpoint, and which segments to clean.

These are choices of cost alone: the monitor carries them out, and would keep every
file whole under any other choice.
"""

import errno
import time
from collections.abc import Callable

from .. import _monitor as monitor
from .._errors import HostError
from .._monitor.history import writer_of
from .._monitor.nodes import require_writable
from .._monitor.segments import end_segment
from .._monitor.state import State
from .._monitor.values import RUNNING
from .env import VolumeEnv
from .reserve import Reserve

# Segments kept are 60% live, and garbage grows by an eighth of the live data between
# cleanings. With the copies that a round makes, that stays under twice the live data.
_WORTH_KEEPING = 0.6
_WORTH_KEEPING_WHEN_EAGER = 0.98
_GROWTH = 8
_MOST_SMALL_SEGMENTS = 32
_SMALLEST_JOURNAL = 1 << 20
_DATA_PER_MAP_BYTE = 240  # a page, over two copies of its pointer and their framing
_MOST_BAD_READS = 16  # in one round. More are an outage, and not bad sectors.


class Upkeep:
    def __init__(self, state: State, env: VolumeEnv, reserve: Reserve) -> None:
        self._state = state
        self._env = env
        self._reserve = reserve
        self._garbage_kept = 0  # what the last cleaning thought not worth the work
        self._garbage_stuck = 0  # what even the last eager one left
        self._segments_kept = 0
        self.is_tidying = False

    def commit(self) -> None:
        state = self._state
        root = state.root
        # The anchor forgets a writer that never committed, whose refused commit would then
        # pass for another machine's. So such a writer looks before it writes one.
        if writer_of(root.record.segment) != self._env.mark and self._has_changes():
            monitor.require_not_overtaken(state)
        try:
            monitor.commit(state, time.time_ns())
        except HostError:
            state.full |= self._is_denied()
            raise
        if state.root is not root:
            self.tidy()

    def checkpoint(self) -> None:
        monitor.checkpoint(self._state, self._state.root.header, time.time_ns())

    def tidy(self, *, opening: bool = False, closing: bool = False) -> None:
        """Does what has fallen due. If the host refuses, nothing is lost and it stays due."""
        state = self._state
        self.is_tidying = True
        try:
            self._garbage_kept = min(self._garbage_kept, self._garbage())
            self._garbage_stuck = min(self._garbage_stuck, self._garbage_kept)
            slack = state.live // _GROWTH + state.limits.segment // 2
            slack += sum(self._env.undeleted.values())  # Cleaning frees nothing without deletes.
            wasteful = self._garbage() > self._garbage_kept + slack
            crowded = len(state.segments) > self._segments_kept + _MOST_SMALL_SEGMENTS
            if state.full:
                self.make_room()
            elif (crowded or wasteful) and not opening:  # It can wait for the first commit.
                self.clean(thorough=False, merge_only=not wasteful)
            if state.spare_damaged or self._journal_is_long(closing):
                self.checkpoint()
            self._refill()
        except HostError as error:
            if self.may_help_with(error):
                try:
                    self.make_room()
                except HostError:
                    return
        finally:
            self.is_tidying = False

    def _journal_is_long(self, closing: bool) -> bool:
        """Closing asks for less, since the next opening replays records slower than it loads."""
        state = self._state
        # The page maps of a growing file would fill a checkpoint just as they fill the journal.
        needed = max(state.checkpoint_bytes, state.live // _DATA_PER_MAP_BYTE)
        excess = state.checkpoint_bytes + state.journal_bytes - needed
        if closing and state.root.depth > self._env.backing.profile.journal_depth:
            return True
        if closing:
            return excess > max(needed, _SMALLEST_JOURNAL) // 4
        return excess > max(2 * needed, _SMALLEST_JOURNAL)

    def may_help_with(self, error: HostError) -> bool:
        running = self._state.writable and self._state.halt == RUNNING
        return error.errno == errno.ENOSPC and running and self._reserve.is_tight()

    def make_room(self) -> None:
        """Spends the reserve on a commit and a cleaning, and then sets it aside again."""
        state = self._state
        self._env.backing.deletions.try_all_again()
        try:
            if monitor.has_changes(state) or state.doomed or self._garbage() > self._garbage_stuck:
                self._reserve.release()
                if not self._fits(lambda: monitor.commit(state, time.time_ns())):
                    self.checkpoint()  # After many deletions it is the smaller of the two.
                self._fits(lambda: self.clean(thorough=False, eager=True))
        finally:
            self._refill()

    def compact(self) -> None:
        require_writable(self._state)
        self._env.backing.deletions.try_all_again()
        try:
            self._reserve.release()
            self._checkpoint_apart()
            self.clean(thorough=True, eager=True)
        finally:
            self._refill()

    def clean(self, *, thorough: bool, eager: bool = False, merge_only: bool = False) -> None:
        state, sizes = self._state, self._env.sizes
        if state.wanted != state.anchored:  # While the anchor is away, copies would only pile up.
            monitor.commit(state, time.time_ns())
        size = {number: sizes.get(segment, 0) for number, segment in state.segments.items()}
        small = {number for number in size if size[number] < state.limits.segment // 4}
        if not thorough and len(small) < _MOST_SMALL_SEGMENTS // 2:
            small = set()
        if small or not merge_only:
            monitor.survey(state)
            live = {number: state.usage.get(number, 0) for number in size}
            share = _WORTH_KEEPING_WHEN_EAGER if eager else _WORTH_KEEPING
            victims = [n for n in size if n in small or live[n] <= share * size[n]]
            victims.sort(key=lambda number: live[number] / (size[number] or 1))
            # Cleaning ends with a new checkpoint, so the room of the last one is no gain.
            gain = sum(size[n] - live[n] for n in victims) - state.checkpoint_bytes
            if gain < state.checkpoint_bytes // 2 and not (small or eager):
                victims = []
            if state.tail.number in victims:
                end_segment(state)
            while victims:
                victims = self._empty_some(victims, live, thorough)
                if eager:
                    self._checkpoint_apart()
                else:
                    self.checkpoint()
            self._garbage_kept = self._garbage()
            if eager:
                self._garbage_stuck = self._garbage_kept
        self._segments_kept = len(state.segments)

    def _empty_some(self, victims: list[int], live: dict[int, int], thorough: bool) -> list[int]:
        """One round, small enough that its copies fit. Gives the victims that are left."""
        state = self._state
        count, moved = 1, live[victims[0]]
        budget = state.live if thorough else state.live // _GROWTH + state.limits.segment
        if space := self._env.backing.space():
            if moved and moved + state.checkpoint_bytes > space.free:
                raise HostError(errno.ENOSPC, "no space is left to clean in. Delete some files")
            budget = min(budget, (space.free - 2 * state.checkpoint_bytes) // 2)
        while count < len(victims) and moved + live[victims[count]] <= max(budget, moved):
            moved += live[victims[count]]
            count += 1
        if moved:
            # A bad sector stays where it is, as a damaged page does, or it would end all cleaning.
            self._env.refusals_to_skip = 0 if thorough else _MOST_BAD_READS
            try:
                monitor.evacuate(state, tuple(victims[:count]), False)
            finally:
                self._env.refusals_to_skip = 0
        return victims[count:]

    def _checkpoint_apart(self) -> None:
        """In a segment of its own, which the next one frees. So no round loses room."""
        end_segment(self._state)
        self.checkpoint()
        end_segment(self._state)

    def _fits(self, work: Callable[[], None]) -> bool:
        try:
            work()
        except HostError as error:
            if error.errno != errno.ENOSPC or self._state.halt != RUNNING:
                raise
            return False
        return True

    def _has_changes(self) -> bool:
        return self._state.writable and monitor.has_changes(self._state)

    def _is_denied(self) -> bool:
        """While the store forbids a commit, more data would only be more to lose."""
        return self._env.backing.denies_writes and self._has_changes()

    def _garbage(self) -> int:
        return self._env.stored - self._state.live - self._state.checkpoint_bytes

    def _refill(self) -> None:
        state = self._state
        metadata = state.checkpoint_bytes + state.journal_bytes
        state.full = not self._reserve.fill(2 * metadata + 3 * state.limits.segment)
        state.full |= self._is_denied()
