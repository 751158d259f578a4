"""From the monitor's outcomes to the errors that callers see."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import HostError, IntegrityError, OvertakenError
from .._monitor.outcomes import BAD_ANCHOR, BAD_MEMORY, BAD_PAGE, Alarm, Halted, NoRoom, Refusal
from .._monitor.values import ALARMED, OVERTAKEN
from .names import segment_name

OUTCOMES = (Refusal, NoRoom, Alarm, Halted, HostError)


def public_error(outcome: Exception) -> Exception:
    if isinstance(outcome, Refusal):
        return OSError(outcome.args[0], os.strerror(outcome.args[0]))
    if isinstance(outcome, NoRoom):
        return HostError(errno.ENOSPC, "the store is full: no space is left. Delete some files")
    if isinstance(outcome, Alarm):
        return _alarm(*outcome.args)
    if isinstance(outcome, Halted):
        return _halted(outcome.args[0])
    return outcome


@contextmanager
def public_errors() -> Iterator[None]:
    try:
        yield
    except OUTCOMES as outcome:
        raise public_error(outcome) from outcome.__cause__


def _alarm(subject: int, segment: bytes) -> IntegrityError:
    if subject == BAD_MEMORY:
        return IntegrityError(
            "the OS lied about fresh memory: it is not zeroed, or overlaps a live mapping. "
            "Do not trust this machine"
        )
    if subject == BAD_ANCHOR:
        return IntegrityError(
            "the anchor has been changed or damaged: it names a commit that was never made. Find "
            "out who can write to it, then run `besfs adopt`, with `--expect` if you have a digest"
        )
    if subject == BAD_PAGE:
        return IntegrityError(
            f"the store has been changed or damaged: file data in {segment_name(segment)} is "
            "missing or not authentic. Run `besfs verify` to see which files are affected"
        )
    return IntegrityError(
        f"the store has been changed or damaged: both copies of a record in "
        f"{segment_name(segment)} are missing or not authentic. A share or a synced folder may "
        "only lag, so try again later; otherwise restore the store from a backup"
    )


def _halted(reason: int) -> Exception:
    if reason == ALARMED:
        return IntegrityError(
            "this volume has raised an alarm and serves no more calls. Close it, and run "
            "`besfs verify`"
        )
    if reason == OVERTAKEN:
        return OvertakenError(
            errno.EBUSY,
            "the volume is busy: another writer has moved it on since it was opened here. "
            "Reopen it",
        )
    return HostError(
        errno.EIO,
        "the store failed to sync or to finish a key change, so any changes since the last "
        "commit are lost. Reopen the volume to go on from that commit",
    )
