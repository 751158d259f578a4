"""When to checkpoint, and which segments to clean.

These are choices of cost alone: the monitor carries them out, and would keep every
file whole under any other choice.
"""

import errno
import time

from .. import _monitor as monitor
from .._errors import HostError
from .._monitor.state import State
from .._monitor.values import RUNNING
from .env import VolumeEnv
from .reserve import Reserve

# Segments kept are 60% live, and garbage grows by an eighth of the live data between
# cleanings. With the copies that a round makes, that stays under twice the live data.
_WORTH_KEEPING = 0.6
_WORTH_KEEPING_WHEN_THOROUGH = 0.98
_GROWTH = 8
_MOST_SMALL_SEGMENTS = 32
_SMALLEST_JOURNAL = 1 << 20


class Upkeep:
    def __init__(self, state: State, env: VolumeEnv, reserve: Reserve) -> None:
        self._state = state
        self._env = env
        self._reserve = reserve
        self._garbage_kept = 0  # what the last cleaning thought not worth the work
        self._segments_kept = 0

    def commit(self) -> None:
        version = self._state.root.version
        monitor.commit(self._state, time.time_ns())
        if self._state.root.version != version:
            self.tidy()

    def checkpoint(self) -> None:
        monitor.checkpoint(self._state, self._state.root.header, time.time_ns())

    def tidy(self, closing: bool = False) -> None:
        """Does what has fallen due. If the host refuses, nothing is lost and it stays due."""
        state = self._state
        try:
            self._garbage_kept = min(self._garbage_kept, self._garbage())
            slack = state.live // _GROWTH + state.limits.segment // 2
            crowded = len(state.segments) > self._segments_kept + _MOST_SMALL_SEGMENTS
            if state.full:
                self.make_room()
            elif crowded or self._garbage() > self._garbage_kept + slack:
                self.clean(thorough=False, merge_only=self._garbage() <= self._garbage_kept + slack)
            if (
                state.spare_damaged
                or state.journal_bytes > max(state.checkpoint_bytes, _SMALLEST_JOURNAL)
                or (closing and state.root.depth > self._env.backing.profile.journal_depth)
            ):
                self.checkpoint()
            self._refill()
        except HostError as error:
            if self.may_help_with(error):
                try:
                    self.make_room()
                except HostError:
                    return

    def may_help_with(self, error: HostError) -> bool:
        running = self._state.writable and self._state.halt == RUNNING
        return error.errno == errno.ENOSPC and running and self._reserve.is_tight()

    def make_room(self) -> None:
        """Spends the reserve on a commit and a cleaning, and then sets it aside again."""
        try:
            if monitor.has_changes(self._state) or self._garbage() > self._garbage_kept:
                self._reserve.release()
                monitor.commit(self._state, time.time_ns())
                self.clean(thorough=False, eager=True)
        finally:
            self._refill()

    def clean(self, *, thorough: bool, eager: bool = False, merge_only: bool = False) -> None:
        state, sizes = self._state, self._env.sizes
        size = {number: sizes.get(segment, 0) for number, segment in state.segments.items()}
        small = {number for number in size if size[number] < state.limits.segment // 4}
        if not thorough and len(small) < _MOST_SMALL_SEGMENTS // 2:
            small = set()
        if small or not merge_only:
            monitor.survey(state)
            live = {number: state.usage.get(number, 0) for number in size}
            share = _WORTH_KEEPING_WHEN_THOROUGH if thorough or eager else _WORTH_KEEPING
            victims = [n for n in size if n in small or live[n] <= share * size[n]]
            victims.sort(key=lambda number: live[number] / (size[number] or 1))
            while victims:
                victims = self._clean_some(victims, live, thorough)
            self._garbage_kept = self._garbage()
        self._segments_kept = len(state.segments)

    def _clean_some(self, victims: list[int], live: dict[int, int], thorough: bool) -> list[int]:
        """One round, small enough that its copies fit. Gives the victims that are left."""
        state = self._state
        budget = state.live if thorough else state.live // _GROWTH + state.limits.segment
        if space := self._env.backing.space():
            budget = min(budget, (space.free - 2 * state.checkpoint_bytes) // 2)
        count, moved = 1, live[victims[0]]
        while count < len(victims) and moved + live[victims[count]] <= max(budget, moved):
            moved += live[victims[count]]
            count += 1
        if moved or state.tail.number in victims[:count]:
            monitor.evacuate(state, tuple(victims[:count]), False)
        self.checkpoint()
        return victims[count:]

    def _garbage(self) -> int:
        return self._env.stored - self._state.live - self._state.checkpoint_bytes

    def _refill(self) -> None:
        state = self._state
        metadata = state.checkpoint_bytes + state.journal_bytes
        state.full = not self._reserve.fill(2 * metadata + 3 * state.limits.segment)
