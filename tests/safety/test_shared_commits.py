"""Threads that sync together share a commit, and none returns before its calls are safe."""

import errno
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import pytest

import besfs
from tests.support.machine import Machine
from tests.support.trees import read


def test_every_sync_that_returns_has_made_its_calls_safe():
    machine, swaps = Machine(), []

    def before(call):
        if call == "swap":
            swaps.append(call)
            time.sleep(0.003)
            return OSError(errno.EIO, "refused") if len(swaps) % 5 == 0 else None

    def work(name):
        for count in range(15):
            fs.os.mkdir(f"/{name}{count}")
            try:
                fs.sync()
            except besfs.HostError:
                continue
            yield f"{name}{count}", machine.anchor.value

    machine.delete = lambda name: None  # so that every commit can still be opened
    with machine.create() as fs, ThreadPoolExecutor(6) as pool:
        machine.before = before
        promises = sum(pool.map(lambda name: list(work(name)), "abcdef"), [])
        machine.before = lambda call: None
    assert len(promises) > 45
    for name, machine.anchor.value in promises:
        with machine.open(read_only=True) as fs:
            assert name in fs.os.listdir("/")


@pytest.mark.parametrize("deferred_write", [False, True])
def test_a_sync_behind_another_shares_it_unless_it_has_more_to_commit(deferred_write):
    machine = Machine()
    with machine.create() as fs:
        files, volume = [fs.open("/file", "wb")], fs._volume
        files[0].write(b"late")
        first = volume.committing(1)
        errands = [next(first)]
        if deferred_write:
            files.clear()
        second = volume.committing(2)
        errands.append(next(second))
        fs.os.mkdir("/after")
        for errand in chain(errands, first, second):
            volume.see_to(errand)
        with machine.after_power_cut("drop").open() as survivor:
            assert read(survivor, "/file") == (b"late" if deferred_write else b"")
            assert deferred_write or "after" not in survivor.os.listdir("/")


@pytest.mark.parametrize("refused", ["append", "sync", "swap"])
def test_a_sync_fails_if_upkeep_took_over_its_commit_and_failed(refused):
    machine = Machine()
    fs = machine.create()
    fs.os.mkdir("/first")
    machine.before = lambda call: OSError() if call == "swap" else None
    with pytest.raises(besfs.HostError):
        fs.sync()
    fs.os.mkdir("/second")
    calls = []

    def refuse_all_but_the_first_swap(call):
        calls.append(call)
        return OSError() if call == refused and len(calls) > 1 else None

    machine.before = refuse_all_but_the_first_swap
    upkeep = fs._volume.upkeep
    upkeep.needs_checkpoint, upkeep.follow_commit = True, lambda before: upkeep.tidy()
    with pytest.raises(besfs.HostError):
        fs.sync()
    fs._volume.abandon()


def test_a_sync_that_failed_under_upkeep_is_not_tried_again():
    machine, calls = Machine(), []
    fs = machine.create()
    fs.os.mkdir("/first")
    first = fs._volume.committing(1)
    next(first).run()
    next(first).run()
    fs.os.mkdir("/second")
    machine.before = lambda call: calls.append(call) or (OSError() if call == "sync" else None)
    upkeep = fs._volume.upkeep
    upkeep.needs_checkpoint, upkeep.follow_commit = True, lambda before: upkeep.tidy()
    with pytest.raises(besfs.HostError):
        fs.sync()
    assert calls.count("sync") == 1
    fs._volume.abandon()
