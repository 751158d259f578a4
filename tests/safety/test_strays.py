"""A writer deletes what its own history is done with, and nothing else."""

import itertools
import shutil
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest

import besfs
from tests.formats import freeze
from tests.support.machine import File
from tests.support.sessions import adopt, crash_before_swap, digest, names, put
from tests.support.trees import noise, read, write
from tests.support.workloads import SECOND_KEY

WORK = {
    "a write": lambda fs: None,
    "a compaction": lambda fs: fs.compact(),
    "a new key": lambda fs: fs.keys.add(key=noise(len(fs.keys.list()), 32)),
    "a rotation": lambda fs: fs.keys.rotate(drop_others=True),
}


def strays(machine):
    with machine.open(read_only=True) as fs:
        found = fs.info().strays
        assert found == fs.verify().strays
        return set(found)


def work_on(machine, name, count, work):
    for number in range(count):
        with machine.open() as fs:
            write(fs, f"/{name}{number}", noise(name, 70_000))
            WORK[work](fs)


def check_fork(start, adopted, ours, theirs):
    laptop, desktop = start.copy(), start.copy()
    if adopted:
        adopt(desktop)
    work_on(laptop, "laptop", *ours)
    work_on(desktop, "desktop", *theirs)
    wanted, held = digest(desktop), names(desktop)
    laptop.files |= desktop.files
    merged, anchor = dict(laptop.files), laptop.anchor.value
    with pytest.raises(besfs.IntegrityError, match=f"another machine.*--expect {wanted}"):
        laptop.open()
    assert (laptop.files, laptop.anchor.value) == (merged, anchor)
    with laptop.open(read_only=True) as fs:
        report = fs.verify()
        assert not report.ok and report.rival.digest == wanted and report.strays
    adopt(laptop, expect=digest(laptop))
    put(laptop, "next")
    assert set(desktop.files) - set(start.files) <= strays(laptop)
    laptop.files |= desktop.files
    assert names(laptop, expect=wanted) == held


def test_two_machines_that_wrote_to_a_synced_folder(machine, tally):
    sessions = list(itertools.product((1, 3), WORK))
    for case in itertools.product((False, True), [(0, ""), *sessions], sessions):
        tally.attempt("evidence: forks", case, check_fork, machine, *case)


def test_a_rotation_that_dropped_our_key_elsewhere_is_kept(machine):
    with machine.open() as fs:
        fs.keys.add(key=SECOND_KEY)
    other = machine.copy()
    with other.open(SECOND_KEY) as fs:
        write(fs, "/theirs", b"work")
        fs.keys.rotate(drop_others=True)
    machine.files |= other.files
    with suppress(besfs.IntegrityError):
        with machine.open() as fs:
            fs.compact()
    assert set(other.files) <= strays(machine)


@pytest.mark.parametrize("work", WORK)
def test_work_through_a_copied_anchor_survives_the_original(machine, work):
    original = machine.anchor.value
    work_on(machine, "copy", 1, work)
    current, files = machine.anchor.value, dict(machine.files)
    machine.anchor.value = original
    with pytest.raises(besfs.IntegrityError, match="anchor is an old copy"):
        machine.open()
    with suppress(besfs.IntegrityError), machine.open(read_only=True) as fs:
        assert not fs.verify().ok
    machine.anchor.value = current
    assert machine.files == files and "copy0" in names(machine)


@pytest.mark.parametrize("size", [10, 200_000])
def test_an_anchor_that_is_left_behind_by_its_own_writer(machine, size):
    with machine.open() as fs:
        stale = machine.anchor.value
        for name in "ab":
            write(fs, name, noise(name, size))
            fs.sync()
    machine.anchor.value = stale
    with pytest.raises(besfs.IntegrityError, match="anchor is an old copy"):
        machine.open()


def test_one_commit_past_the_anchor_is_kept_as_a_stray(machine):
    crashed = crash_before_swap(machine, lambda fs: write(fs, "/past", noise(0, 200_000)))
    left = set(crashed.files) - set(machine.files)
    for number in range(3):
        put(crashed, f"later{number}")
        assert strays(crashed) == left
    with crashed.open(drop_strays=True) as fs:
        assert fs.verify().ok and "past" not in fs.os.listdir("/")
    assert not left & set(crashed.files)


def test_what_a_crashed_writer_never_committed_goes(machine):
    before = set(machine.files)
    for _ in range(6):  # Each but the last dies before it can delete.
        fs = machine.open()
        write(fs, "/lost", noise(0, 200_000))
        fs._volume.abandon()
        assert not strays(machine)
    machine.open().close()
    assert set(machine.files) == before


@pytest.mark.parametrize("openings", range(1, 8))
@pytest.mark.parametrize("committed", [False, True])
def test_an_overtaken_writer_is_not_another_history(machine, openings, committed):
    loser = machine.open()
    if committed:
        write(loser, "/first", b"")
        loser.sync()
    for _ in range(openings):
        machine.open().close()
    write(loser, "/refused", noise(0, 100_000))
    with pytest.raises(besfs.OvertakenError):
        loser.close()
    put(machine, "next")
    with machine.open() as fs:
        assert fs.verify().ok and "refused" not in fs.os.listdir("/")


def test_old_files_that_come_back_stop_no_writer(machine):
    """Not even those of writers so long gone that the history has dropped them."""
    random, ever = Random(0), {}
    for number in range(140):
        put(machine, f"{number % 5}", random.choice([10, 30_000]))
        ever |= machine.files
    with machine.open() as fs:
        fs.compact()
    machine.files |= ever
    with machine.open() as fs:
        assert fs.verify().ok
    assert 0 < len(strays(machine)) < len(ever) // 4


def test_planted_files_only_take_room(machine):
    segment = max(machine.files)
    planted = {f"segment-{'0' * 15}9-{'a' * 32}", f"{segment} (conflicted copy)"}
    planted.add(f"header-{'1' * 32}-{'2' * 32}-a")
    machine.files |= dict.fromkeys([*planted, "notes.txt"], File(b"planted"))
    with machine.open() as fs:
        fs.compact()
        assert fs.verify().ok and fs.info().stray_bytes == 7 * len(planted)
    assert strays(machine) == planted
    machine.open(drop_strays=True).close()
    assert not planted & set(machine.files) and "notes.txt" in machine.files
    with pytest.raises(ValueError, match="only a writer"):
        machine.open(drop_strays=True, read_only=True)


def test_a_stray_that_cannot_be_read_is_kept_and_stops_nobody(machine):
    crashed = crash_before_swap(machine, lambda fs: write(fs, "/past", noise(0, 200_000)))
    left, honest = set(crashed.files) - set(machine.files), crashed.read

    def read(name, offset, size):
        if name == max(left):
            raise OSError("a bad sector")
        return honest(name, offset, size)

    crashed.read = read
    crashed.open().close()
    assert left <= set(crashed.files)


def test_a_reader_beside_a_writer_sees_no_strays(machine):
    with machine.open(read_only=True) as reader, machine.open() as writer:
        for number in range(3):
            write(writer, f"/{number}", noise(number, 70_000))
            writer.sync()
        report = reader.verify()
        assert report.ok and not report.strays


def test_a_crash_of_the_first_release_is_no_other_history(tmp_path):
    """Its segments carry no marks. Here its anchor is one commit behind."""
    folder = shutil.copytree(Path(freeze.__file__).with_name("format-1"), tmp_path / "volume")
    where = {"store": folder / "store", "anchor": folder / "anchor", "key": freeze.KEY}
    slots = bytearray((folder / "anchor").read_bytes())
    newer = max((0, 4096), key=lambda start: slots[start + 8])
    slots[newer] ^= 1
    (folder / "anchor").write_bytes(slots)
    with besfs.open(**where, read_only=True) as fs:
        version = fs.info().commit.version
    for name in "ab":
        with besfs.open(**where) as fs:
            write(fs, name, b"data")
            assert fs.verify().ok
    with besfs.open(**where) as fs:
        assert read(fs, "a") == b"data" and version == 4
