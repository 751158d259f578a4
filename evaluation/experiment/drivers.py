"""The driver programs: the audit's systematic cases, with the outcomes that the monitor gives."""

from typing import NamedTuple

from besfs._audit.calls import Call
from besfs._audit.reference import Reference
from besfs._audit.suite import Case


class Check(NamedTuple):
    call: Call
    expected: object


class Driver(NamedTuple):
    """The work ends with nothing open. The review then looks at every name and byte."""

    name: str
    work: list[Check]
    review: list[Check]


def derive(case: Case) -> Driver:
    with Reference() as reference:
        work = [Check(c, reference.outcome(c)) for c in case.calls if reference.admits(c)]
        work += [Check(c, reference.outcome(c)) for c in reference.closing()]
        review = [Check(c, reference.outcome(c)) for c in reference.survey()]
    return Driver(case.name, work, review)


def distinct_checks(drivers: list[Driver]) -> int:
    """Counts the checks of the drivers' work. The same call after the same calls counts once."""
    seen: dict[tuple[int, Call], int] = {}
    for driver in drivers:
        history = 0
        for check in driver.work:
            history = seen.setdefault((history, check.call), len(seen) + 1)
    return len(seen)
