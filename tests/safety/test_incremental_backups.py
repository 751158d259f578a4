"""`besfs.backup` copies one whole commit, sends what is lacking, and never harms what is there."""

import errno
import itertools
import shutil
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

import besfs
from besfs._volume.paging import SMALLEST_CACHE
from tests.formats import freeze, test_frozen
from tests.support.machine import SMALL, File, Machine
from tests.support.sessions import adopt, digest, names, put
from tests.support.tampering import KEY
from tests.support.trees import noise, read_tree, write

WRITE_ONCE = SMALL._replace(append_after_sync=False)


@pytest.fixture
def source():
    machine = Machine()
    machine.create().close()
    with machine.open(cache_size=SMALLEST_CACHE) as fs:
        for number in range(20):
            write(fs, f"/{number}", noise(number, 9_000))
            if number == 10:
                fs.snapshots.create("half")
        fs.os.unlink("/0")
    return machine


def back_up(source, target):
    """Gives the commit and the bytes sent."""
    sent = []
    where = {"anchor": source.anchor, "destination_anchor": target.anchor}
    return besfs.backup(source, target, key=KEY, progress=sent.append, **where), sum(sent)


def content(machine, **options):
    with machine.open(read_only=True, **options) as fs:
        assert fs.verify().ok
        trees = {"": read_tree(fs)}
        for one in fs.snapshots.list():
            with machine.open(snapshot=one.name, **options) as snapshot:
                trees[one.name] = read_tree(snapshot)
        return trees


def test_a_backup_has_an_anchor_and_opens_by_its_digest_alone(source):
    target = Machine()
    commit, _ = back_up(source, target)
    assert commit.digest == digest(source) == digest(target)
    assert content(target) == content(source)
    target.anchor.value = None
    assert content(target, expect=commit.digest) == content(source)
    adopt(target, expect=commit.digest)
    put(target, "restored")
    assert "restored" in names(target)


@pytest.mark.parametrize("profile", [SMALL, WRITE_ONCE])
def test_later_ones_send_the_change_and_drop_what_is_dead(source, profile):
    target = Machine(profile)
    back_up(source, target)
    assert back_up(source, target)[1] == 0
    with source.open() as fs:
        fs.compact()
        back_up(source, target)
        for number in range(6):  # to a segment that goes on growing
            write(fs, "/log", noise(number, 500))
            fs.sync()
            assert back_up(source, target)[1] < 30_000
            target.open().close()
            assert content(target) == content(source)
        old = target.copy()
        fs.snapshots.remove("half")
        fs.keys.rotate()
    back_up(source, target)
    assert content(target) == content(source) and not set(old.files) & set(target.files)
    target.files = old.files
    with pytest.raises(besfs.RollbackError):
        target.open(read_only=True)


def test_a_backup_in_parts_can_be_written_to_and_cleaned(source):
    target = Machine()
    with source.open() as fs:
        for number in range(3):
            write(fs, f"/log{number}", noise(number, 500))
            fs.sync()
            back_up(source, target)
    assert any("+" in name for name in target.files)
    with target.open() as fs:
        fs.snapshots.remove("half")
        fs.compact()
        assert fs.verify().ok and not fs.info().strays
    assert not any("+" in name for name in target.files)


def test_a_writer_that_cleans_at_any_call(source, tally):
    def check(point):
        machine, target, calls = source.copy(), Machine(), itertools.count()
        with machine.open() as writer:

            def before(call):
                if next(calls) == point:
                    write(writer, "/1", noise(point, 9_000))
                    writer.snapshots.remove("half")
                    writer.compact()

            allowed = [content(machine)]
            machine.before = before
            back_up(machine, target)
            machine.before = lambda call: None
        assert content(target) in [*allowed, content(machine)]

    calls = []
    source.before = calls.append
    back_up(source, Machine())
    for point in range(0, len(calls), 3):
        tally.attempt("backups: beside a writer", point, check, point)


@pytest.mark.parametrize("is_first", [True, False])
def test_a_power_cut_at_every_call(source, is_first, tally):
    def check(target):
        if earlier:
            assert content(target) in (earlier, wanted)
        sent.append(back_up(source, target)[1])
        assert content(target.after_power_cut("drop")) == wanted

    target, earlier, moments, sent = Machine(), None, [], []
    with source.open() as fs:
        write(fs, "/log", b"first")
        fs.sync()
        if not is_first:
            back_up(source, target)
            earlier = content(target)
        write(fs, "/log", b"second")
        fs.snapshots.create("more")
        write(fs, "/large", noise(0, 100_000))
        fs.sync()
        target.before = lambda call: None if call == "read" else moments.append(target.copy())
        back_up(source, target)
        wanted = content(source)
        for index, moment in enumerate(moments):
            for fate in "keep", Random(index):
                tally.attempt("backups: power cuts", index, check, moment.after_power_cut(fate))
    assert sent[-1] == 0 and any(0 < count < sent[0] for count in sent)


def test_damage_in_the_store_never_reaches_the_backup(source, tally):
    def check(name, offset):
        machine, copy = source.copy(), target.copy()
        data = bytearray(machine.files[name].data)
        data[offset] ^= 1
        machine.files[name] = replace(machine.files[name], data=bytes(data))
        try:
            back_up(machine, copy)
        except besfs.IntegrityError:
            assert content(copy) == earlier
            back_up(source, copy)
        with copy.open(read_only=True) as fs:
            report = fs.verify()
            assert not report.damaged and not report.damaged_snapshots
            assert read_tree(fs) == wanted

    target = Machine()
    back_up(source, target)
    earlier = content(target)
    put(source, "later", 30_000)
    wanted = content(source)[""]
    for name, size in source.list().items():
        for offset in range(0, size, 20_000 if name in target.files else 1_500):
            tally.attempt("backups: damaged stores", (name, offset), check, name, offset)


def test_a_full_destination_keeps_the_earlier_backup(source):
    target = Machine()
    back_up(source, target)
    earlier = content(target)
    put(source, "later", 100_000)
    target.half_done = True
    target.before = lambda call: OSError(errno.ENOSPC, "full") if call == "append" else None
    with pytest.raises(besfs.HostError):
        back_up(source, target)
    target.before = lambda call: None
    assert content(target) == earlier
    back_up(source, target)
    assert content(target) == content(source)


def test_what_a_destination_may_not_be(source):
    def used(change):
        target = Machine()
        back_up(source, target)
        change(target)
        return target

    def through_another_anchor(target):
        anchor = target.anchor.value
        put(target, "theirs")
        target.anchor.value = anchor

    def cleaned_through_another_anchor(target):
        anchor = target.anchor.value
        with target.open() as fs:
            write(fs, "/theirs", b"x")
            fs.compact()
        target.anchor.value = anchor

    other = Machine()
    other.create().close()
    targets = [
        other,
        source,
        used(lambda target: put(target, "theirs")),
        used(through_another_anchor),
        used(cleaned_through_another_anchor),
        used(lambda target: target.files.update({"notes.txt": File(b"")})),
        used(lambda target: setattr(target.anchor, "value", None)),
    ]
    for target in targets:
        before = dict(target.files), target.anchor.value
        with pytest.raises(besfs.VolumeExistsError, match="cannot back up there"):
            back_up(source, target)
        assert (target.files, target.anchor.value) == before


def test_a_volume_of_format_1(tmp_path):
    folder = shutil.copytree(Path(freeze.__file__).with_name("format-1"), tmp_path / "volume")
    where = {"key": freeze.KEY, "anchor": folder / "anchor"}
    for format in 1, 2:
        besfs.backup(folder / "store", tmp_path / "backup", **where)
        with besfs.open(tmp_path / "backup", key=freeze.KEY, read_only=True) as fs:
            test_frozen.check(fs)
            assert fs.info().format == format
        besfs.open(folder / "store", **where).close()
