"""Every call to the host, the anchor and the OS beneath them is refused in turn."""

import errno
import itertools
import os

import pytest

import besfs
from tests.support.directories import Directory, open_descriptors, system_calls
from tests.support.habits import HABITS, Cramped
from tests.support.machine import Machine
from tests.support.trees import noise, read, write
from tests.support.workloads import (
    EMPTY,
    WORKLOADS,
    History,
    cleaning,
    key_change,
    many_files,
    observe,
    overwrite,
)

ERRORS = [errno.ENOSPC, errno.EIO, errno.EINTR]


def refusal(number):
    return OSError(number, os.strerror(number))


def check_outcome(place, history):
    """A commit that was reported is there, and after any error the one before is whole."""
    state = observe(place)
    assert state in history.allowed
    if state is None:
        place.create().close()
        assert observe(place) == EMPTY


def calls_of(workload, kind=Machine):
    machine, calls = kind(), []
    machine.before = calls.append
    History(machine).run(workload)
    return calls


def refuse(workload, points, number, half_done, kind=Machine):
    machine, calls = kind(), itertools.count()
    machine.half_done = half_done
    machine.before = lambda call: refusal(number) if next(calls) in points else None
    history = History(machine)
    history.run(workload)
    expected = errno.ENOSPC if number == errno.ENOSPC else errno.EIO
    assert all(error.errno == expected or "Reopen" in str(error) for error in history.refusals)
    check_outcome(machine.after_power_cut("drop"), history)


@pytest.mark.parametrize("workload", WORKLOADS)
def test_a_refusal_at_every_host_and_anchor_call(workload, tally):
    for point, call in enumerate(calls_of(workload)):
        once, for_good = [point], range(point, 1 << 30)
        cases = [(once, number, half) for number in ERRORS for half in (False, True)]
        for case in [*cases, (for_good, errno.ENOSPC, False), (for_good, errno.EIO, True)]:
            tally.attempt("refusal: host and anchor calls", (call, case), refuse, workload, *case)


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("workload", WORKLOADS)
def test_a_refusal_at_every_call_to_an_odd_store(workload, habit, tally, caplog):
    for point, call in enumerate(calls_of(workload, habit)):
        case = [point], errno.EIO, point % 2 == 0, habit
        tally.attempt("odd stores: refusals", (call, point), refuse, workload, *case)
    caplog.clear()  # of refused deletes


def test_a_refusal_at_every_call_under_the_smallest_cache(tally):
    for point, call in enumerate(calls_of(many_files, Cramped)):
        # A block's first refused read is made up for by its spare, and by asking again.
        case = range(point, point + (3 if call == "read" else 1)), errno.EIO, point % 2, Cramped
        tally.attempt("smallest cache: refusals", (call, point), refuse, many_files, *case)


@pytest.mark.parametrize("workload", [overwrite, key_change])
def test_a_refusal_at_every_system_call(workload, tmp_path, tally):
    def run(place, point, number):
        calls, history = itertools.count(), History(place)

        def hook(name, real, *arguments):
            if next(calls) == point:
                raise refusal(number)
            return None if name.endswith("sync") else real(*arguments)

        with system_calls(hook):
            history.run(workload)
        total = next(calls)
        with system_calls(hook):
            check_outcome(place, history)
        return total

    descriptors = open_descriptors()
    for point in range(run(Directory(tmp_path / "whole"), -1, 0)):
        for number in ERRORS if workload is overwrite else [ERRORS[point % 3]]:
            place = Directory(tmp_path / f"{point}-{number}")
            tally.attempt("refusal: system calls", (point, number), run, place, point, number)
    assert open_descriptors() == descriptors


@pytest.mark.parametrize("workload", [overwrite, cleaning, key_change])
@pytest.mark.parametrize("share", [2, 50])
def test_short_reads_and_writes_are_no_error(workload, share, tmp_path, tally):
    def hook(name, real, *arguments):
        if name == "pread":
            return real(arguments[0], -(-arguments[1] // share), arguments[2])
        if name == "pwrite":
            return real(arguments[0], arguments[1][: -(-len(arguments[1]) // share)], arguments[2])
        return real(*arguments)

    history = History(Directory(tmp_path))
    with system_calls(hook):
        history.run(workload)
        right = not history.refusals and observe(history.place) == history.now
    tally.count("refusal: system calls", right, share)


def test_a_write_that_makes_no_progress_is_an_error_and_no_hang(tmp_path):
    with Directory(tmp_path).create() as fs:
        fs.os.mkdir("/dir")
        with system_calls(lambda name, real, *rest: 0 if name == "pwrite" else real(*rest)):
            with pytest.raises(besfs.HostError) as raised:
                fs.sync()
        assert raised.value.errno == errno.EIO


@pytest.mark.parametrize("number", sorted(errno.errorcode)[:40])
def test_the_host_cannot_choose_the_errno(number):
    machine = Machine()
    with machine.create() as fs:
        fs.os.mkdir("/dir")
        machine.before = lambda call: refusal(number)
        with pytest.raises(besfs.HostError) as raised:
            fs.sync()
        machine.before = lambda call: None
    assert raised.value.errno == (errno.ENOSPC if number == errno.ENOSPC else errno.EIO)


@pytest.mark.parametrize("failing", ["fdatasync", "fsync"])
def test_a_failed_sync_is_never_retried_and_called_a_success(failing, tmp_path):
    place = Directory(tmp_path)
    with place.create() as fs:
        write(fs, "/file", b"old")
    fs = place.open()
    write(fs, "/file", b"new")

    def hook(name, real, *arguments):
        if name == failing:
            raise refusal(errno.EIO)
        return real(*arguments)

    with system_calls(hook), pytest.raises(besfs.HostError):
        fs.sync()
    for call in (fs.sync, fs.compact, fs.close):
        with pytest.raises(besfs.HostError, match="Reopen"):
            call()
    with place.open() as fs:
        assert read(fs, "/file") == b"old"


def test_a_file_system_that_cannot_sync_directories_is_served(tmp_path):
    def hook(name, real, *arguments):
        if name == "fsync" and os.path.isdir(f"/proc/self/fd/{arguments[0]}"):
            raise refusal(errno.EINVAL)
        return real(*arguments)

    history = History(Directory(tmp_path))
    with system_calls(hook):
        history.run(overwrite)
    assert not history.refusals


def test_a_refused_write_of_a_collected_file_fails_the_next_sync_or_close():
    for finish in ("sync", "close"):
        machine = Machine()
        fs = machine.create()
        file = fs.open("/file", "wb")
        file.write(noise(0, 50_000))
        machine.before = lambda call: refusal(errno.ENOSPC)
        del file
        machine.before = lambda call: None
        with pytest.raises(besfs.HostError) as raised:
            getattr(fs, finish)()
        assert raised.value.errno == errno.ENOSPC
        fs.close()


def test_an_anchor_outage_does_not_make_cleaning_fill_the_store():
    machine = Machine()
    with machine.create() as fs:
        fd = fs.os.open("/file", os.O_RDWR | os.O_CREAT)
        calls = itertools.count()

        def before(call):
            assert next(calls) < 2_000
            return refusal(errno.EIO) if call == "swap" else None

        machine.before = before
        for count in range(100):
            fs.os.pwrite(fd, noise(count, 20_480), count % 3 * 20_480)
        assert sum(machine.list().values()) < 1.2 * 100 * 20_480
        machine.before = lambda call: None
    assert sum(machine.list().values()) < 200_000
