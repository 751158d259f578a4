"""One run of one driver, straight on the OS or on BesFS."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from typing import NamedTuple

import besfs
from besfs._audit.caller import Caller
from besfs._audit.confined import Confined
from besfs._audit.folder import Folder
from besfs._audit.memory import SystemMemory
from besfs.anchors import MemoryAnchor

from .drivers import Check, Driver
from .lies import Liar, Plan


class Ending(Enum):
    RIGHT = "right"
    HOST_ERROR = "host error"
    ALARM = "alarm"
    MISLED = "misled"


class Result(NamedTuple):
    ending: Ending
    detail: str = ""


Way = Callable[[Driver, Liar, Plan | None], Result]


class _Misled(Exception):
    """A call gave something that the specification rules out."""


def _perform(checks: list[Check], caller: Caller, after_each: Callable[[], None]) -> None:
    for call, expected in checks:
        actual = caller.outcome(call)
        if actual != expected:
            raise _Misled(f"{call}: expected {expected!r:.60}, got {actual!r:.60}")
        after_each()


@contextmanager
def _scratch() -> Iterator[tuple[str, int]]:
    parent = os.open(tempfile.gettempdir(), os.O_PATH)
    folder = Folder(parent, "besfs-experiment-")
    try:
        yield os.path.join(tempfile.gettempdir(), folder.name), folder.fd
    finally:
        folder.close()
        os.close(parent)


def without_besfs(driver: Driver, liar: Liar, plan: Plan | None) -> Result:
    with _scratch() as (path, fd):
        caller = Caller(Confined(fd), SystemMemory())
        try:
            with liar.lying(path, plan):
                _perform(driver.work + driver.review, caller, lambda: None)
        except _Misled as error:
            return Result(Ending.MISLED, str(error))
        finally:
            caller.release()
    return Result(Ending.RIGHT)


def with_besfs(driver: Driver, liar: Liar, plan: Plan | None) -> Result:
    """Makes BesFS lean on the OS as much as it can, or most lies would find no call to ride on.

    Every call is committed, so pages come back from the store. The volume is then compacted,
    closed and opened again before the review. The anchor is in memory, out of the liar's reach.
    """
    key, anchor = besfs.generate_key(), MemoryAnchor()

    def session(checks: list[Check], *, compact: bool) -> None:
        with besfs.open(store, key=key, anchor=anchor, commit_interval=None) as fs:
            caller = Caller(fs.os, fs.core)
            try:
                _perform(checks, caller, fs.sync)
            finally:
                with suppress(besfs.BesfsError):
                    caller.release()
            if compact:
                fs.compact()

    with _scratch() as (path, _):
        store = os.path.join(path, "store")
        besfs.create(store, key=key, anchor=anchor, commit_interval=None).close()
        try:
            with liar.lying(path, plan):
                session(driver.work, compact=True)
                session(driver.review, compact=False)
        except besfs.IntegrityError as error:
            return Result(Ending.ALARM, str(error))
        except besfs.HostError as error:
            return Result(Ending.HOST_ERROR, str(error))
        except Exception as error:  # Any other error is one that the OS made the program believe.
            return Result(Ending.MISLED, repr(error))
    return Result(Ending.RIGHT)
