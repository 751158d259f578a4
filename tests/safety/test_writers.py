"""Two writers, and anchors whose answers get lost."""

import errno
import itertools
import os
from contextlib import suppress

import pytest

import besfs
from besfs.anchors import FileAnchor
from tests.support.directories import Directory, fork, system_calls, wait
from tests.support.machine import Machine
from tests.support.tampering import KEY
from tests.support.trees import noise, read, write
from tests.support.workloads import SECOND_KEY


def without_locks(name, real, *arguments):
    if name == "flock":
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    return real(*arguments)


def test_the_second_writer_is_busy_and_disturbs_nothing(site):
    def second():
        with pytest.raises(besfs.BusyError):
            site.open()

    with site.create() as fs:
        write(fs, "/file", noise(0, 100_000))
        second()
        assert wait(fork(second)) == 0
        with pytest.raises(besfs.BusyError):
            besfs.adopt(site.store, anchor=site.anchor, key=KEY, confirm=lambda commit: True)
        site.open(read_only=True).close()
    with site.open() as fs:
        assert read(fs, "/file") == noise(0, 100_000)


def test_without_locks_the_anchor_fences_the_first(tmp_path):
    place = Directory(tmp_path)
    with system_calls(without_locks):
        first = place.create()
        write(first, "/committed", b"first")
        first.sync()
        write(first, "/late", noise(0, 100_000))
        with place.open() as second:
            write(second, "/second", b"second")
            for call in (first.sync, first.compact, first.close):
                with pytest.raises(besfs.BusyError):
                    call()
        with place.open() as fs:
            assert sorted(fs.os.listdir("/")) == ["committed", "second"]
            assert fs.verify().ok


def session(machine, name, committed):
    with suppress(besfs.BusyError), machine.open() as fs:
        for count, change in enumerate([fs.sync, fs.compact, fs.keys.rotate]):
            path = f"/{name} {count}"
            write(fs, path, noise(path, 20_000))
            change()
            committed.append(path)


def test_a_second_writer_at_every_call_of_the_first_loses_nothing_committed(tally):
    def check(machine, before):
        committed = []
        machine.before = lambda call: before(committed)
        session(machine, "first", committed)
        machine.before = lambda call: None
        with machine.open() as fs:
            assert fs.verify().ok
            assert all(read(fs, path) == noise(path, 20_000) for path in committed)

    for point in itertools.count():
        machine, calls = Machine(), itertools.count()
        machine.create().close()

        def before(committed, machine=machine, calls=calls, point=point):
            if next(calls) == point:
                session(machine, "second", committed)
                assert "/second 2" in committed

        tally.attempt("two writers: interleavings", point, check, machine, before)
        if next(calls) <= point:
            break


def test_a_displaced_writer_keeps_a_header_that_is_in_force_again():
    machine = Machine()
    swap = machine.anchor.swap

    def swap_and_be_displaced(expected, new):
        del machine.anchor.swap
        swapped = swap(expected, new)
        with machine.open() as second:
            second.keys.remove(second.keys.list()[1].id)
        return swapped

    with machine.create() as first:
        machine.anchor.swap = swap_and_be_displaced
        first.keys.add(key=SECOND_KEY)
    with machine.open() as fs:
        assert fs.verify().ok


@pytest.mark.parametrize("change", ["sync", "compact", "rotate"])
@pytest.mark.parametrize("lands", ["at once", "after the crash", "after reopening", "never"])
def test_a_swap_with_an_unknown_outcome_may_land_at_any_time(change, lands):
    machine, pending = Machine(), []
    fs = machine.create()
    write(fs, "/file", b"old")
    fs.sync()
    if change == "sync":
        write(fs, "/file", b"new")

    def time_out(expected, new):
        pending.append((expected, new))
        raise TimeoutError

    def land(when, machine):
        if lands == when:
            machine.anchor.swap(*pending[0])

    machine.anchor.swap = time_out
    with pytest.raises(besfs.HostError):
        {"sync": fs.sync, "compact": fs.compact, "rotate": fs.keys.rotate}[change]()
    with pytest.raises(besfs.HostError):
        fs.close()
    assert len(set(pending)) == 1
    del machine.anchor.swap
    land("at once", machine)
    survivor = machine.after_power_cut("keep")
    reader = survivor.open(read_only=True)
    land("after the crash", survivor)
    assert read(reader, "/file") in (b"old", b"new")
    reader.close()
    with survivor.open() as fs:
        seen = read(fs, "/file")
        land("after reopening", survivor)
        fs.compact()
    landed = change == "sync" and lands in ("at once", "after the crash")
    with survivor.open() as fs:
        assert read(fs, "/file") == seen == (b"new" if landed else b"old")


@pytest.mark.parametrize("half_done", [False, True])
def test_the_next_sync_settles_an_unknown_swap(half_done):
    machine = Machine()
    machine.half_done = half_done
    with machine.create() as fs:
        write(fs, "/first", b"1")
        machine.before = lambda call: TimeoutError() if call == "swap" else None
        with pytest.raises(besfs.HostError):
            fs.sync()
        machine.before = lambda call: None
        write(fs, "/second", b"2")
        fs.sync()
        with machine.after_power_cut("drop").open() as survivor:
            assert sorted(survivor.os.listdir("/")) == ["first", "second"]


def test_a_torn_anchor_write_leaves_the_old_value_or_the_new(tmp_path, tally):
    path, values = tmp_path / "anchor", [noise(count, 144) for count in range(4)]
    FileAnchor(path).swap(None, values[0])
    for old, new in itertools.pairwise(values):
        before = path.read_bytes()
        assert FileAnchor(path).swap(old, new)
        after = path.read_bytes()
        changed = [at for at in range(len(after)) if before[at] != after[at]]
        block = changed[0] // 4096 * 4096
        tears = [after[:at] + before[at:] for at in changed]
        tears += [before[:at] + after[at:] for at in changed]
        tears.append(before[:block] + noise(0, 4096) + before[block + 4096 :])
        with open(path, "r+b", buffering=0) as file:
            for torn in tears:
                os.pwrite(file.fileno(), torn, 0)
                value = FileAnchor(path).read()
                tally.count("crash: torn anchor writes", value in (old, new), value)
        assert FileAnchor(path).swap(old, new) and FileAnchor(path).read() == new


def test_a_value_that_may_be_unsynced_is_synced_before_its_predecessor_is_overwritten(tmp_path):
    calls = []

    def hook(name, real, *arguments):
        calls.append(name)
        return real(*arguments)

    FileAnchor(tmp_path / "anchor").swap(None, b"0")
    anchor = FileAnchor(tmp_path / "anchor")
    with system_calls(hook):
        anchor.swap(b"0", b"1")
        anchor.swap(b"1", b"2")
    expected = ["fdatasync", "fsync", "pwrite", "fdatasync", "pwrite", "fdatasync"]
    assert [name for name in calls if name in expected] == expected


def test_a_commit_reaches_the_disk_before_the_anchor_moves(tmp_path):
    place, calls = Directory(tmp_path), []

    def hook(name, real, *arguments):
        if name in ("pwrite", "fsync", "fdatasync"):
            target = os.path.basename(os.readlink(f"/proc/self/fd/{arguments[0]}"))
            calls.append(f"{name} {target.split('-')[0]}")
        return real(*arguments)

    place.create().close()
    with place.open() as fs, system_calls(hook):
        fs.os.mkdir("/dir")
        fs.sync()
    assert calls == [
        *("pwrite segment", "fdatasync segment", "fsync store"),
        *("pwrite anchor", "fdatasync anchor"),
    ]


def test_an_anchor_ruined_while_the_volume_is_open_is_a_refusal(site):
    with site.create(commit_interval=None) as fs:
        whole = site.anchor.read_bytes()
        site.anchor.write_bytes(b"ruined")
        fs.os.mkdir("/dir")
        with pytest.raises(besfs.HostError, match="not a BesFS anchor"):
            fs.sync()
        site.anchor.write_bytes(whole)
    with site.open() as fs:
        assert fs.os.listdir("/") == ["dir"]
