"""The trials: each driver honestly and under each lie, and the audit under each lie.

An honest run counts the chances for each kind of lie, and the driver then runs once for each kind
that has one. The seed picks the chance at which the first lie falls, and whether later ones follow
never, one time in 4, or one time in 16.

A lie can be harmless even without BesFS: a later call overwrites the damage, or the driver does
not use that answer. A wrong size often is, since the `fstat` after each `open` looks only at the
file's type.
"""

import ctypes
import os
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from random import Random

from besfs._audit.running import audit, programs
from besfs._audit.suite import Case

from .drivers import Driver
from .lies import Liar, Lie, Plan
from .runs import Ending, Way, with_besfs, without_besfs

WAYS: dict[str, Way] = {"without BesFS": without_besfs, "with BesFS": with_besfs}
DELIVERED = "lies delivered"

_LATER_ODDS = (0, 4, 16)
_AUDIT_ODDS = 10
_AUDIT_CALLS = 1000
_CAPABILITY_VERSION = 0x20080522
_CAP_DAC = 0b110


@dataclass
class Tally:
    # By way, lie, and an ending's name or DELIVERED.
    counts: Counter[tuple[str, str, str]] = field(default_factory=Counter)
    flagged: dict[str, list[str]] = field(default_factory=dict)  # the audit's classes, by lie
    failures: list[str] = field(default_factory=list)

    def add(self, other: "Tally") -> None:
        self.counts += other.counts
        self.flagged |= other.flagged
        self.failures += other.failures


def obey_permissions() -> None:
    """Gives up root's power over permission bits, so that every user runs the same checks."""
    libc = ctypes.CDLL(None, use_errno=True)
    header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION, 0)
    sets = (ctypes.c_uint32 * 6)()
    failed = libc.capget(header, sets)
    sets[0] &= ~_CAP_DAC  # effective
    sets[1] &= ~_CAP_DAC  # permitted, which `access` goes by
    if failed or libc.capset(header, sets):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def try_driver(driver: Driver, seed: int) -> Tally:
    liar, tally = Liar(), Tally()
    for name, way in WAYS.items():
        honest = way(driver, liar, None)
        if honest.ending is not Ending.RIGHT:
            tally.failures.append(f"{driver.name}, {name}, on an honest OS: {honest.detail}")
            continue
        for lie, chances in liar.chances.items():
            if not chances:
                continue
            plan = _plan(Random(f"{seed}/{driver.name}/{lie.name}"), lie, chances)
            result = way(driver, liar, plan)
            if liar.delivered:
                tally.counts[name, lie.name, DELIVERED] += liar.delivered
                tally.counts[name, lie.name, result.ending.value] += 1
            misled = way is with_besfs and result.ending is Ending.MISLED
            if misled or (not liar.delivered and result.ending is not Ending.RIGHT):
                tally.failures.append(f"{driver.name}, {name}, {plan}: {result.detail}")
    return tally


def try_audit(lie: Lie, suite: list[Case], seed: int) -> Tally:
    liar, tally = Liar(), Tally()
    with tempfile.TemporaryDirectory(prefix="besfs-experiment-") as folder:
        with liar.lying(folder, Plan(lie, seed, one_in=_AUDIT_ODDS)):
            report = audit(folder, programs(suite, seed, _AUDIT_CALLS))
    tally.flagged[lie.name] = sorted({finding.deviation.attack for finding in report.findings})
    if liar.delivered and not report.findings:
        tally.failures.append(f"the audit missed {lie.description}")
    if report.left_behind:
        tally.failures.append(f"under {lie.description}, the audit left its folder behind")
    return tally


def _plan(random: Random, lie: Lie, chances: int) -> Plan:
    """The first lie falls on any of the chances that the honest run met."""
    return Plan(lie, random.getrandbits(64), random.randrange(chances), random.choice(_LATER_ODDS))
