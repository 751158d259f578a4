"""A whole audit: the suite, then random sequences, with each new deviation shrunk."""

import errno
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from .folder import Folder, open_parent, usual_umask
from .judging import Deviation
from .reference import Program, surveyed
from .relay import Relay
from .sequences import random_calls
from .shrinking import shrink
from .suite import Case
from .watchdog import Stalled, watching

_SEQUENCE_LENGTH = 100
_MOST_FINDINGS = 30
_SHRINKS_PER_SYMPTOM = 4  # One symptom can have several causes, but shrinking takes time.


@dataclass
class Finding:
    deviation: Deviation
    source: str
    reproduced: bool
    count: int = 1


@dataclass
class Report:
    programs: int = 0
    calls: int = 0
    privileged: bool = False
    unsupported: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    stopped: str | None = None  # why the audit ended early
    left_behind: str | None = None


def programs(suite: list[Case], seed: int, calls: int) -> Iterator[tuple[str, Program]]:
    for case in suite:
        yield case.name, case
    for number, done in enumerate(range(0, calls, _SEQUENCE_LENGTH), 1):
        length = min(_SEQUENCE_LENGTH, calls - done)
        yield f"seed {seed}, sequence {number}", partial(random_calls, f"{seed}/{number}", length)


def count_programs(suite: list[Case], calls: int) -> int:
    return len(suite) + len(range(0, calls, _SEQUENCE_LENGTH))


def audit(
    directory: str,
    work: Iterable[tuple[str, Program]],
    advance: Callable[[int], None] = lambda count: None,
    stalled: Stalled = lambda calls: None,
) -> Report:
    """Raises `OSError` only if it cannot start."""
    if not os.path.isdir("/proc/self/fd"):
        raise OSError(errno.ENOENT, "the audit needs /proc, to be sure of following no link")
    report = Report()
    parent = open_parent(directory)
    try:
        with usual_umask():
            try:
                folder = Folder(parent, "besfs-audit-")
            except OSError as error:
                reason = f"cannot make a folder here: {error.strerror}"
                raise OSError(error.errno, reason, directory) from None
            try:
                folder.drop_inheritance()
                relay = Relay(folder)
                with watching(relay, stalled):
                    _run(relay, work, report, advance)
            finally:
                if not folder.close():
                    report.left_behind = os.path.join(directory, folder.name)
    finally:
        with suppress(OSError):
            os.close(parent)
    return report


def _run(
    relay: Relay,
    work: Iterable[tuple[str, Program]],
    report: Report,
    advance: Callable[[int], None],
) -> None:
    shrinks: Counter[tuple[str, str, str]] = Counter()
    try:
        for source, program in work:
            if len(report.findings) >= _MOST_FINDINGS:
                report.stopped = f"{_MOST_FINDINGS} different deviations are enough"
                break
            before = relay.compared
            deviation = relay.run(surveyed(program))
            report.programs += 1
            report.calls += relay.compared - before
            if deviation:
                shrinks[deviation.symptom] += 1
                thorough = shrinks[deviation.symptom] <= _SHRINKS_PER_SYMPTOM
                _record(relay, Finding(deviation, source, False), report.findings, thorough)
            advance(1)
    except OSError as error:
        report.stopped = error.strerror
    report.privileged = relay.privileged
    report.unsupported = sorted(relay.unsupported)


def _record(relay: Relay, new: Finding, findings: list[Finding], thorough: bool) -> None:
    """Counts `new` under a finding whose calls it includes, or else adds it."""
    alike = [old for old in findings if old.deviation.symptom == new.deviation.symptom]
    known = next((old for old in alike if old.reproduced and _includes(new, old)), None)
    if known is None and thorough:
        with suppress(OSError):  # Without room to shrink it, it is still a deviation.
            if shrunk := shrink(new.deviation, lambda calls: relay.run(lambda _: calls)):
                new.deviation, new.reproduced = shrunk, True
        known = next((old for old in alike if not new.reproduced or _includes(old, new)), None)
        if known is None:
            findings.append(new)
            return
        if new.reproduced:
            known.deviation, known.source, known.reproduced = new.deviation, new.source, True
    (known or alike[0]).count += 1


def _includes(longer: Finding, shorter: Finding) -> bool:
    """The last calls are left out, since the symptom has matched those."""
    made, needed = ({step.name for step in f.deviation.calls[:-1]} for f in (longer, shorter))
    return needed <= made
