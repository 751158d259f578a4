"""When to move rows into the tree, to checkpoint and to clean, and how much of it at once.

These are choices of cost alone: the monitor carries them out, and would keep every file
whole under any other choice. Work is paced by what the writer adds, so that it is held back
a little at every tick and never for long.
"""

import errno
import time
from collections.abc import Callable, Iterator

from .. import _monitor as monitor
from .._errors import HostError
from .._monitor.history import marks_in, writer_of
from .._monitor.keys import DEAD
from .._monitor.nodes import require_writable
from .._monitor.state import State
from .._monitor.values import RUNNING
from . import steps, victims
from .env import VolumeEnv
from .names import serial_of
from .paging import Pager
from .reserve import Reserve
from .victims import GROWTH, MOST_SMALL_SEGMENTS, Segment

_SMALLEST_JOURNAL = 1 << 20
_ROW = 256  # bytes of memory, beside the value's
_ROW_IN_CHECKPOINT = 150  # bytes, both copies
_CHECKPOINT_SHARE = 12 << 10  # bytes of checkpoints that each small segment may cause
_LONGEST_IDLE = 8  # newer segments. A host keeps only so many files open for appending
_NOTED_AT_ONCE = 2048
_MOST_STEPS = 8  # of cleaning in one tick, unless the store is near its bound
_STEP = 64 << 10  # bytes of writing that pay for one

Progress = Callable[[int], None] | None  # hears each count of bytes written


class Upkeep:
    def __init__(self, state: State, env: VolumeEnv, reserve: Reserve, cache_size: int) -> None:
        self._state = state
        self._env = env
        self._reserve = reserve
        self._cache_size = cache_size
        self.is_tidying = False
        self.begin_afresh()

    def begin_afresh(self) -> None:
        state, cache_size = self._state, self._cache_size
        self.pager = Pager(state, cache_size)
        self.needs_checkpoint = False  # to write the records afresh
        self._most_newer = cache_size // 8
        self._newer_base = 0  # the memory of the newer rows is about `staged_bytes` less this
        self._sweep: Iterator[float] | None = None
        self._sweep_began = self._sweep_done = 0.0
        self._cleaning: Iterator[None] | None = None
        self._paid_until = 0  # of the bytes appended
        self._has_dead = True
        self.worn: set[bytes] = set()  # segments with a bad copy of some metadata
        self._mended: set[bytes] = set()
        self._checkpointed_past: set[bytes] = set()
        self._root = state.root
        self._garbage_kept = 0  # what the last cleaning thought not worth the work
        self._garbage_stuck = 0  # what even the last eager one left
        self._segments_kept = 0
        self._weigh_newer()
        self._note_commit()

    def reconsider(self) -> None:
        """What was not worth cleaning may be so now."""
        self._garbage_kept = self._garbage_stuck = 0

    def commit(self) -> None:
        state = self._state
        root = state.root
        # The anchor forgets a writer that never committed, whose refused commit would then
        # pass for another machine's. So such a writer looks before it writes one.
        if writer_of(root.record.segment) != self._env.mark and self._has_changes():
            monitor.require_not_overtaken(state)
        try:
            self._commit()
        except HostError:
            state.full |= self._is_denied()
            raise
        # What many small commits add to one segment can wait for the next tick.
        if state.root is not root and (
            state.full or state.root.record.segment != root.record.segment
        ):
            self.tidy()

    def checkpoint(self) -> None:
        monitor.checkpoint(self._state, self._state.root.header, False, time.time_ns())
        self.needs_checkpoint = False
        self._checkpointed_past = self._unmended()
        self._note_commit()

    def tidy(self, *, opening: bool = False, closing: bool = False) -> None:
        """Does what has fallen due. If the host refuses, nothing is lost and it stays due."""
        state = self._state
        self.is_tidying = True
        try:
            self._relieve()
            if self._is_untouched_copy():
                return self._refill() if opening else None
            if state.full:  # Each commit eats into the reserve, so none is made unasked.
                if state.root is not self._root:
                    self.make_room()
                self._root = state.root
                return
            self.needs_checkpoint |= bool(self._unmended() - self._checkpointed_past)
            self._clean_a_little(may_begin=not opening)
            if closing:
                self._finish()
            if self._checkpoint_is_due(closing):
                self.checkpoint()
            if state.root is not self._root or opening:
                self._root = state.root
                self._refill()
        except HostError as error:
            self._sweep = self._cleaning = None
            state.full |= self._is_swamped()
            if self.may_help_with(error):
                try:
                    self.make_room()
                except HostError:
                    return
        finally:
            self._paid_until = self._env.appended
            self.is_tidying = False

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
                if not self._fits(self._commit):
                    self._shrink_and_checkpoint()
                self._fits(lambda: self._run(self._clean(eager=True)))
        finally:
            self._refill()

    def _shrink_and_checkpoint(self) -> None:
        """After many deletions that is smaller than a journal record, which lists them all."""
        buckets = self._state.newer.values()
        size = sum(
            len(key) + len(value) for rows in buckets for key, value in rows.items() if value
        )
        space = self._env.backing.space()
        if space is None or 4 * size < space.free:
            self.move_rows_into_tree()
        self.checkpoint()

    def compact(self, progress: Progress) -> None:
        require_writable(self._state)
        self._env.backing.deletions.try_all_again()
        try:
            self._reserve.release()
            self._checkpoint_apart()
            self._run(self._clean(eager=True, thorough=True), progress)
            if self._garbage() > self._state.live // 50 + _SMALLEST_JOURNAL // 4:
                self._run(self._clean(eager=True))  # what moving the pages left of the tree
        finally:
            self._refill()

    def seal_everything_again(self, header: bytes, progress: Progress) -> None:
        """With no commit before the last, which needs no earlier segment."""
        state = self._state
        monitor.skip_journal(state)
        everything = victims.segments_of(state, self._env.sizes)
        self._run(self._empty(everything, strict=True, thorough=True), progress)
        monitor.checkpoint(state, header, True, time.time_ns())
        self._note_commit()

    def move_rows_into_tree(self) -> None:
        self._sweep = None
        for _ in steps.sweep(self._state):
            pass
        self._weigh_newer()

    def _commit(self) -> None:
        monitor.commit(self._state, time.time_ns())
        self._note_commit()

    def _note_commit(self) -> None:
        if self._state.root.depth == 1:
            self._env.keep_sizes(self._state.segments.values())

    def _relieve(self) -> None:
        """Keeps memory within bounds."""
        state = self._state
        for tail in state.tail, state.other_tail:
            if tail.number and self._env.serial - serial_of(tail.segment) > _LONGEST_IDLE:
                self._end(tail.segment)
        noted = len(state.changed_nodes) + len(state.changed_entries) + len(state.changed_chunks)
        if noted == 0 or noted * _ROW >= min(_NOTED_AT_ONCE * _ROW, self._most_newer // 16):
            self.pager.trim()
        if len(state.uncommitted) * _ROW > self._most_newer:
            monitor.skip_journal(state)
        if self._sweep is None and state.staged_bytes - self._newer_base > self._most_newer:
            if self._weigh_newer() > self._most_newer * 3 // 4:
                self._sweep, self._sweep_done = steps.sweep(state), 0.0
                self._sweep_began = state.staged_bytes
        if self._sweep is not None:
            self._has_dead = self._may_have_dead()  # Their rows may go into the tree.
            # It is done by the time that half as much again has come.
            due = 2 * (state.staged_bytes - self._sweep_began) / self._most_newer
            while self._sweep_done <= due or due >= 1:
                if (done := next(self._sweep, None)) is None:
                    self._sweep = None
                    self._weigh_newer()
                    break
                self._sweep_done = done

    def _weigh_newer(self) -> int:
        buckets = self._state.newer.values()
        size = _ROW * sum(map(len, buckets)) + sum([sum(map(len, b.values())) for b in buckets])
        self._newer_base = self._state.staged_bytes - size
        return size

    def _is_swamped(self) -> bool:
        """While the rows cannot be stored, more would only fill the memory."""
        most = max(4 * self._most_newer, 1 << 20)
        return self._state.staged_bytes - self._newer_base > most and self._weigh_newer() > most

    def _checkpoint_cost(self) -> int:
        state = self._state
        rows = (state.staged_bytes - self._newer_base) // _ROW
        tables = 100 * (len(state.segments) + len(state.lives)) + 300 * len(state.bookmarks)
        return min(rows, 4 * len(state.newer) + 4096) * _ROW_IN_CHECKPOINT + tables

    def _checkpoint_is_due(self, closing: bool) -> bool:
        state = self._state
        if self.needs_checkpoint:
            return True
        if closing:
            deep = state.root.depth > self._env.backing.profile.journal_depth
            return deep or state.journal_bytes > _SMALLEST_JOURNAL // 4
        return state.journal_bytes > max(2 * self._checkpoint_cost(), _SMALLEST_JOURNAL)

    def _finish(self) -> None:
        """Leaves the next opening little to read. A long cleaning is left to the next writer."""
        if self._cleaning is not None:
            self._run_some(64 * _MOST_STEPS)
        if self._cleaning is not None:
            self._cleaning, self.needs_checkpoint = None, True
        if sum(map(len, self._state.newer.values())) > steps.FEW_ROWS:
            self.move_rows_into_tree()
            self.needs_checkpoint = True

    def _clean_a_little(self, may_begin: bool) -> None:
        state, env = self._state, self._env
        garbage = self._garbage()
        self._garbage_kept = min(self._garbage_kept, garbage)
        self._garbage_stuck = min(self._garbage_stuck, self._garbage_kept)
        slack = state.live // GROWTH + state.limits.segment // 2
        slack += sum(env.undeleted.values())  # Cleaning frees nothing without deletes.
        if self._cleaning is None and state.wanted == state.anchored:
            crowd = max(MOST_SMALL_SEGMENTS, self._checkpoint_cost() // _CHECKPOINT_SHARE)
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
        if self._cleaning is not None:
            owed = 2 + (env.appended - self._paid_until) // _STEP
            is_pressing = garbage > self._garbage_kept + 3 * slack
            self._run_some(owed + _MOST_STEPS if is_pressing else min(owed, _MOST_STEPS))

    def _unmended(self) -> set[bytes]:
        return self.worn.union(self._state.worn) - self._mended

    def _may_have_dead(self) -> bool:
        state = self._state
        return self._has_dead or bool(state.dead) or any(state.newer.get(DEAD, {}).values())

    def _reclaim(self) -> Iterator[None]:
        self._has_dead = True
        yield from steps.reclaim_dead(self._state, self.pager)
        self._has_dead = False

    def _run_some(self, count: int) -> None:
        """Steps that move nothing are cheap, so several count as one."""
        state, budget = self._state, 8 * count
        while self._cleaning is not None and budget > 0:
            appended, staged = self._env.appended, state.staged_bytes
            if next(self._cleaning, self) is self:
                self._cleaning = None
            budget -= 1 + min(
                7, (self._env.appended - appended + state.staged_bytes - staged) >> 13
            )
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
                yield from (None for _ in steps.sweep(state))
                self._weigh_newer()
        segments = victims.segments_of(state, self._env.sizes)
        if eager:  # To copy what a snapshot keeps takes room, and frees none.
            segments = [one for one in segments if not (one.is_kept and one.live)]
        share = victims.WORTH_KEEPING_WHEN_EAGER if eager else victims.WORTH_KEEPING
        worn = self._unmended()
        self._mended |= worn
        chosen = {
            *victims.worth_merging(state, segments, thorough),
            *victims.wasteful(segments, 0 if merge_only else share),
            *(one for one in segments if one.id in worn or (thorough and one.blocks)),
        }
        left = sorted(chosen, key=lambda one: (one.live / (one.size or 1), one.id))
        while left:
            some, left = self._next_round(left, thorough)
            yield from self._empty(some, strict=False, thorough=thorough)
            if eager:
                self._checkpoint_apart()
            else:
                self.checkpoint()
            monitor.choose_victims(state, ())
        if not merge_only:
            self._garbage_kept = self._garbage()
        if eager:
            self._garbage_stuck = self._garbage_kept
        self._segments_kept = len(state.segments)

    def _next_round(
        self, left: list[Segment], thorough: bool
    ) -> tuple[list[Segment], list[Segment]]:
        """One round is small enough that its copies fit."""
        state = self._state
        count, moved = 1, left[0].live
        live = state.live + sum(state.block_bytes.values())
        budget = live if thorough else live // GROWTH + state.limits.segment
        if space := self._env.backing.space():
            if moved and moved + self._checkpoint_cost() > space.free:
                raise HostError(errno.ENOSPC, "no space is left to clean in. Delete some files")
            budget = min(budget, (space.free - 2 * self._checkpoint_cost()) // 2)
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
            yield from (None for _ in steps.sweep(state, everywhere=True))
            self._weigh_newer()

    def _checkpoint_apart(self) -> None:
        """In a segment of its own, which the next one frees. So no round loses room."""
        state = self._state
        self._end(state.tail.segment, state.other_tail.segment)
        self.checkpoint()
        self._end(state.tail.segment, state.other_tail.segment)

    def _end(self, *segments: bytes) -> None:
        chosen = tuple(self._state.victims)
        monitor.choose_victims(self._state, segments)
        monitor.choose_victims(self._state, chosen)

    def _fits(self, work: Callable[[], None]) -> bool:
        try:
            work()
        except HostError as error:
            if error.errno != errno.ENOSPC or self._state.halt != RUNNING:
                raise
            return False
        return True

    def _is_untouched_copy(self) -> bool:
        """A backup that is only opened must stay one."""
        state = self._state
        is_copy = writer_of(state.root.record.segment) not in marks_in(state.anchored)
        return is_copy and not (state.worn or self.worn or monitor.has_changes(state))

    def _has_changes(self) -> bool:
        return self._state.writable and monitor.has_changes(self._state)

    def _is_denied(self) -> bool:
        """While the store forbids a commit, more data would only be more to lose."""
        return self._env.backing.denies_writes and self._has_changes()

    def _garbage(self) -> int:
        state = self._state
        metadata = sum(state.block_bytes.values()) + state.checkpoint_bytes
        return self._env.stored - state.live - metadata

    def _refill(self) -> None:
        state = self._state
        tree = min(sum(state.block_bytes.values()), 2 * self._most_newer)
        metadata = tree + 2 * (self._checkpoint_cost() + state.journal_bytes)
        state.full = not self._reserve.fill(metadata + 3 * state.limits.segment)
        state.full |= self._is_denied() or self._is_swamped()
