"""The power fails before every host and anchor call, and again during recovery."""

from contextlib import suppress
from random import Random

import pytest

import besfs
from tests.support.habits import HABITS, Cramped
from tests.support.machine import SMALL, Machine
from tests.support.tampering import KEY
from tests.support.trees import noise, write
from tests.support.workloads import (
    EMPTY,
    WORKLOADS,
    History,
    check_recovery,
    create,
    many_files,
    observe,
    snapshots,
)

PROFILES = {"appending": SMALL, "write-once": SMALL._replace(append_after_sync=False)}


def moments(machine, work, note=lambda: None):
    """The machine as it is before each call that `work` makes, and at the end."""
    found = []
    machine.before = lambda call: found.append((call, machine.copy(), note()))
    work()
    machine.before("nothing")
    machine.before = lambda call: None
    return found


def cuts(machine, workload):
    history = History(machine)
    return moments(machine, lambda: history.run(workload), lambda: history.allowed)


def recover(machine):
    try:
        machine.open().close()
    except besfs.NoVolumeError:
        machine.create().close()
    except besfs.WrongKeyError:
        machine.open(noise("second key", 32)).close()


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("workload", WORKLOADS)
def test_a_cut_leaves_a_prefix_that_includes_the_last_commit(workload, profile, tally):
    for index, (call, machine, allowed) in enumerate(cuts(Machine(PROFILES[profile]), workload)):
        for fate in ("keep", "drop", Random(index), Random(-index - 1)):
            survivor = machine.after_power_cut(fate)
            tally.attempt(
                "crash: power cuts", (index, call, fate), check_recovery, survivor, allowed
            )


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("workload", WORKLOADS)
def test_so_does_a_cut_of_an_odd_store(workload, habit, tally, caplog):
    for index, (call, machine, allowed) in enumerate(cuts(habit(), workload)):
        survivor = machine.after_power_cut(("keep", "drop", Random(index))[index % 3])
        tally.attempt("odd stores: power cuts", (index, call), check_recovery, survivor, allowed)
    caplog.clear()  # of refused deletes


@pytest.mark.parametrize("workload", [many_files, snapshots])
def test_so_does_a_cut_under_the_smallest_cache(workload, tally):
    found = [cut for cut in cuts(Cramped(), workload) if cut[0] != "read"]
    for index, (call, machine, allowed) in enumerate(found):
        survivor = machine.after_power_cut(("keep", "drop", Random(index))[index % 3])
        tally.attempt(
            "smallest cache: power cuts", (index, call), check_recovery, survivor, allowed
        )


@pytest.mark.parametrize("workload", WORKLOADS)
def test_a_second_cut_during_recovery_changes_nothing(workload, tally):
    for index, (_, machine, _) in enumerate(cuts(Machine(), workload)):
        fate = Random(index)
        survivor = machine.after_power_cut(fate if index % 2 else "keep")
        state = observe(survivor.copy())
        allowed = [state] if state else [None, EMPTY]
        previous = None
        for step, (call, again, _) in enumerate(moments(survivor, lambda s=survivor: recover(s))):
            disk = (again.files, again.anchor.value)
            if disk != previous:  # After a mere read there is nothing new to cut.
                kind, case = "crash: power cuts during recovery", (index, step, call)
                tally.attempt(kind, case, check_recovery, again.after_power_cut(fate), allowed)
            previous = disk


def test_a_cut_during_adopt_leaves_a_store_that_can_be_adopted(tally):
    def adopt(machine):
        besfs.adopt(machine, key=KEY, anchor=machine.anchor, confirm=lambda commit: True)

    def check_adoptable(machine):
        if machine.anchor.value is None:
            adopt(machine)
        assert observe(machine) == history.now

    history = History(Machine())
    history.run(create)
    history.place.anchor.value = None
    for index, (call, machine, _) in enumerate(
        moments(history.place, lambda: adopt(history.place))
    ):
        for fate in ("keep", "drop", Random(index)):
            survivor = machine.after_power_cut(fate)
            tally.attempt("crash: power cuts", (index, call), check_adoptable, survivor)


def test_the_model_exposes_a_disk_that_ignores_syncs():
    machine = Machine()
    machine.sync = lambda name: None
    _, at_the_end, allowed = cuts(machine, create)[-1]
    with pytest.raises(besfs.IntegrityError):
        check_recovery(at_the_end.after_power_cut("drop"), allowed)


def test_the_record_exposes_a_lost_commit():
    found = cuts(Machine(), create)
    last_swap = [machine for call, machine, _ in found if call == "swap"][-1]
    with pytest.raises(AssertionError):
        check_recovery(last_swap, found[-1][2])


def test_a_file_that_was_unlinked_but_open_gives_its_room_back():
    machine = Machine()
    with machine.create() as fs:
        write(fs, "/temporary", noise(0, 1 << 20))
        fs.os.open("/temporary", 0)
        fs.os.unlink("/temporary")
        fs.sync()
        survivor = machine.after_power_cut("drop")
    assert sum(survivor.list().values()) > 1 << 20
    with survivor.open() as fs:
        assert (fs.info().files, fs.info().live_bytes) == (0, 0)
    assert sum(survivor.list().values()) < 64 << 10


def test_an_unfinished_init_never_clears_a_store_that_was_used_since():
    machine = [m for call, m, _ in cuts(Machine(), create) if call == "swap"][1]
    pending = machine.anchor.value
    besfs.adopt(machine, key=KEY, anchor=machine.anchor, confirm=lambda commit: True)
    with machine.open() as fs:
        write(fs, "/precious", b"data")
        fs.compact()
    machine.anchor.value, files = pending, dict(machine.files)
    with suppress(besfs.VolumeExistsError):
        machine.create().close()
    assert machine.files == files
