"""The one door to the monitor.

The proofs assume that a call runs alone and to its end. So there is one lock; a call
from a signal handler or a finalizer in the middle of another is turned away; and a
call cut short by anything but an outcome leaves `_busy` set for good, which keeps the
half-changed state from being used or committed. That needs no handler to run, so no
second interrupt can defeat it.

A call that would wait for a slow read ends as a refused one does, and is made again once the
bytes have been fetched without the lock. A caller that holds the lock itself is spared that.
"""

import errno
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any, TypeAlias, TypeVar, TypeVarTuple

from .. import _monitor as monitor
from .._errors import HostError, UnusableError
from .._monitor.files.segments import require_not_overtaken
from .._monitor.outcomes import Alarm, Halted, Miss, NoRoom, Refusal
from .._monitor.state import State
from .._monitor.values import ALARMED, SYNC_FAILED, OpenFile
from .env import FORKED, VolumeEnv
from .errands import INTERRUPTED, WouldWait
from .fetching import Fetched, Task
from .outcomes import OUTCOMES, public_error
from .upkeep import Upkeep

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")
Chore: TypeAlias = tuple[Callable[..., object], tuple[Any, ...]]

_CALLS_BETWEEN_STEPS = 16
_NO_CHORE: Chore = (lambda state: None, ())
_REENTERED = (
    "the volume was called from a signal handler or a finalizer in the middle of another call. "
    "Make this call from ordinary code"
)
_GAP = (
    "an earlier write to this file failed when the garbage collector closed it, and this one "
    "would take its place. Call `sync`, which gives the cause, and then write both again"
)


class Guard:
    def __init__(self, state: State, env: VolumeEnv, upkeep: Upkeep) -> None:
        self.state = state
        self.env = env
        self.pace = env.backing.pace
        self.upkeep = upkeep
        self.lock = threading.RLock()
        self.closed = False
        self.forked = False
        self.past_alarm = False  # while `verify` reads on
        self.alarm_reported = False
        self._loss: Exception | None = None  # a failed chore that no caller has heard of
        self._gaps: list[OpenFile] = []  # the files, as they were, whose writes that loss holds
        self._errands = env.backing.errands
        self._busy = False
        self._needs_attention = False
        self._chores: deque[Chore] = deque()
        self._calls_to_tick = self._tick_every = 0  # for never

    def call(
        self,
        function: Callable[[State, *Arguments], Result],
        *arguments: *Arguments,
        fetched: Fetched | None = None,
    ) -> Result:
        """Runs a monitor call, or a function made of them whose last alone changes anything.

        After a miss or a slow read the function is run again from its start. For any other
        function, use `alone`.
        """
        if (self.pace.is_slow or self._errands.by_thread) and fetched is None:
            return self._overlapping(function, arguments, self.call)
        with self.lock:
            if self._busy or self._needs_attention or self.state.halt:
                self._attend()
                if self._would_fill_a_gap(function, arguments):
                    raise HostError(errno.EIO, _GAP)
            self._busy = True
            self.env.fetched = fetched
            try:
                try:
                    result = function(self.state, *arguments)
                except Miss as miss:
                    self.upkeep.pager.trim()
                    result = self.upkeep.pager.answer(miss.args, function, arguments)
            except OUTCOMES as outcome:
                self.env.fetched = None
                result = self._second_try(outcome, function, arguments)
            except WouldWait:
                self._busy = False
                raise
            self._busy = False
            self._calls_to_tick -= 1
            if not self._calls_to_tick:
                self._calls_to_tick = self._tick_every
                if not self.upkeep.is_idle():
                    self.tick()
            return result

    def query(
        self,
        function: Callable[[State, *Arguments], Result],
        *arguments: *Arguments,
        fetched: Fetched | None = None,
    ) -> Result:
        """As `call`, for what changes nothing and so can be interrupted without harm."""
        if (self.pace.is_slow or self._errands.by_thread) and fetched is None:
            return self._overlapping(function, arguments, self.query)
        with self.lock:
            if self._busy or self._needs_attention or self.state.halt:
                self._attend()
            try:
                self._busy = True
                self.env.fetched = fetched
                return function(self.state, *arguments)
            except Miss as miss:
                wanted = miss.args
            except OUTCOMES as outcome:
                raise self._reported(outcome) from outcome.__cause__
            finally:
                self._busy = False
            self._busy = True
            self.upkeep.pager.trim()
            if self.upkeep.pager.is_held_up():
                self.tick()
            try:  # Loading fills the cache in an order that leaves it right wherever it stops.
                return self.upkeep.pager.answer(wanted, function, arguments)
            except OUTCOMES as outcome:
                raise self._reported(outcome) from outcome.__cause__
            finally:
                self._busy = False

    def as_task(self, attempt: Callable[..., Result]) -> Task[Result]:
        """For a server. `attempt` passes `fetched` on to one call, and may be repeated."""
        fetched = Fetched(self.env.backing)
        self.pace.note_call()
        while True:
            try:
                return self._attempt(attempt, fetched)
            except WouldWait as wait:
                errand = wait.errand
            yield errand

    def holds_lock(self) -> bool:
        return self.lock._is_owned()  # type: ignore[attr-defined, no-any-return]

    def alone(self) -> "threading.RLock":
        """The lock, for several calls with none between them, or one that cannot be repeated."""
        if self._errands.by_thread and self._errands.has_this_thread():
            raise UnusableError(_REENTERED)  # The holder may be waiting for this thread's errand.
        return self.lock

    def _overlapping(
        self, function: Callable[..., Result], arguments: tuple[Any, ...], door: Callable[..., Any]
    ) -> Result:
        self.pace.note_call()
        fetched = Fetched(self.env.backing, self.pace.is_slow and not self.holds_lock())
        attempt: Callable[..., Result] = partial(door, function, *arguments)
        while True:
            try:
                return self._attempt(attempt, fetched)
            except WouldWait as wait:
                errand = wait.errand
            errand.run()

    def _attempt(self, attempt: Callable[..., Result], fetched: Fetched) -> Result:
        with self.alone():
            try:
                return attempt(fetched=fetched)
            finally:
                self.env.fetched = None

    def start_ticking(self, calls: int) -> None:
        self._calls_to_tick = self._tick_every = calls

    def tick(self) -> None:
        """Has upkeep do a little before the next call."""
        self._calls_to_tick = self._tick_every
        if not self.upkeep.is_tidying and (self._tidy_unasked, ()) not in self._chores:
            self.defer(self._tidy_unasked)

    def _tidy_unasked(self, state: State) -> None:
        with suppress(*OUTCOMES):  # The work stays due, or the volume has halted.
            self.upkeep.tidy()
        if self.upkeep.is_under_way():  # The same work in more ticks makes each shorter.
            self._calls_to_tick = min(self._calls_to_tick, _CALLS_BETWEEN_STEPS)

    def defer(
        self, function: Callable[[State, *Arguments], object], *arguments: *Arguments
    ) -> None:
        """Has the function run before the next call. Safe anywhere, since it takes no lock.

        If the host refuses it, the next commit that a caller asks for says so.
        """
        self._chores.append((function, arguments))
        self._needs_attention = True

    def defer_together(self, chores: list[Chore]) -> None:
        """As `defer`. No call comes between them, so none can clear a gap that one leaves."""
        self._chores.extend(chores)
        self._needs_attention = True

    def commit_unasked(self, state: State) -> None:
        """A chore. If it fails the changes stay due, or the volume has halted."""
        with suppress(*OUTCOMES):
            self._retrying(lambda state: self.upkeep.commit(), ())

    def run_chores(self, wait: bool) -> None:
        """Runs what was deferred, unless a call is under way here or, if not `wait`, anywhere."""
        if self._errands.has_this_thread():
            return
        if wait:
            with self.lock:
                self._run_chores_if_idle()
        elif not (self._busy or _is_waited_for()):
            # An interrupt can land right after `acquire`, and must not leave the lock held.
            try:
                if self.lock.acquire(blocking=False):
                    self._run_chores_if_idle()
            finally:
                try:
                    self.lock.release()
                except RuntimeError:
                    pass  # Another thread has it.

    def shut(self) -> None:
        self.closed = self._needs_attention = True

    def disown(self) -> None:
        """In a forked child, where the lock may belong to a thread that is gone."""
        self.forked = self._needs_attention = True
        self.lock = threading.RLock()

    def is_within_call(self, frame: FrameType | None) -> bool:
        """Whether `frame` runs in the middle of a call on this volume."""
        while frame is not None:
            if frame.f_code is Guard._overlapping.__code__ and frame.f_back is not None:
                frame = frame.f_back  # That door has only passed the call on.
            elif frame.f_code in _DOORS and frame.f_locals.get("self") is self:
                return True
            frame = frame.f_back
        return self._errands.has_this_thread()

    def _attend(self) -> None:
        if self.forked:
            raise UnusableError(FORKED)
        if self.closed:
            raise ValueError("the volume is closed")
        if self._busy:
            if self.is_within_call(sys._getframe(2)):
                raise UnusableError(_REENTERED)
            raise UnusableError(INTERRUPTED)
        self._work_off_chores()
        if self.state.halt and not (self.past_alarm and self.state.halt == ALARMED):
            raise self._reported(Halted(self.state.halt))

    def _run_chores_if_idle(self) -> None:
        if not (self._busy or self.closed or self.forked):
            self._work_off_chores()

    def _work_off_chores(self) -> None:
        try:
            self._needs_attention = False
            while self._chores and not self.state.halt:
                self._busy = True
                self.env.fetched = None
                # A finalizer may have run them all just now.
                function, arguments = self._chores.popleft() if self._chores else _NO_CHORE
                try:
                    if not self._would_fill_a_gap(function, arguments):
                        self._retrying(function, arguments)
                except Refusal:
                    pass  # The caller's mistake, and the caller is gone.
                except OUTCOMES as outcome:
                    self._loss = self._loss or public_error(outcome)
                    if function is monitor.write:
                        self._gaps.append(self._file(arguments[0]))
                self._busy = False
        finally:
            if self._chores or self._gaps or self.closed:
                self._needs_attention = True

    def _would_fill_a_gap(self, function: object, arguments: tuple[Any, ...]) -> bool:
        """Whether this is a write that would land where a refused one was meant to."""
        if not self._gaps or function is not monitor.write:
            return False
        if arguments[0] not in self.state.descriptors:
            return False  # The write itself will be refused.
        file = self._file(arguments[0])
        return any(
            gap.node == file.node
            and (file.flags.append or not set(gap.descriptors).isdisjoint(file.descriptors))
            for gap in self._gaps
        )

    def _file(self, fd: int) -> OpenFile:
        return self.state.files[self.state.descriptors[fd]]

    def _report_loss(self) -> None:
        with self.lock:
            loss, self._loss = self._loss, None
            self._gaps.clear()
        if loss is not None:
            loss.add_note("This was a write to a file that the garbage collector closed.")
            raise loss

    def _retrying(self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        try:
            return self.upkeep.pager.run(function, *arguments)
        except (HostError, NoRoom) as outcome:
            return self._with_more_room(outcome, function, arguments)

    def _with_more_room(
        self, outcome: Exception, function: Callable[..., Result], arguments: tuple[Any, ...]
    ) -> Result:
        """A call that the host refused changed nothing, so it can be made again."""
        if isinstance(outcome, NoRoom) or (
            isinstance(outcome, HostError) and self.upkeep.may_help_with(outcome)
        ):
            self.upkeep.make_room()
            return self.upkeep.pager.run(function, *arguments)
        raise outcome

    def _second_try(
        self, outcome: Exception, function: Callable[..., Result], arguments: tuple[Any, ...]
    ) -> Result:
        if not isinstance(outcome, Refusal):
            try:
                return self._with_more_room(outcome, function, arguments)
            except OUTCOMES as later:
                outcome = later
        error = self._reported(outcome)
        self._busy = False
        raise error from outcome.__cause__

    def _reported(self, outcome: Exception) -> Exception:
        if getattr(outcome.__cause__, "errno", None) in (errno.ENOENT, errno.ESTALE):
            try:  # A file has vanished, and another writer may have deleted it.
                require_not_overtaken(self.state)
            except Halted as halted:
                outcome = halted
            except HostError:
                pass
        is_alarm = isinstance(outcome, Alarm) or self.state.halt == ALARMED
        if is_alarm and self.env.has_failed_a_sync():  # The host has owned up to losing bytes.
            self.state.halt, outcome = SYNC_FAILED, Halted(SYNC_FAILED)
        self.alarm_reported = self.state.halt == ALARMED
        return public_error(outcome)


def _is_waited_for() -> bool:
    """A finalizer can run in a host's own thread too, which a chore might wait for.

    The directory host's are unknown to `threading`.
    """
    others = [thread.ident for thread in threading.enumerate() if thread.name != "besfs-upload"]
    return threading.get_ident() not in others


_DOORS = (Guard.call.__code__, Guard.query.__code__, Guard._work_off_chores.__code__)
