"""Keeping memory within bounds, by evicting and by moving rows into the tree."""

from collections.abc import Iterator
from itertools import chain

from .. import _monitor as monitor
from .._monitor.state import State
from .._monitor.storage.keys import DEAD, placements_key
from .._monitor.storage.overlay import ROW_BYTES, VALUE_COPIES
from .._monitor.storage.staging import is_staged
from . import steps
from .env import VolumeEnv
from .names import serial_of
from .paging import Pager

_ROW_IN_CHECKPOINT = 150  # bytes, both copies
_LONGEST_IDLE = 8  # newer segments. A host keeps only so many files open for appending
_NOTED_AT_ONCE = 2048
_PLACEMENTS = placements_key(0)  # Theirs are the last keys.

# Effort stands for time, without a clock's whims. Its unit is a byte appended: some 3 ms a MiB.
EFFORT_AT_ONCE = 4 << 20  # after which a tick takes no further step
_READ_EFFORT = 32 << 10
_STAGED_EFFORT = 16  # for each byte
_PASS_EFFORT = 128  # for each bucket of newer rows, in going through them all


class Spiller:
    def __init__(self, state: State, env: VolumeEnv, cache_size: int) -> None:
        self._state = state
        self._env = env
        self._cache_size = cache_size
        self._most_newer = cache_size // 8
        # Where each commit ends its segments, a little work between two makes a tiny one.
        self._in_bursts = not state.limits.append_after_sync
        self._passed = 0  # buckets
        self.begin_afresh()

    def begin_afresh(self) -> None:
        self.pager = Pager(self._state, self._cache_size)
        self._newer_base = 0  # the memory of the newer rows is about `staged_bytes` less this
        self._sweep: Iterator[float] | None = None
        self._sweep_began = self._sweep_done = 0.0
        self._has_dead = True
        self._weigh_newer()

    def move_rows_into_tree(self) -> None:
        self._sweep = None
        for _ in self._sweeping():
            pass
        self._weigh_newer()

    def _effort(self) -> int:
        """All that has been spent so far, by calls and by upkeep."""
        env = self._env
        thought = self._state.staged_bytes * _STAGED_EFFORT + self._passed * _PASS_EFFORT
        return env.appended + env.reads * _READ_EFFORT + thought

    def _sweeping(self, *, everywhere: bool = False, first: bytes = b"") -> Iterator[float]:
        self._passed += len(self._state.newer)
        yield from steps.sweep(self._state, everywhere=everywhere, first=first)

    def _relieve(self) -> None:
        state = self._state
        for tail in state.tail, state.other_tail:
            if tail.number and self._env.serial - serial_of(tail.segment) > _LONGEST_IDLE:
                self._end(tail.segment)
        if is_staged(state) or self._has_noted_many():
            self.pager.trim()
        if self.pager.is_held_up():
            monitor.evacuate(state, 0, (), False)  # It moves nothing, but stores the dirty pages.
            self.pager.trim()
        if len(state.uncommitted) * ROW_BYTES > self._most_newer:
            monitor.skip_journal(state)
        if self._sweep is not None:
            self._sweep_a_little(self._sweep)
        elif state.staged_bytes - self._newer_base > self._most_newer:
            if self._weigh_newer() > self._most_newer * 3 // 4:
                self._sweep, self._sweep_done = self._cheapest_sweep(), -1.0
                self._sweep_began = state.staged_bytes
                if self._is_overdue():
                    self._sweep_a_little(self._sweep)

    def _has_noted_many(self) -> bool:
        state = self._state
        noted = len(state.changed_nodes) + len(state.changed_entries) + len(state.changed_chunks)
        return noted >= _NOTED_AT_ONCE or noted * ROW_BYTES >= self._most_newer // 16

    def _cheapest_sweep(self) -> Iterator[float]:
        """Placements lie together, so moving them rewrites few blocks and lets the rest gather."""
        newer = self._state.newer
        placements = sum([len(rows) for bucket, rows in newer.items() if bucket >= _PLACEMENTS])
        if 5 * placements * ROW_BYTES > self._state.staged_bytes - self._newer_base:
            return self._sweeping(first=_PLACEMENTS)
        return self._sweeping()

    def _sweep_a_little(self, sweep: Iterator[float]) -> None:
        """It should be done by the time that half as much again has come."""
        self._has_dead = self._may_have_dead()  # Their rows may go into the tree.
        due = 2 * (self._state.staged_bytes - self._sweep_began) / self._most_newer
        limit = self._effort() + EFFORT_AT_ONCE * max(due, 1)
        if self._in_bursts and self._sweep_done <= due:
            due = 1.0
        while self._is_overdue() or (self._sweep_done <= due and self._effort() < limit):
            if (done := next(sweep, None)) is None:
                self._sweep = None  # The next tick weighs what is left.
                break
            self._sweep_done = done

    def _is_overdue(self) -> bool:
        """Then the bound on memory comes before the one on pauses."""
        most = (2 + max(self._sweep_done, 0)) * self._most_newer
        return self._state.staged_bytes - self._newer_base > most

    def _weigh_newer(self) -> int:
        buckets = self._state.newer.values()
        self._passed += len(buckets)
        values = chain.from_iterable(map(dict.values, buckets))
        size = ROW_BYTES * sum(map(len, buckets)) + VALUE_COPIES * sum(map(len, values))
        self._newer_base = self._state.staged_bytes - size
        return size

    def _is_swamped(self) -> bool:
        """While the rows cannot be stored, more would only fill the memory."""
        most = max(4 * self._most_newer, 1 << 20)
        return self._state.staged_bytes - self._newer_base > most and self._weigh_newer() > most

    def _checkpoint_cost(self) -> int:
        state = self._state
        rows = (state.staged_bytes - self._newer_base) // ROW_BYTES
        tables = 100 * (len(state.segments) + len(state.lives)) + 300 * len(state.bookmarks)
        return min(rows, 4 * len(state.newer) + 4096) * _ROW_IN_CHECKPOINT + tables

    def _dearest_checkpoint(self) -> int:
        """For spacing them out. The estimate is too low where rows are large."""
        return max(self._checkpoint_cost(), self._state.checkpoint_bytes)

    def _may_have_dead(self) -> bool:
        state = self._state
        return self._has_dead or bool(state.dead) or any(state.newer.get(DEAD, {}).values())

    def _end(self, *segments: bytes) -> None:
        chosen = tuple(self._state.victims)
        monitor.choose_victims(self._state, segments)
        monitor.choose_victims(self._state, chosen)
