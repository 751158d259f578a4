"""An open volume's life: the commit timer, forks, exit and closing."""

import atexit
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from .. import _monitor as monitor
from .._errors import HostError, UnusableError
from .._monitor.history import marks_in, writer_of
from .._monitor.outcomes import Alarm
from .._monitor.state import State
from .._monitor.values import ALARMED, RUNNING
from .cleaner import Progress
from .env import VolumeEnv
from .guard import Guard
from .keys import Keyring
from .names import segment_id
from .notices import notice
from .outcomes import OUTCOMES, public_error
from .reserve import Reserve
from .sharing import SharedCommits
from .strays import Unneeded, sort_out
from .upkeep import Upkeep

COMMIT_INTERVAL = 3.0  # seconds, which leaves two for the commit itself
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
        super().__init__(state, Upkeep(state, env, Reserve(env.backing, listing), cache_size))
        self.cache_size = cache_size
        self.env = env
        self.keyring = keyring
        self.chosen_by_digest = False  # and not by an anchor
        self.is_snapshot = False
        self.before_close: list[Callable[[], None]] = []
        self._stop = threading.Event()
        self._timer_failure = ""
        self._commits = SharedCommits(self.upkeep.commit)

    def start(self, commit_interval: float | None) -> None:
        if self.env.backing.profile.append_after_sync:  # Elsewhere every read is dear.
            self.query(self._read_ahead)
        if self.state.writable:
            self.call(lambda state: self.upkeep.tidy(opening=True))
            self.env.on_tick = self._enough_appended
            self.start_ticking(min(_CALLS_PER_TICK, 1 + (self.cache_size >> 14)))
            if commit_interval is not None:
                threading.Thread(
                    target=self._keep_time,
                    args=(commit_interval,),
                    name="besfs-commit",
                    daemon=True,
                ).start()
            _close_when_a_worker_ends()
        _open_volumes[self] = None

    def commit(self) -> None:
        # A commit under way does not hold the deferred writes that wait behind it.
        self.call(self._shared_commit, None if self._chores else self._commits.ask())
        if self._loss is not None:
            self._report_loss()

    def compact(self, progress: Progress) -> None:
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

    def _timed_commit(self, state: State) -> None:
        try:
            self._retrying(self._commit, ())
            self._timer_failure = ""
        except OUTCOMES as outcome:
            error = public_error(outcome)
            self._timer_failure = getattr(error, "strerror", None) or str(error)

    def _commit(self, state: State) -> None:
        self.upkeep.commit()

    def _shared_commit(self, state: State, ticket: int | None) -> None:
        self._commits.serve(ticket)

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
            # As a chore, a thread that never lets go of the lock makes the commit itself.
            self.defer(self._timed_commit)
            self.tick()
            with self.lock:
                if self._busy:  # for good, since no call is under way
                    return
                self.run_chores(wait=True)
            if self._timer_failure not in ("", told):
                notice(f"recent changes are not saved, as a commit failed: {self._timer_failure}")
            told = self._timer_failure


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
