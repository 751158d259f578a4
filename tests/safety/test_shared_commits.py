"""Threads that sync together share a commit, and none returns before its calls are safe."""

import errno
import threading
import time
from concurrent.futures import ThreadPoolExecutor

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
    machine, asked = Machine(), threading.Event()
    with machine.create() as fs, ThreadPoolExecutor(1) as pool:
        files, second = [fs.open("/file", "wb")], []
        files[0].write(b"late")

        def note_and_call(*arguments, call=fs._volume.call):
            asked.set()
            fs.os.mkdir("/after")  # as another thread might, before this one has the lock
            call(*arguments)

        def in_the_first_commit(call):
            machine.before = lambda call: None
            if deferred_write:
                files.clear()
            fs._volume.call = note_and_call
            second.append(pool.submit(fs.sync))
            assert asked.wait(60)
            del fs._volume.call

        machine.before = in_the_first_commit
        fs.sync()
        second[0].result()
        with machine.after_power_cut("drop").open() as survivor:
            assert read(survivor, "/file") == (b"late" if deferred_write else b"")
            assert ("after" in survivor.os.listdir("/")) == deferred_write
