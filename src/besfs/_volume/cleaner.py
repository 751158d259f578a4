"""Which segments to empty, how many steps of that a tick owes, and the checkpoints between."""

import errno
import time
from collections.abc import Callable, Iterator

from .. import _monitor as monitor
from .._errors import HostError
from . import steps, victims
from .spilling import EFFORT_AT_ONCE, Spiller
from .victims import GROWTH, MOST_SMALL_SEGMENTS, Segment

_CHECKPOINT_SHARE = 12 << 10  # bytes of checkpoints that each small segment may cause
_RATE = 4  # the effort of cleaning that a unit of the writer's pays for
_LEAST_EFFORT = 8 << 10  # of a step, and of a tick
_EFFORT_AT_CLOSING = 512 << 20
_SLOW_TO_DELETE = 64 << 20  # bytes, even on a local disk

Progress = Callable[[int], None] | None  # hears each count of bytes written


class Cleaner(Spiller):
    is_tidying = False

    def begin_afresh(self) -> None:
        super().begin_afresh()
        self.needs_checkpoint = False  # to write the records afresh
        self._cleaning: Iterator[None] | None = None
        self._awaiting: object = None  # the cleaning whose next step is a checkpoint
        self._paid_until = self._effort()
        self._credit = EFFORT_AT_ONCE  # effort that cleaning may spend
        self.worn: set[bytes] = set()  # segments with a bad copy of some metadata
        self._mended: set[bytes] = set()
        self._checkpointed_past: set[bytes] = set()
        self._root = self._state.root
        self._garbage_kept = 0  # what the last cleaning thought not worth the work
        self._garbage_stuck = 0  # what even the last eager one left
        self._segments_kept = 0
        self._burst_made: set[bytes] = set()  # segments as large as merging could make them
        self._note_commit()

    def reconsider(self) -> None:
        """What was not worth cleaning may be so now."""
        self._garbage_kept = self._garbage_stuck = 0

    def use_idle_time(self) -> bool:
        """Pays for a tick of cleaning if the writer has done nothing since the last one."""
        is_idle = self._cleaning is not None and self._effort() == self._paid_until
        if is_idle:
            self._credit = EFFORT_AT_ONCE
        return is_idle

    def checkpoint(self) -> None:
        state = self._state
        self._choose_how_to_delete()
        monitor.checkpoint(state, state.root.header, False, time.time_ns())
        self.needs_checkpoint = False
        self._checkpointed_past = self._unmended()
        self._note_commit()

    def _choose_how_to_delete(self) -> None:
        env = self._env
        leaving = sum(env.sizes.get(segment, 0) for segment in self._state.victims)
        env.deletes_may_lag = env.backing.pace.is_far or leaving > _SLOW_TO_DELETE

    def _note_commit(self) -> None:
        if self._state.root.depth == 1:
            self._env.keep_sizes(self._state.segments.values())

    def _finish(self) -> None:
        """Leaves the next opening little to read. A long cleaning is left to the next writer."""
        if self._cleaning is not None:
            self._run_until(self._effort() + _EFFORT_AT_CLOSING, may_wait=False)
        if self._cleaning is not None:
            self._cleaning, self.needs_checkpoint = None, True
        if sum(map(len, self._state.newer.values())) > steps.FEW_ROWS:
            self.move_rows_into_tree()
            self.needs_checkpoint = True

    def _clean_a_little(self, began: int, may_begin: bool) -> None:
        """`began` is the effort before this tick."""
        state, env = self._state, self._env
        garbage = self._garbage()
        self._garbage_kept = min(self._garbage_kept, garbage)
        self._garbage_stuck = min(self._garbage_stuck, self._garbage_kept)
        slack = self._live() // GROWTH + state.limits.segment // 2
        slack += sum(env.undeleted.values())  # Cleaning frees nothing without deletes.
        crowd = max(MOST_SMALL_SEGMENTS, self._dearest_checkpoint() // _CHECKPOINT_SHARE)
        is_crowded = len(state.segments) > self._segments_kept + 2 * crowd
        if self._cleaning is None and state.wanted == state.anchored:
            if state.root is self._root:  # Merging can wait for the next commit.
                crowd *= 2
            if self._may_have_dead():
                self._cleaning = self._reclaim()
            elif self._unmended():
                self._cleaning = self._clean(merge_only=True)
            elif may_begin and garbage > self._garbage_kept + slack:
                self._cleaning = self._clean()
            elif may_begin and len(state.segments) > self._segments_kept + crowd * 7 // 8:
                self._cleaning = self._clean(merge_only=True)
        if self._cleaning is None:
            return
        earned = _RATE * (began - self._paid_until + _LEAST_EFFORT)
        now = self._effort()
        if is_crowded or garbage > max(self._garbage_kept, self._tolerated()) + 3 * slack:
            # The store nears its bounds.
            self._run_until(max(now + 1, began + EFFORT_AT_ONCE + earned), may_wait=False)
        else:
            self._credit = min(self._credit + earned, EFFORT_AT_ONCE)
            if self._credit == EFFORT_AT_ONCE or not self._in_bursts:
                effort = min(now + self._credit, began + EFFORT_AT_ONCE)
                self._run_until(effort, may_wait=env.backing.pace.is_far)
                self._credit -= self._effort() - now
        if self._in_bursts and self._effort() - now > EFFORT_AT_ONCE // 2:
            self._burst_made.add(state.tail.segment)

    def _unmended(self) -> set[bytes]:
        return self.worn.union(self._state.worn) - self._mended

    def _reclaim(self) -> Iterator[None]:
        self._has_dead = True
        yield from steps.reclaim_dead(self._state, self.pager)
        self._has_dead = False

    def _run_until(self, effort: int, *, may_wait: bool) -> None:
        """If it `may_wait`, a round's checkpoint is left to the next commit, outside the lock."""
        while self._cleaning is not None and self._effort() < effort:
            if may_wait and self._awaiting is self._cleaning and self._state.checkpoint_due:
                break
            if next(self._cleaning, self) is self:
                self._cleaning = None
            effort -= _LEAST_EFFORT
            self._relieve()

    def _run(self, work: Iterator[None], progress: Progress = None) -> None:
        self._cleaning, was_tidying, self.is_tidying = None, self.is_tidying, True
        try:
            appended = self._env.appended
            for _ in work:
                self._relieve()
                if progress:
                    progress(self._env.appended - appended)
                appended = self._env.appended
        except HostError:
            self._sweep = None
            raise
        finally:
            self.is_tidying = was_tidying

    def _clean(
        self, *, eager: bool = False, thorough: bool = False, merge_only: bool = False
    ) -> Iterator[None]:
        state = self._state
        if eager:
            yield from self._reclaim()
            if sum(map(len, state.newer.values())) > steps.FEW_ROWS:
                self._sweep = None
                yield from (None for _ in self._sweeping())
                self._weigh_newer()
        segments = victims.segments_of(state, self._env.sizes)
        if eager:  # To copy what a snapshot keeps takes room, and frees none.
            segments = [one for one in segments if not (one.is_kept and one.live)]
        share = victims.WORTH_KEEPING_WHEN_EAGER if eager else victims.WORTH_KEEPING
        tolerated = 0 if eager else self._tolerated()
        worn = self._unmended()
        self._mended |= worn
        self._burst_made.intersection_update(() if eager else state.segments.values())
        mergeable = [one for one in segments if one.id not in self._burst_made]
        chosen = {
            *victims.worth_merging(state, mergeable, thorough),
            *victims.wasteful(segments, 0 if merge_only else share, tolerated),
            *(one for one in segments if one.id in worn or (thorough and one.blocks)),
        }
        left = sorted(chosen, key=lambda one: (one.live_share(), one.id))
        while left:
            some, left = self._next_round(left, thorough)
            yield from self._empty(some, strict=False, thorough=thorough)
            if eager:
                self._checkpoint_apart()
            else:
                yield from self._await_checkpoint()
            monitor.choose_victims(state, ())
        if eager:
            self._garbage_stuck = self._garbage_kept = self._garbage()
        elif not merge_only:  # What has died since the choice is yet to be judged.
            self._garbage_kept = sum(
                one.size - one.live for one in segments if state.segments.get(one.number) == one.id
            )
        self._segments_kept = len(state.segments)

    def _await_checkpoint(self) -> Iterator[None]:
        self._choose_how_to_delete()
        monitor.skip_journal(self._state)
        self._awaiting = self._cleaning
        yield
        self._awaiting = None
        if self._state.checkpoint_due:
            self.checkpoint()

    def _next_round(
        self, left: list[Segment], thorough: bool
    ) -> tuple[list[Segment], list[Segment]]:
        """One round is small enough that its copies fit."""
        state = self._state
        count, moved = 1, left[0].live
        live = self._live()
        budget = live if thorough else live // GROWTH + state.limits.segment
        if space := self._env.backing.space():
            if moved and moved + self._checkpoint_cost() > space.free:
                raise HostError(errno.ENOSPC, "no space is left to clean in. Delete some files")
            budget = min(budget, (space.free - 2 * self._checkpoint_cost()) // 2)
        elif hasattr(self._env.backing.host, "space"):  # Only the reserve is known to be there.
            budget = state.limits.segment
        while count < len(left) and moved + left[count].live <= max(budget, moved):
            moved += left[count].live
            count += 1
        return left[:count], left[count:]

    def _empty(self, some: list[Segment], *, strict: bool, thorough: bool) -> Iterator[None]:
        state = self._state
        monitor.choose_victims(state, tuple(one.id for one in some))
        for one in some:
            yield from steps.move_pages(
                state, self._env, self.pager, one.number, strict=strict, past_refusals=not thorough
            )
        if any(state.block_bytes.get(one.id) for one in some):
            yield from (None for _ in self._sweeping(everywhere=True))
            self._weigh_newer()

    def _checkpoint_apart(self) -> None:
        """In a segment of its own, which the next one frees. So no round loses room."""
        state = self._state
        self._end(state.tail.segment, state.other_tail.segment)
        self.checkpoint()
        self._end(state.tail.segment, state.other_tail.segment)

    def _garbage(self) -> int:
        return self._env.stored - self._live() - self._state.checkpoint_bytes

    def _tolerated(self) -> int:
        """Of garbage. The longer a segment waits, the more of it dies, and the less is copied."""
        return self._live() // 3 + self._state.limits.segment * 3 // 2

    def _live(self) -> int:
        return self._state.live + sum(self._state.block_bytes.values())
