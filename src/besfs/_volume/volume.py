"""An open volume's life: the commit timer, forks, exit and closing."""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from .. import _monitor as monitor
from .._errors import HostError, UnusableError
from .._monitor.outcomes import Alarm
from .._monitor.state import State
from .._monitor.storage.history import marks_in, writer_of
from .._monitor.storage.journal import settle
from .._monitor.values import ALARMED, RUNNING
from .cleaner import Progress
from .env import VolumeEnv
from .errands import Errand
from .fetching import Task
from .guard import Guard
from .keys import Keyring
from .names import segment_id
from .notices import notice
from .outcomes import OUTCOMES, public_error
from .reserve import Reserve
from .sharing import SharedCommits, Ticket
from .strays import Unneeded, sort_out
from .upkeep import Upkeep

COMMIT_INTERVAL = 3.0  # seconds, which leaves two for the commit itself
_LOCK_PATIENCE = 0.05  # seconds
_IDLE_PAUSE = 0.01  # seconds, in which a call can get the lock
_CALLS_PER_TICK = 64
_BYTES_PER_TICK = 1 << 20

_open_volumes: dict["Volume", None] = {}
_workers: set[int] = set()


class Volume(Guard):
    def __init__(
        self,
        state: State,
        env: VolumeEnv,
        keyring: Keyring,
        listing: dict[str, int],
        cache_size: int,
    ) -> None:
        super().__init__(state, env, Upkeep(state, env, Reserve(env.backing, listing), cache_size))
        self.cache_size = cache_size
        self.keyring = keyring
        self.chosen_by_digest = False  # and not by an anchor
        self.is_snapshot = False
        self.before_close: list[Callable[[], None]] = []
        self._stop = threading.Event()
        self._has_timer = False
        self._timer_failure = ""
        self._commits = SharedCommits(env, self.upkeep)

    def start(self, commit_interval: float | None) -> None:
        with self.lock:
            if self.env.backing.profile.append_after_sync:  # Elsewhere every read is dear.
                self.query(self._read_ahead)
            if self.state.writable:
                self.call(lambda state: self.upkeep.tidy(opening=True))
        if self.state.writable:
            self.env.on_tick = self._enough_appended
            self.start_ticking(min(_CALLS_PER_TICK, 1 + (self.cache_size >> 14)))
            if commit_interval is not None:
                threading.Thread(
                    target=self._keep_time,
                    args=(commit_interval,),
                    name="besfs-commit",
                    daemon=True,
                ).start()
                self._has_timer = True
            _close_when_a_worker_ends()
        _open_volumes[self] = None

    def commit(self) -> None:
        is_only_thread = threading.active_count() == 1 + self._has_timer
        for errand in self.committing(threading.get_ident(), is_only_thread):
            self.see_to(errand)

    def committing(self, asker: int, is_only_thread: bool = True) -> Task[None]:
        """A commit, for a caller that will `see_to` its errands in any thread.

        A server makes all its calls from one.
        """
        if self.holds_lock():
            self.call(self._whole_commit)
        else:
            ticket = Ticket(asker, is_only_thread=is_only_thread)
            while errand := self._take_step(ticket):
                yield errand
        if self._loss is not None:
            self._report_loss()

    def see_to(self, errand: Errand[Any]) -> None:
        try:
            errand.run()
        except BaseException:
            if self.env.was_cut_short_here():  # The step that needs its outcome would find so too.
                with self.lock:
                    self._busy = True
            raise

    def finish_commit(self) -> None:
        """So that a report names no commit that is still under way. Hold the lock."""
        if self.state.wanted != self.state.anchored:
            with suppress(HostError):  # The caller that waits for it will try again.
                self.call(settle)

    def compact(self, progress: Progress) -> None:
        with self.alone():
            self.call(self._compact, progress)

    def unneeded(self, listing: dict[str, int]) -> Unneeded:
        """For reports. What a writer has made since this volume was opened is no stray."""
        state = self.state
        if self.is_snapshot:
            return Unneeded([], [], [], None)
        found = sort_out(state, self.keyring.search(listing))
        if self.chosen_by_digest:
            return found._replace(rival=None)
        if found.strays or found.rival:
            anchor = self.env.read_anchor()
            if anchor not in (state.anchored, state.wanted):
                marks = marks_in(anchor)
                strays = [n for n in found.strays if writer_of(segment_id(n) or b"") not in marks]
                return found._replace(strays=strays, rival=None)
        return found

    def close(self) -> None:
        """Commits and lets go. Raises if changes were lost, unless a call has said so."""
        if self.env.backing.is_forked():
            self.disown()
        if self.closed or self.forked:
            return
        if self.is_within_call(sys._getframe()):
            raise UnusableError("the volume cannot be closed in the middle of a call on it")
        reported = self.alarm_reported
        try:
            for flush in self.before_close:
                flush()
        finally:
            with self.lock:
                try:
                    self.alarm_reported = reported  # The flushes keep an alarm to themselves.
                    if not self.closed and self.state.writable and self._has_something_to_say():
                        self.call(self._last_commit)
                        self._report_loss()
                finally:
                    self.abandon()

    def abandon(self) -> None:
        """Lets go with no commit, as a crash would."""
        self.shut()
        self._stop.set()
        _open_volumes.pop(self, None)
        self.env.backing.close()

    def _has_something_to_say(self) -> bool:
        state = self.state
        if state.halt == ALARMED:
            return not self.alarm_reported
        return (
            state.halt == RUNNING
            or monitor.has_changes(state)
            or state.wanted != state.anchored
            or self._loss is not None
            or any(function is monitor.write for function, _ in list(self._chores))
        )

    def _read_ahead(self, state: State) -> None:
        salvaging, state.salvaging = state.salvaging, True
        with suppress(Alarm, HostError):  # The call that needs that part will meet it again.
            self.upkeep.pager.load_all_if_small()
        state.salvaging = salvaging

    def _enough_appended(self) -> None:
        self.env.tick_at = self.env.appended + min(_BYTES_PER_TICK, self.state.limits.segment // 2)
        self.tick()

    def _take_step(self, ticket: Ticket) -> Errand[Any] | None:
        with self.alone():
            return self.call(self._commits.advance, ticket)

    def _timed_step(self, state: State, ticket: Ticket, next_: list[Errand[Any] | None]) -> None:
        try:
            next_.append(self._retrying(self._commits.advance, (ticket,)))
            self._timer_failure = ""
        except OUTCOMES as outcome:
            error = public_error(outcome)
            self._timer_failure = getattr(error, "strerror", None) or str(error)
            next_.append(None)

    def _whole_commit(self, state: State) -> None:
        self.env.backing.deletions.may_lag = False
        self.upkeep.commit()

    def _compact(self, state: State, progress: Progress) -> None:
        self.upkeep.compact(progress)
        self.keyring.delete_outdated(state)

    def _last_commit(self, state: State) -> None:
        for address in list(state.regions):
            monitor.fs_unmmap(state, address)
        self.env.backing.deletions.try_all_again()
        self.upkeep.commit()
        self.upkeep.tidy(closing=True)
        self.keyring.delete_outdated(state)

    def _keep_time(self, interval: float) -> None:
        told = ""
        while not self._stop.wait(interval):
            if self.state.halt != RUNNING:
                return
            ticket = Ticket(None)
            while errand := self._take_timed_step(ticket):
                self.see_to(errand)
            until, is_idle = time.monotonic() + interval / 3, True
            while is_idle:
                self.tick()
                with self.lock:
                    if self._busy:  # for good, since no call is under way
                        return
                    self.run_chores(wait=True)
                is_idle = time.monotonic() < until and self._is_left_to_clean()
            if self._timer_failure not in ("", told):
                notice(f"recent changes are not saved, as a commit failed: {self._timer_failure}")
            told = self._timer_failure

    def _is_left_to_clean(self) -> bool:
        if self._stop.wait(_IDLE_PAUSE):
            return False
        with self.lock:
            return self.state.halt == RUNNING and self.upkeep.use_idle_time()

    def _take_timed_step(self, ticket: Ticket) -> Errand[Any] | None:
        """As a chore, so that a thread which never lets go of the lock takes it itself."""
        next_: list[Errand[Any] | None] = []
        self.defer(self._timed_step, ticket, next_)
        while not next_:
            if self.lock.acquire(timeout=_LOCK_PATIENCE):
                try:
                    self.run_chores(wait=True)
                    break  # It has been taken, or the volume has stopped.
                finally:
                    self.lock.release()
        return next_[0] if next_ else None


@atexit.register
def _close_all() -> None:
    for volume in list(_open_volumes):
        try:
            volume.close()
        except Exception as error:
            print(f"besfs: at exit: {error}", file=sys.stderr)


def _close_when_a_worker_ends() -> None:
    """A process forked by `multiprocessing` ends without running `atexit`."""
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing and multiprocessing.parent_process() and os.getpid() not in _workers:
        from multiprocessing.util import Finalize

        _workers.add(os.getpid())
        Finalize(None, _close_all, exitpriority=0)


def _disown_all() -> None:
    for volume in _open_volumes:
        volume.disown()
    _open_volumes.clear()


os.register_at_fork(after_in_child=_disown_all)
