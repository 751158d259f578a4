"""When to checkpoint, to clean and to spend the reserve.

These are choices of cost alone: the monitor carries them out, and would keep every file
whole under any other choice. Work is paced by what the writer adds, so that it is held back
a little at every tick and never for long.
"""

import errno
import time
from collections.abc import Callable

from .. import _monitor as monitor
from .._errors import HostError
from .._monitor.files.nodes import require_writable
from .._monitor.state import State
from .._monitor.storage.history import marks_in, writer_of
from .._monitor.values import RUNNING, Root
from . import victims
from .cleaner import Cleaner, Progress
from .env import VolumeEnv
from .reserve import Reserve

_SMALLEST_JOURNAL = 1 << 20


class Upkeep(Cleaner):
    def __init__(self, state: State, env: VolumeEnv, reserve: Reserve, cache_size: int) -> None:
        super().__init__(state, env, cache_size)
        self._reserve = reserve
        self._tidied_at = -1, -1  # bytes appended and staged

    def commit(self) -> None:
        root = self._state.root
        self.try_to(self._commit)
        self.follow_commit(root)

    def try_to(self, commit: Callable[[], None]) -> None:
        """For a commit or a step of one."""
        state = self._state
        # The anchor forgets a writer that never committed, whose refused commit would then
        # pass for another machine's. So such a writer looks before it writes one.
        if writer_of(state.root.record.segment) != self._env.mark and self._has_changes():
            monitor.require_not_overtaken(state)
        try:
            commit()
        except HostError:
            state.full |= self._is_denied()
            raise

    def follow_commit(self, root: Root) -> None:
        """`root` is of the commit before."""
        state = self._state
        self._note_commit()
        # What many small commits add to one segment can wait for the next tick.
        if state.root is not root and (
            state.full or state.root.record.segment != root.record.segment
        ):
            self.tidy()

    def is_under_way(self) -> bool:
        return bool(self._cleaning or self._sweep)

    def is_idle(self) -> bool:
        """Whether `tidy` would find things as it left them, with nothing under way."""
        state = self._state
        return (
            self._tidied_at == (self._env.appended, state.staged_bytes)
            and state.root is self._root
            and not (self.is_under_way() or self.needs_checkpoint or self._has_noted_many())
            and not (self.worn or state.worn or state.dead or state.full)
        )

    def tidy(self, *, opening: bool = False, closing: bool = False) -> None:
        """Does what has fallen due. If the host refuses, nothing is lost and it stays due."""
        state = self._state
        self.is_tidying = True
        began = self._effort()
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
            self._clean_a_little(began, may_begin=not opening)
            if closing:
                self._finish()
            if self._checkpoint_is_due(closing):
                if self._env.backing.pace.is_far and not (closing or self.needs_checkpoint):
                    monitor.skip_journal(state)  # The next commit waits without the lock.
                else:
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
            self._paid_until = self._effort()
            self._tidied_at = self._env.appended, state.staged_bytes
            self.is_tidying = False

    def may_help_with(self, error: HostError) -> bool:
        running = self._state.writable and self._state.halt == RUNNING
        return error.errno == errno.ENOSPC and running and self._reserve.is_tight()

    def make_room(self) -> None:
        """Spends the reserve on a commit and a cleaning, and then sets it aside again."""
        state = self._state
        self._env.backing.deletions.try_all_again()
        try:
            if self._has_unsynced() or state.doomed or self._garbage() > self._garbage_stuck:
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

    def _commit(self) -> None:
        monitor.commit(self._state, time.time_ns())
        self._note_commit()

    def _checkpoint_is_due(self, closing: bool) -> bool:
        state = self._state
        if self.needs_checkpoint:
            return True
        if closing:
            deep = state.root.depth > self._env.backing.profile.journal_depth
            return deep or state.journal_bytes > _SMALLEST_JOURNAL // 4
        return state.journal_bytes > max(2 * self._dearest_checkpoint(), _SMALLEST_JOURNAL)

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

    def _has_unsynced(self) -> bool:
        return self._has_changes() or bool(self._state.syncing)

    def _is_denied(self) -> bool:
        """While the store forbids a commit, more data would only be more to lose."""
        return self._env.backing.denies_writes and self._has_unsynced()

    def _refill(self) -> None:
        state = self._state
        tree = min(sum(state.block_bytes.values()), 2 * self._most_newer)
        metadata = tree + 2 * (self._checkpoint_cost() + state.journal_bytes)
        state.full = not self._reserve.fill(metadata + 3 * state.limits.segment)
        state.full |= self._is_denied() or self._is_swamped()
