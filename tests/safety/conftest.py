"""A used machine, and the count of the cases that the exhaustive tests try."""

from collections import Counter

import pytest

from tests.support.machine import Machine
from tests.support.sessions import put


@pytest.fixture
def machine():
    machine = Machine()
    machine.create().close()
    put(machine, "start", 100_000)
    return machine


class Tally:
    def __init__(self):
        self.cases = Counter()
        self.wrong = []

    def count(self, kind, right, case):
        self.cases[kind] += 1
        if not right:
            self.wrong.append((kind, case))

    def attempt(self, kind, case, check, *arguments):
        """Counts `check` as wrong if it raises."""
        try:
            check(*arguments)
        except (Exception, pytest.fail.Exception) as error:
            self.count(kind, False, f"{case}: {error!r:.300}")
        else:
            self.count(kind, True, case)


@pytest.fixture
def tally(request):
    tally = Tally()
    yield tally
    wrong = Counter(kind for kind, _ in tally.wrong)
    for kind, cases in tally.cases.items():
        request.node.user_properties.append(("tally", (kind, cases, wrong[kind])))
    assert tally.cases, "the test tried nothing"
    assert not tally.wrong, "\n".join(map(str, [len(tally.wrong), *tally.wrong[:8]]))


def pytest_terminal_summary(terminalreporter):
    cases, wrong = Counter(), Counter()
    for reports in terminalreporter.stats.values():
        for report in reports:
            if getattr(report, "when", None) == "teardown":
                for name, value in report.user_properties:
                    if name == "tally":
                        cases[value[0]] += value[1]
                        wrong[value[0]] += value[2]
    if cases:
        terminalreporter.section("safety")
        terminalreporter.line(f"{'':44}{'cases':>8}{'wrong results':>16}")
        for kind in sorted(cases):
            terminalreporter.line(f"{kind:44}{cases[kind]:8}{wrong[kind]:16}")
