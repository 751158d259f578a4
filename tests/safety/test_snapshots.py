"""A snapshot shows the state at its making until it is removed, whatever happens meanwhile."""

import errno
import os
from random import Random

import pytest

import besfs
from besfs._volume.paging import SMALLEST_CACHE
from tests.support.machine import File
from tests.support.trees import noise, read, read_tree, write

MIB = 1 << 20


def size(machine):
    return sum(machine.list().values())


def listed(fs):
    return [one.name for one in fs.snapshots.list()]


@pytest.mark.parametrize("seed", range(3))
def test_snapshots_outlast_writing_cleaning_restoring_and_crashes(machine, seed):
    random, kept = Random(seed), {}
    cache = {"cache_size": SMALLEST_CACHE << 15 * (seed == 0)}
    fs = machine.open(**cache)
    for step in range(250):
        write(fs, f"/{random.randrange(30)}", noise(step, random.choice([10, 3000, 40_000])))
        match random.randrange(25):
            case 0 | 1 | 2:
                kept[str(step)] = read_tree(fs)
                fs.snapshots.create(str(step))
            case 3 if kept:
                fs.snapshots.remove(name := random.choice(sorted(kept)))
                del kept[name]
            case 4 if kept:
                fs.snapshots.restore(name := random.choice(sorted(kept)))
                assert read_tree(fs) == kept[name]
            case 5:
                fs.compact()
            case 6:
                machine = machine.after_power_cut(random)
                fs._volume.abandon()
                fs = machine.open(**cache)
    assert listed(fs) == list(kept) and fs.verify().ok
    for name, tree in kept.items():
        with machine.open(snapshot=name, **cache) as snapshot:
            assert snapshot.read_only and read_tree(snapshot) == tree and snapshot.verify().ok
        fs.snapshots.remove(name)
    fs.compact()
    assert size(machine) - fs.info().stray_bytes < 1.05 * fs.info().live_bytes + MIB
    fs.close()


def test_a_reader_is_overtaken_only_by_the_removal(machine):
    with machine.open() as writer:
        writer.snapshots.create("kept")
        with machine.open(snapshot="kept") as reader, machine.open(snapshot="kept") as uncached:
            writer.os.unlink("start")
            writer.keys.add(key=noise(0, 32))
            writer.compact()
            assert read(reader, "start") == noise("start", 100_000) and reader.verify().ok
            writer.snapshots.remove("kept")
            with pytest.raises(besfs.OvertakenError):
                read(uncached, "start")


def test_lost_data_of_a_snapshot_is_an_alarm_and_verify_names_it(machine):
    pages = max(machine.files, key=lambda name: len(machine.files[name].data))
    with machine.open() as writer:
        writer.snapshots.create("hurt")
        writer.os.unlink("start")
        writer.compact()
        writer.snapshots.create("whole")
        machine.files[pages] = File(b"")
        report = writer.verify()
        assert not report.ok and report.damaged_snapshots == ("hurt",) and not report.damaged
        with pytest.raises(besfs.IntegrityError), machine.open(snapshot="hurt") as reader:
            writer.os.utime("/")
            writer.sync()
            read(reader, "start")


def test_the_storage_can_neither_drop_one_nor_bring_one_back(machine):
    for change in "create", "remove":
        before = dict(machine.files)
        with machine.open() as fs:
            getattr(fs.snapshots, change)("one")
        older = machine.copy()
        older.files = before
        with pytest.raises(besfs.RollbackError):
            older.open(read_only=True)
        machine.files |= before
    with pytest.raises(FileNotFoundError):
        machine.open(snapshot="one")


def test_the_list_says_what_removing_frees(machine):
    with machine.open() as fs:
        write(fs, "large", noise(0, MIB))
        made = fs.snapshots.create("é 1")
        fs.os.unlink("large")
        fs.compact()
        (found,) = fs.snapshots.list()
        before = size(machine)
        assert (found.name, found.digest, found.time_ns) == ("é 1", made.digest, made.time_ns)
        fs.snapshots.remove("é 1")
        fs.compact()
        assert MIB < found.own_bytes and 0.9 < (before - size(machine)) / found.own_bytes < 1.1


def test_rolling_snapshots_do_not_keep_everything(machine):
    with machine.open() as fs:
        for step in range(60):
            write(fs, "large", noise(step, 200_000))
            fs.snapshots.create(str(step))
            if step >= 3:
                fs.snapshots.remove(str(step - 3))
    assert size(machine) < 2.5 * MIB


def test_a_commit_is_no_larger_for_many_snapshots(machine):
    def cost(fs):
        fs.os.utime("/")
        fs.sync()
        before = fs._volume.env.appended
        fs.os.utime("/")
        fs.sync()
        return fs._volume.env.appended - before

    with machine.open() as fs:
        plain = cost(fs)
        for step in range(200):
            fs.snapshots.create(str(step))
        assert min(cost(fs), cost(fs)) < 1.05 * plain


def test_what_is_refused(machine):
    with machine.open() as fs:
        fs.snapshots.create("one")
        with pytest.raises(FileExistsError):
            fs.snapshots.create("one")
        for name in "", "a\nb", "n" * 256:
            with pytest.raises(ValueError, match="name"):
                fs.snapshots.create(name)
        for call in fs.snapshots.remove, fs.snapshots.restore:
            with pytest.raises(FileNotFoundError):
                call("two")
        with pytest.raises(besfs.BusyError, match="remove them: one"):
            fs.keys.rotate()
        fd = fs.os.open("start", os.O_RDONLY)
        with pytest.raises(besfs.BusyError, match="files are open"):
            fs.snapshots.restore("one")
        assert fs.os.read(fd, 10) and listed(fs) == ["one"]
    with machine.open(read_only=True) as fs, pytest.raises(OSError) as raised:
        fs.snapshots.create("two")
    assert raised.value.errno == errno.EROFS


def test_a_restore_gives_no_id_a_second_time(machine):
    with machine.open() as fs:
        fs.snapshots.create("one")
        write(fs, "later", b"")
        used = fs.os.stat("later").st_ino
        fs.snapshots.restore("one")
        write(fs, "again", b"")
        assert fs.os.stat("again").st_ino > used
