"""SIGKILL, on a real directory with a real anchor file."""

import itertools
import os
import signal
import struct
import time
from random import Random

import pytest

from tests.support.directories import Directory, fork, system_calls, wait
from tests.support.machine import Machine
from tests.support.trees import noise, read
from tests.support.workloads import WORKLOADS, History, check_recovery

# A kill before any other call leaves the same files as a kill before the next of these.
CHANGING = {"pwrite", "fsync", "fdatasync", "ftruncate", "unlink", "link", "rename", "mkdir"}


def run_until_killed(place, workload, point):
    """The bounds of the states allowed at the kill, or None if the workload ended first."""
    reader, writer = os.pipe()
    history = History(place)
    calls = itertools.count()

    def hook(name, real, *arguments):
        changes = name in CHANGING or (name == "open" and arguments[1] & os.O_CREAT)
        if changes and next(calls) == point:
            if name == "pwrite" and "segment" in os.readlink(f"/proc/self/fd/{arguments[0]}"):
                real(arguments[0], arguments[1][: len(arguments[1]) // 2], arguments[2])
            os.write(writer, struct.pack("ii", history.committed, len(history.states)))
            os.kill(os.getpid(), signal.SIGKILL)
        # The kernel outlives the kill, so a sync would change nothing but the time taken.
        return None if name.endswith("sync") else real(*arguments)

    def work():
        with system_calls(hook):
            history.run(workload)

    status = wait(fork(work))
    os.close(writer)
    bounds = os.read(reader, 8)
    os.close(reader)
    assert status == (-signal.SIGKILL if bounds else 0)
    return slice(*struct.unpack("ii", bounds)) if bounds else None


@pytest.mark.parametrize("workload", WORKLOADS)
def test_a_kill_at_every_system_call_that_writes(workload, tmp_path, tally):
    reference = History(Machine())
    reference.run(workload)
    for point in itertools.count():
        place = Directory(tmp_path / str(point))
        if (bounds := run_until_killed(place, workload, point)) is None:
            break
        tally.attempt("crash: SIGKILL", point, check_recovery, place, reference.states[bounds])


def test_kills_at_random_times_while_the_timer_commits_and_cleans(tmp_path, tally):
    place, size, chance = Directory(tmp_path), 40_000, Random(1)

    def content(count):
        return struct.pack("i", count) + noise(count, size)

    def write_for_ever(first, acknowledge):
        fs = place.open(commit_interval=0.002)
        fd = fs.os.open("/file", os.O_WRONLY)
        for count in itertools.count(first):
            fs.os.pwrite(fd, content(count), 0)
            if count % 5 == 0:
                fs.os.fsync(fd)
                os.write(acknowledge, struct.pack("i", count))

    with place.create() as fs:
        fs.path("/file").write_bytes(content(0))
    count = 0
    for kill in range(25):
        reader, writer = os.pipe()
        child = fork(lambda first=count + 1, writer=writer: write_for_ever(first, writer))
        os.close(writer)
        with open(reader, "rb") as pipe:
            acknowledged = pipe.read(4)
            time.sleep(chance.random() * 0.03)
            os.kill(child, signal.SIGKILL)
            assert wait(child) == -signal.SIGKILL
            acknowledged += pipe.read()
        with place.open() as fs:
            data = read(fs, "/file")
        (count,), (synced,) = struct.unpack("i", data[:4]), struct.unpack("i", acknowledged[-4:])
        tally.count("crash: SIGKILL", data == content(count) and count >= synced, kill)
