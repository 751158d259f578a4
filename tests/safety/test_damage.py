"""Damage is found, named, confined to the files it touches, and can be removed."""

import errno
import os

import pytest

import besfs
from besfs._monitor.primitives import unpack
from besfs._monitor.values import LENGTHS, OFFSETS
from besfs._volume.names import segment_name
from tests.support.machine import File, Machine
from tests.support.tampering import BLOCK
from tests.support.trees import noise, read, write

SIZES = [1, 100, 4096, 5000, 0, 30_000, 70, 9000, 20_000, 3]
FILES = {f"/{index}": noise(index, size) for index, size in enumerate(SIZES)}


def closed_volume(compacted=False):
    machine = Machine()
    machine.create().close()
    for start in (0, 4, 8):
        with machine.open() as fs:
            for path in list(FILES)[start : start + 4]:
                write(fs, path, FILES[path])
            if compacted:
                fs.compact()
    return machine


def owners(machine):
    """For each block of the store, the paths with bytes in it."""
    found = {}
    with machine.open(read_only=True) as fs:
        state = fs._volume.state
        for path in FILES:
            for packed in state.maps[fs.os.stat(path).st_ino].values():
                for pointer in unpack(packed):
                    number, offset = divmod(pointer // LENGTHS, OFFSETS)
                    name = segment_name(state.segments[number])
                    for at in (offset, offset + BLOCK, offset + pointer % LENGTHS - 1):
                        if at < offset + pointer % LENGTHS:
                            found.setdefault((name, at // BLOCK), set()).add(path)
    return found


def overwrite_block(machine, name, block):
    data = machine.files[name].data
    start, end = block * BLOCK, (block + 1) * BLOCK
    data = data[:start] + bytes(byte ^ 0xFF for byte in data[start:end]) + data[end:]
    machine.files[name] = File(data, len(data), True)


def make_block_unreadable(machine, name, block):
    def read(asked, offset, size, honest=machine.read):
        file = machine.files.get(asked)
        within = offset < (block + 1) * BLOCK and block * BLOCK < offset + size
        if asked == name and within and file is bad:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return honest(asked, offset, size)

    bad = machine.files[name]
    machine.read = read


def check_confined(machine, lost):
    with machine.open(salvage=True) as fs:
        report = fs.verify()
        assert {*report.damaged, *report.unreadable} == lost
        for path, data in FILES.items():
            if path in lost:
                with pytest.raises((besfs.IntegrityError, besfs.HostError)):
                    read(fs, path)
            else:
                assert read(fs, path) == data
    with machine.open() as fs:
        for path in lost:
            fs.os.unlink(path)
    with machine.open(read_only=True) as fs:
        assert fs.verify().ok
        assert all(read(fs, path) == FILES[path] for path in FILES.keys() - lost)


@pytest.mark.parametrize("compacted", [False, True])
@pytest.mark.parametrize("damage", [overwrite_block, make_block_unreadable])
def test_one_bad_block_costs_only_the_files_with_bytes_in_it(damage, compacted, tally):
    whole = closed_volume(compacted)
    paths = owners(whole)
    for name, size in whole.list().items():
        for block in range(-(-size // BLOCK)):
            machine = whole.copy()
            damage(machine, name, block)
            lost = paths.get((name, block), set())
            tally.attempt("damage: single blocks", (name, block), check_confined, machine, lost)


def damage_file(machine, path, damage=overwrite_block):
    damage(machine, *next(place for place, paths in owners(machine).items() if paths == {path}))


def test_verify_names_every_name_of_a_damaged_file_and_leaves_the_volume_in_service():
    machine = closed_volume()
    damage_file(machine, "/5")
    with machine.open() as fs:
        fs.os.mkdir("/dir")
        fs.os.link("/5", "/dir/second")
        fs.os.chmod("/dir", 0)
        report = fs.verify()
        assert (report.damaged, report.files, report.size) == (
            ("/5", "/dir/second"),
            len(FILES),
            sum(SIZES),
        )
        assert read(fs, "/8") == FILES["/8"]


def test_verify_works_after_an_alarm():
    machine = closed_volume()
    damage_file(machine, "/5")
    with machine.open() as fs:
        with pytest.raises(besfs.IntegrityError):
            read(fs, "/5")
        assert fs.verify().damaged == ("/5",)
        with pytest.raises(besfs.IntegrityError):
            read(fs, "/8")


def test_a_damaged_file_can_be_written_afresh():
    machine = closed_volume()
    damage_file(machine, "/5")
    with machine.open() as fs:
        write(fs, "/5", b"restored")
        assert fs.verify().ok


def test_salvage_writes_nothing():
    machine = closed_volume()
    damage_file(machine, "/5")
    before = dict(machine.files), machine.anchor.value
    with machine.open(salvage=True) as fs, pytest.raises(OSError) as raised:
        fs.os.unlink("/5")
    assert raised.value.errno == errno.EROFS
    assert (machine.files, machine.anchor.value) == before


@pytest.mark.parametrize("kind", ["header", "segment"])
def test_a_bad_spare_is_reported_and_the_next_writer_mends_it(kind):
    machine = closed_volume()
    name = max(name for name in machine.files if name.startswith(kind))
    overwrite_block(machine, name, (machine.list()[name] - 1) // BLOCK)
    with machine.open(read_only=True) as fs:
        report = fs.verify()
        assert report.metadata_damaged and not report.damaged
    with machine.open() as fs:
        assert fs.verify().ok


def test_a_writer_mends_records_that_verify_finds_lost():
    machine = Machine()
    with machine.create() as fs:
        fs.os.mkdir("/dir")
        fs.sync()
        name = max(machine.files)
        for block in range(3):
            overwrite_block(machine, name, block)
        assert fs.verify().metadata_damaged
    with machine.open(read_only=True) as fs:
        assert fs.verify().ok and fs.os.listdir("/") == ["dir"]


@pytest.mark.parametrize("damage", [overwrite_block, make_block_unreadable])
def test_cleaning_goes_on_around_damage(damage):
    machine = closed_volume()
    damage_file(machine, "/7", damage)
    with machine.open() as fs:
        for path in FILES.keys() - {"/7"}:
            fs.os.unlink(path)
        for count in range(100):
            write(fs, "/busy", noise(count, 30_000))
            write(fs, f"/kept {count // 10}", noise(count, 100))
            fs.sync()
        assert sum(machine.list().values()) < 400_000
        report = fs.verify()
        assert report.damaged + report.unreadable == ("/7",)


def test_rotation_refuses_to_drop_a_damaged_page_in_silence():
    machine = closed_volume()
    damage_file(machine, "/5")
    with machine.open() as fs, pytest.raises(besfs.IntegrityError):
        fs.keys.rotate()
    check_confined(machine, {"/5"})


def test_verify_looks_past_a_hosts_cache():
    machine = closed_volume()
    machine.refresh = lambda: damage_file(machine, "/5")
    with machine.open() as fs:
        assert fs.verify().damaged == ("/5",)


@pytest.mark.parametrize("harm", [overwrite_block, make_block_unreadable])
def test_one_bad_block_of_the_tree_costs_nothing(harm, tally):
    whole, names = Machine(), sorted(map(str, range(600)))
    with whole.create() as fs:
        for name in names:
            fs.os.mknod(name)
    with whole.open(read_only=True) as fs:
        sizes = fs._volume.state.block_bytes
    segment = segment_name(max(sizes, key=sizes.get))

    def check(machine):
        with machine.open(cache_size=1 << 16) as fs:
            assert fs.os.listdir() == names
            fs.compact()
            assert fs.verify().ok

    for block in range(0, len(whole.files[segment].data) // BLOCK, 3):
        machine = whole.copy()
        harm(machine, segment, block)
        tally.attempt("damage: single blocks", block, check, machine)
