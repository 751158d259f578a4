"""Commits that are waited for without the lock, one for all the callers that want one.

Each caller has a ticket, and takes the next step for all of them. Every step is a whole
monitor call under the lock, so any other call or commit may come between two.
"""

import time
from functools import partial
from typing import Any

from .. import _monitor as monitor
from .._monitor.state import State
from .._monitor.storage.journal import require_running
from .._monitor.values import Root
from .env import VolumeEnv
from .errands import Errand, WouldWait
from .upkeep import Upkeep

_LONGEST_PAUSE = 0.005  # seconds
_BRIEF = 0.002
_TRY_EVERY = 16


class Ticket:
    def __init__(self, asker: int | None, *, is_only_thread: bool = False) -> None:
        self.asker = asker  # a thread or a process. None for the timer
        self.is_only_thread = is_only_thread  # that makes calls, so the lock holds up no other
        self.version: int | None = None  # of the first commit that holds the asker's calls


def _anchored_version(state: State) -> int:
    return state.root.version - (state.wanted != state.anchored)


class SharedCommits:
    def __init__(self, env: VolumeEnv, upkeep: Upkeep) -> None:
        self._env = env
        self._upkeep = upkeep
        self._before: Root | None = None  # the commit before the one under way
        self._began = self._seconds = 0.0  # of the last one
        self._askers: set[int] = set()  # since the last one began. Two say enough
        self._last_asker: int | None = None
        self._is_crowded = self._was_shared = False
        self._unshared = 0  # changes of asker since a commit was last shared
        self._pause: Errand[None] | None = None

    def advance(self, state: State, ticket: Ticket) -> Errand[Any] | None:
        """What to wait for before calling this again. None once the asker's calls are safe."""
        if ticket.version is None:
            has_changes = state.writable and monitor.has_changes(state)
            ticket.version = state.root.version + has_changes
            if ticket.asker is not None:
                self._note_asker(ticket.asker)
        elif ticket.version <= _anchored_version(state):
            return None
        self._env.backing.deletions.may_lag = True
        is_lone = not (self._is_crowded or self._env.backing.pace.is_far)
        is_brief = is_lone and self._seconds < _BRIEF
        try:
            if is_brief and ticket.is_only_thread and self._before is None:
                self._commit_at_once(state)
                return None
            if state.wanted != state.anchored or ticket.version <= state.root.version:
                self._settle(state)
            if ticket.version > state.root.version:
                self._begin(state)
            # Upkeep may have begun the commit in between, and keeps its failures to itself.
            if ticket.version > _anchored_version(state):
                self._settle(state)
        except WouldWait as wait:
            wait.errand.is_brief = is_brief
            return wait.errand
        return None

    def _note_asker(self, asker: int) -> None:
        if len(self._askers) < 2:
            self._askers.add(asker)
        # Some take turns under a lock of their own, as a database's backends do, and never share.
        is_another = self._last_asker not in (None, asker)
        self._is_crowded = self._was_shared or (is_another and self._unshared % _TRY_EVERY == 0)
        self._unshared = 0 if self._was_shared else self._unshared + is_another
        self._last_asker = asker

    def _begin(self, state: State) -> None:
        if self._is_crowded:  # Others get a moment to join.
            pause = partial(time.sleep, min(self._seconds / 4, _LONGEST_PAUSE))
            self._pause = self._pause or Errand(self._env.backing.errands, pause)
            if not self._pause.is_over:
                raise WouldWait(self._pause)
        self._note_start()
        self._before = state.root
        self._upkeep.try_to(partial(monitor.begin_commit, state, time.time_ns()))
        self._settle(state)

    def _commit_at_once(self, state: State) -> None:
        root = state.root
        if monitor.has_changes(state):
            self._note_start()
        self._upkeep.try_to(partial(monitor.commit, state, time.time_ns()))
        if state.root is not root:
            self._end(root)

    def _note_start(self) -> None:
        self._was_shared, self._askers, self._pause = len(self._askers) > 1, set(), None
        self._began = time.monotonic()

    def _settle(self, state: State) -> None:
        require_running(state)  # A sync may have failed under upkeep, and is never tried again.
        self._upkeep.try_to(partial(self._env.settle_unwaiting, state))
        before, self._before = self._before, None
        if before is not None:
            self._end(before)

    def _end(self, before: Root) -> None:
        self._seconds = time.monotonic() - self._began
        self._upkeep.follow_commit(before)
