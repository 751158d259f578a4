"""When the mount looks for a request in place of sleeping."""

import itertools
import os

import pytest

from besfs._serving import polling

WAITS = 1000


def waits_that_look(monkeypatch, cores, runnable, comes_soon):
    ticks = itertools.count()
    monkeypatch.setattr(polling, "monotonic", lambda: next(ticks) * 30e-6)
    monkeypatch.setattr(polling, "_runnable_threads", lambda: runnable)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores))
    looked = set()

    def poll(timeout=None):
        if timeout == 0:
            looked.add(number)
        return ["request"] if timeout is None or comes_soon else []

    poller = polling.Poller(poll)
    for number in range(WAITS):  # noqa: B007
        assert poller.wait() == ["request"]
    return len(looked)


@pytest.mark.parametrize(("cores", "runnable", "looks"), [(2, 2, WAITS), (2, 3, 0), (1, 1, 0)])
def test_only_on_a_core_that_nobody_wants(monkeypatch, cores, runnable, looks):
    assert waits_that_look(monkeypatch, cores, runnable, True) == looks


def test_seldom_while_it_is_in_vain(monkeypatch):
    assert 0 < waits_that_look(monkeypatch, 2, 1, False) < WAITS // 30


def test_this_machine_says_how_busy_it_is():
    assert 1 <= polling._runnable_threads() < float("inf")
