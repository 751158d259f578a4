"""Stores that lag, time out, will not delete, or cannot be written to."""

import ctypes
import errno
import os

import pytest

import besfs
from tests.support.directories import wait
from tests.support.habits import LateDeletes, LateUploads, NoDeletes, ReadOnly, Stale, as_a
from tests.support.machine import File, Machine
from tests.support.sessions import names, put
from tests.support.trees import noise, read, write
from tests.support.workloads import SECOND_KEY, WORKLOADS, History


def heard(caplog):
    said = caplog.text
    caplog.clear()
    return said


class OneLife(Machine):
    def delete(self, name):
        super().delete(name)
        self.gone = {name, *getattr(self, "gone", ())}

    def append(self, name, offset, data):
        assert name not in getattr(self, "gone", ()), "a late delete would take it"
        super().append(name, offset, data)


@pytest.mark.parametrize("workload", WORKLOADS)
def test_no_name_is_written_after_it_was_deleted(workload):
    machine = OneLife()
    History(machine).run(workload)
    key = SECOND_KEY if workload.__name__ == "key_change" else None
    machine.files[min(machine.files)] = File(b"a damaged header")
    with machine.open(*filter(None, [key])) as fs:
        assert fs.verify().ok
    assert sum(name.startswith("header") for name in machine.files) == 2


def test_deletes_that_time_out_are_repeated_without_a_word(machine):
    late = as_a(LateDeletes, machine)
    with late.open() as fs:
        fs.keys.add(key=SECOND_KEY)
        fs.keys.rotate(keys=[SECOND_KEY])
    assert names(late) == ["start"] and not set(machine.files) & set(late.files)


def test_a_failed_upload_halts_nothing(machine):
    store = as_a(LateUploads, machine)
    with store.open() as fs:
        store.before = lambda call: OSError(errno.EIO, "away") if call == "deliver" else None
        for name in "abc":
            write(fs, name, noise(name, 90_000))
            with pytest.raises(besfs.HostError, match="away"):
                fs.sync()
        assert read(fs, "a") == noise("a", 90_000)
        store.before, store.times_out = lambda call: None, lambda name, file: None
    assert names(store.after_power_cut("drop")) == ["a", "b", "c", "start"]


def test_refused_deletes_are_reported_once_and_asked_for_less_and_less(machine, caplog):
    store, calls = as_a(NoDeletes, machine), []
    with store.open() as fs:
        fs.os.unlink("start")
        fs.compact()
        dead = fs.info().undeleted
        store.before = calls.append
        for number in range(60):
            fs.os.mkdir(str(number))
            fs.sync()
        assert calls.count("delete") < 8 * len(fs.info().undeleted)
    assert dead and heard(caplog).count("refuses to delete") == 1
    store = as_a(Machine, store)
    store.open().close()
    assert not set(dead) & set(store.files)


def test_deletes_that_keep_failing_in_any_way_are_reported(machine, caplog):
    machine.before = lambda call: OSError(errno.EIO, "no") if call == "delete" else None
    with machine.open() as fs:
        fs.compact()
        fs.compact()
    assert "refuses to delete" in heard(caplog)


@pytest.mark.parametrize("kept", ["header", "segment"])
def test_a_rotation_fails_while_the_old_key_can_read(machine, kept, caplog):
    def delete(name):
        if name.startswith(kept):
            raise PermissionError(errno.EACCES, "denied")
        Machine.delete(machine, name)

    old, machine.delete = set(machine.files), delete
    with machine.open() as fs:
        with pytest.raises(besfs.HostError, match="new key is in force.*refused to delete"):
            fs.keys.rotate()
        write(fs, "later", b"")
    del machine.delete
    with machine.open() as fs:
        fs.compact()
    assert names(machine) == ["later", "start"] and not old & set(machine.files)
    assert "refuses to delete" in heard(caplog)


def test_a_store_that_can_only_be_read_opens_read_only(machine, caplog):
    media = as_a(ReadOnly, machine)
    with media.open() as fs:
        assert fs.read_only and "opened read-only" in heard(caplog)
        with pytest.raises(OSError) as raised:
            write(fs, "more", b"")
        assert raised.value.errno == errno.EROFS and fs.verify().ok
    assert media.anchor.value == machine.anchor.value


@pytest.mark.parametrize("number", [errno.EROFS, errno.EACCES])
def test_a_store_that_turns_read_only_takes_no_more_data(machine, number):
    with machine.open() as fs:
        write(fs, "before", b"data")
        machine.before = lambda call: OSError(number, "no") if call == "append" else None
        for call in (fs.sync, lambda: write(fs, "after", b"data"), lambda: fs.os.mkdir("dir")):
            with pytest.raises(besfs.HostError):
                call()
        machine.before = lambda call: None
        write(fs, "again", b"data")
    assert names(machine) == ["again", "before", "start"]


def test_a_stale_view_is_refreshed_and_no_alarm(machine):
    for name in machine.files:
        second = as_a(Stale, machine)
        second.lagging = name
        with second.open() as fs:
            assert read(fs, "start") == noise("start", 100_000)


def test_lag_is_named_before_adopt_is(machine):
    files = dict(machine.files)
    put(machine, "newest")
    machine.files = files
    with pytest.raises(besfs.RollbackError, match="lag.*besfs adopt"):
        machine.open()


def test_a_child_that_no_hook_saw_leaves_the_store_alone(machine):
    with machine.open() as fs:
        write(fs, "pending", noise(0, 100_000))
        if (child := ctypes.PyDLL(None).fork()) == 0:
            machine.before = lambda call: os._exit(2) if "read" not in call else None
            try:
                with pytest.raises(besfs.UnusableError):
                    fs.compact()
                fs.close()
                os._exit(0)
            finally:
                os._exit(1)
        assert wait(child) == 0
