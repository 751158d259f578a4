"""Dead space comes back while the volume is in use, and on a disk that is really full."""

import errno
import os
import shutil
import subprocess
import time
from random import Random

import pytest

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts import DirectoryHost, MemoryHost, Profile, Space
from tests.support.directories import Directory, open_descriptors
from tests.support.machine import Machine
from tests.support.tampering import KEY
from tests.support.trees import noise, read, write

MIB = 1 << 20


class MeasuredHost(MemoryHost):
    peak = 0

    @property
    def size(self):
        return sum(map(len, self.files.values()))

    def append(self, name, offset, data):
        super().append(name, offset, data)
        self.peak = max(self.peak, self.size)


@pytest.mark.parametrize(
    ("segment", "live", "piece", "writes", "sync_every"),
    [
        (16 * MIB, 32 * MIB, 64 << 10, 5_000, None),
        (16 * MIB, 4 * MIB, 4096, 8_000, 1),
        # With small segments the fixed allowance shrinks too, and the factor of two is tested.
        (MIB // 4, 16 * MIB, 4096, 24_000, None),
        (MIB // 4, 16 * MIB, 100_000, 1_500, 7),
    ],
)
def test_random_overwrites_stay_within_the_bound(segment, live, piece, writes, sync_every):
    host, anchor, chance = MeasuredHost(Profile(segment)), MemoryAnchor(), Random(0)
    model, pool = bytearray(noise(0, MIB) * (live // MIB)), noise(1, MIB)
    with besfs.create(host, key=KEY, anchor=anchor, commit_interval=None) as fs:
        fd = fs.os.open("/file", os.O_RDWR | os.O_CREAT)
        fs.os.write(fd, model)
        for count in range(writes):
            offset, start = chance.randrange(live // piece) * piece, chance.randrange(MIB - piece)
            model[offset : offset + piece] = pool[start : start + piece]
            fs.os.pwrite(fd, pool[start : start + piece], offset)
            if sync_every and count % sync_every == 0:
                fs.sync()
        assert host.peak <= 2 * live + 4 * segment
        fs.compact()
    assert host.size <= 1.05 * live + MIB
    with besfs.open(host, key=KEY, anchor=anchor) as fs:
        assert read(fs, "/file") == model


def test_compact_gives_back_the_room_of_deleted_files():
    host = MeasuredHost(Profile(MIB))
    with besfs.create(host, key=KEY, anchor=MemoryAnchor(), commit_interval=None) as fs:
        for count in range(1_000):
            write(fs, f"/{count}", bytes(30_000))
        for count in range(0, 1_000, 10):
            fs.os.unlink(f"/{count}")
        fs.compact()
        assert host.size <= 1.05 * 900 * 30_000 + MIB
        assert fs.verify().ok


def test_thousands_of_short_openings_leave_few_files():
    host, anchor, most = MemoryHost(), MemoryAnchor(), 0
    besfs.create(host, key=KEY, anchor=anchor).close()
    for count in range(2_000):
        with besfs.open(host, key=KEY, anchor=anchor, commit_interval=None) as fs:
            write(fs, f"/{count % 200}", noise(count, 500))
        most = max(most, len(host.files))
    assert most <= 40
    with besfs.open(host, key=KEY, anchor=anchor) as fs:
        assert all(read(fs, f"/{n % 200}") == noise(n, 500) for n in range(1_800, 2_000))


def test_open_descriptors_stay_bounded(tmp_path):
    place, before = Directory(tmp_path, Profile(16 << 10)), open_descriptors()
    with place.create() as fs:
        for count in range(250):
            write(fs, f"/{count}", noise(count, 12_000))
        assert fs.verify().ok
        assert len(os.listdir(place.store)) > 200
        assert open_descriptors() - before <= 100
    assert open_descriptors() == before


def test_close_waits_for_the_files_being_written_back(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "posix_fadvise", lambda *arguments: time.sleep(0.2))
    before = open_descriptors()
    with Directory(tmp_path).create() as fs:
        write(fs, "/file", bytes(300_000))
    assert len(os.listdir("/proc/self/fd")) == before


def test_a_reader_overtaken_by_cleaning_is_told_to_reopen():
    machine = Machine()
    with machine.create() as writer:
        write(writer, "/file", b"old")
        write(writer, "/seen", b"old")
        writer.sync()
        with machine.open(read_only=True) as reader, machine.open(read_only=True) as verifier:
            write(writer, "/file", b"new")
            write(writer, "/seen", b"new")
            writer.sync()
            assert read(reader, "/seen") == b"old"
            writer.compact()
            assert read(reader, "/seen") == b"old"  # from the cache
            with pytest.raises(besfs.OvertakenError, match="Reopen"):
                read(reader, "/file")
            with pytest.raises(besfs.OvertakenError):
                verifier.verify()


@pytest.mark.parametrize("change", ["compact", "rotate"])
def test_a_reader_overtaken_at_any_call_gets_no_alarm(change):
    for point in range(100):
        machine = Machine()
        with machine.create() as writer:
            write(writer, "/file", noise(0, 10_000))
            writer.sync()
            calls = iter(range(1 << 30))

            def before(call, machine=machine, writer=writer, calls=calls, point=point):
                if next(calls) == point:
                    machine.before = lambda call: None
                    writer.compact() if change == "compact" else writer.keys.rotate()

            machine.before = before
            try:
                with machine.open(read_only=True) as reader:
                    assert read(reader, "/file") == noise(0, 10_000)
                    assert reader.verify().ok
            except besfs.OvertakenError:
                pass
            if machine.before is before:
                machine.before = lambda call: None
                break
    assert 5 < point < 99


@pytest.fixture(params=[4, 24])
def small_disk(request, tmp_path):
    """A tmpfs of so many MiB. Mounting it needs root."""
    disk = tmp_path / "disk"
    disk.mkdir()
    size = f"size={request.param}m"
    subprocess.run(["mount", "-t", "tmpfs", "-o", size, "besfs-test", disk], check=True)
    yield disk
    if subprocess.run(["umount", disk]).returncode:
        subprocess.run(["umount", "--lazy", disk], check=True)
        pytest.fail("a file on the disk was left open")


def on_disk(start, disk):
    """The anchor shares the disk, which is the harder case."""
    return start(disk / "store", key=KEY, anchor=disk / "anchor", commit_interval=None)


def fill(fs, prefix, size):
    """Gives the files whose sync succeeded."""
    kept = {}
    with pytest.raises(besfs.HostError) as raised:
        for count in range(1 << 20):
            path, data = f"/{prefix}{count}", noise(count, size)
            write(fs, path, data)
            kept[path] = data
            if count % 8 == 0:
                fs.sync()
    assert raised.value.errno == errno.ENOSPC
    fs.sync()
    return kept


def take_the_rest(disk):
    with open(disk / "stranger", "ab", buffering=0) as file, pytest.raises(OSError):
        while True:
            file.write(bytes(1 << 16))


@pytest.mark.parametrize("size", [9_000, 300_000])
@pytest.mark.parametrize("crowded_out", [False, True])
def test_a_full_disk_opens_lets_files_go_and_gives_the_room_back(small_disk, size, crowded_out):
    with on_disk(besfs.create, small_disk) as fs:
        kept = fill(fs, "a", size)
    total = os.statvfs(small_disk).f_blocks * os.statvfs(small_disk).f_frsize
    assert len(kept) * size > total / 2
    if crowded_out:
        take_the_rest(small_disk)
    with on_disk(besfs.open, small_disk) as fs:
        assert all(read(fs, path) == data for path, data in kept.items())
        for path in list(kept)[::2]:  # so that no segment is simply empty
            fs.os.unlink(path)
            del kept[path]
    with on_disk(besfs.open, small_disk) as fs:
        more = fill(fs, "b", size)
        assert len(more) >= 0.7 * len(kept)
        assert all(read(fs, path) == data for path, data in (kept | more).items())
        for name in fs.os.listdir("/"):
            fs.os.unlink(name)
        fs.compact()
        assert fs.verify().ok
        assert len(fill(fs, "c", size)) >= 1.6 * len(kept)


@pytest.mark.parametrize("small_disk", [12, 200], indirect=True)
@pytest.mark.parametrize("crowded_out", [False, True])
def test_a_full_disk_of_unknown_size_can_be_emptied(small_disk, monkeypatch, crowded_out):
    monkeypatch.setattr(DirectoryHost, "space", lambda host: Space(0, 0))
    with on_disk(besfs.create, small_disk) as fs:
        kept = fill(fs, "a", 300_000)
    assert len(kept) * 300_000 > shutil.disk_usage(small_disk).total / 4
    if crowded_out:
        take_the_rest(small_disk)
    with on_disk(besfs.open, small_disk) as fs:
        for path in list(kept)[::2]:
            fs.os.unlink(path)
            del kept[path]
    with on_disk(besfs.open, small_disk) as fs:
        assert len(fill(fs, "b", 300_000)) >= 0.7 * len(kept)
        assert all(read(fs, path) == data for path, data in kept.items())


def test_a_host_with_no_limit_gets_no_reserve():
    besfs.create(host := MemoryHost(), key=KEY, anchor=MemoryAnchor()).close()
    assert not [name for name in host.list() if name.startswith("reserve-")]


def test_a_rotation_that_does_not_fit_loses_nothing(small_disk):
    with on_disk(besfs.create, small_disk) as fs:
        kept = fill(fs, "a", 100_000)
    with on_disk(besfs.open, small_disk) as fs:
        with pytest.raises(besfs.HostError) as raised:
            fs.keys.rotate()
        assert raised.value.errno == errno.ENOSPC
        assert all(read(fs, path) == data for path, data in kept.items())
        fs.os.unlink("/a0")


def test_a_store_on_a_full_disk_can_be_adopted(small_disk, tmp_path):
    with on_disk(besfs.create, small_disk) as fs:
        kept = fill(fs, "a", 100_000)
    take_the_rest(small_disk)
    options = {"key": KEY, "anchor": tmp_path / "new anchor"}
    besfs.adopt(small_disk / "store", confirm=lambda commit: True, **options)
    with besfs.open(small_disk / "store", **options) as fs:
        assert all(read(fs, path) == data for path, data in kept.items())


@pytest.mark.parametrize("small_disk", [8], indirect=True)
def test_a_disk_filled_by_metadata_alone_gives_its_room_back(small_disk):
    with on_disk(besfs.create, small_disk) as fs:
        with pytest.raises(besfs.HostError):
            for count in range(1 << 20):
                fs.os.symlink("t" * 2_000, f"/{count}")
                if count % 50 == 0:
                    fs.sync()
    take_the_rest(small_disk)
    with on_disk(besfs.open, small_disk) as fs:
        for count, name in enumerate(fs.os.listdir("/")):
            fs.os.unlink(name)
            if count % 500 == 0:
                fs.sync()
        fs.sync()
        write(fs, "/large", bytes(MIB))


def test_changes_too_large_to_commit_can_be_taken_back(small_disk):
    with on_disk(besfs.create, small_disk) as fs:
        take_the_rest(small_disk)
        names = [f"/{count:0250}" for count in range(4_000)]
        for name in names:
            fs.os.symlink("target", name)
        with pytest.raises(besfs.HostError):
            fs.sync()
        for name in names[10:]:
            fs.os.unlink(name)
    with on_disk(besfs.open, small_disk) as fs:
        assert len(fs.os.listdir("/")) == 10


def test_removing_a_snapshot_gives_a_full_disk_its_room_back(small_disk):
    with on_disk(besfs.create, small_disk) as fs:
        for number in range(30):
            write(fs, f"/{number}", noise(number, 100_000))
        fs.snapshots.create("one")
        for number in range(30):
            fs.os.unlink(f"/{number}")
        fill(fs, "a", 100_000)
    with on_disk(besfs.open, small_disk) as fs:
        fill(fs, "b", 100_000)
        fs.snapshots.remove("one")
        assert len(fill(fs, "c", 100_000)) >= 20
