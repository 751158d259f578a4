"""Upkeep comes in small steps, and costs in proportion to what the writer does."""

import os
import threading
from random import Random

import besfs
from besfs._volume import cleaner, spilling
from besfs.anchors import MemoryAnchor
from besfs.hosts import MemoryHost, Profile
from tests.support.gates import until
from tests.support.tampering import KEY
from tests.support.trees import write

MIB = 1 << 20


class Counted(MemoryHost):
    concurrent = True
    appended = 0

    def append(self, name, offset, data):
        self.appended += len(data)
        super().append(name, offset, data)


def test_one_large_files_rows_move_into_the_tree_in_steps(monkeypatch):
    for module in cleaner, spilling:
        monkeypatch.setattr(module, "EFFORT_AT_ONCE", 64 << 10)
    host, chance, chunks = Counted(), Random(0), 20_000
    with besfs.create(host, key=KEY, anchor=MemoryAnchor(), cache_size=16 * MIB) as fs:
        fd, state = fs.os.open("/sparse", os.O_RDWR | os.O_CREAT), fs._volume.state
        for chunk in range(chunks):
            fs.os.pwrite(fd, b"x", (chunk + 1 << 18) - 4096)
        fs.compact()
        tree, rewritten, spill = sum(state.block_bytes.values()), [], besfs._monitor.spill

        def counted_spill(*arguments):
            before = host.appended
            end = spill(*arguments)
            rewritten[-1] += host.appended - before
            return end

        monkeypatch.setattr(besfs._monitor, "spill", counted_spill)
        for _ in range(6000):
            rewritten.append(0)
            fs.os.pwrite(fd, b"y", (chance.randrange(chunks) + 1 << 18) - 4096)
        assert sum(rewritten) > tree / 2 and max(rewritten) < tree / 8


def test_small_commits_upload_little_where_each_ends_its_segments():
    host, anchor, chance = Counted(Profile(append_after_sync=False)), MemoryAnchor(), Random(0)
    options = {"key": KEY, "anchor": anchor, "cache_size": 4 * MIB, "commit_interval": None}
    with besfs.create(host, **options) as fs:
        for number in range(20_000):
            write(fs, f"/{number}", b"x")
    before, commits = host.appended, 2000
    with besfs.open(host, **options) as fs:
        for _ in range(commits):
            write(fs, f"/{chance.randrange(20_000)}", bytes(100))
            fs.sync()
        assert len(host.files) < commits / 5
    assert host.appended - before < commits * (40 << 10)


def test_a_large_files_segments_are_deleted_beside_the_calls(site, monkeypatch):
    deleters, delete = [], besfs.hosts.DirectoryHost.delete

    def noted(host, name):
        deleters.append(threading.current_thread())
        delete(host, name)

    monkeypatch.setattr(besfs.hosts.DirectoryHost, "delete", noted)
    with site.create(commit_interval=None) as fs:
        write(fs, "/large", bytes(100 * MIB))
        fs.sync()
        fs.os.unlink("/large")
        for _ in range(100):
            write(fs, "/small", b"x")
            fs.sync()
        assert deleters.count(threading.current_thread()) < len(deleters) / 2
    assert sum(file.stat().st_size for file in site.store.iterdir()) < 20 * MIB


def test_a_little_dead_room_is_not_worth_copying_for():
    host, chance = Counted(), Random(0)
    with besfs.create(host, key=KEY, anchor=MemoryAnchor(), commit_interval=None) as fs:
        fd = fs.os.open("/file", os.O_RDWR | os.O_CREAT)
        fs.os.write(fd, bytes(12 * MIB))
        for _ in range(20 * 16):
            fs.os.pwrite(fd, bytes(MIB // 16), chance.randrange(12 * 16) * MIB // 16)
            fs.sync()
    assert host.appended < 35 * MIB


def test_an_idle_volume_goes_on_cleaning(monkeypatch):
    monkeypatch.setattr(cleaner, "_RATE", 0)
    monkeypatch.setattr(cleaner, "EFFORT_AT_ONCE", 64 << 10)
    host = MemoryHost()
    with besfs.create(host, key=KEY, anchor=MemoryAnchor(), commit_interval=0.1) as fs:
        write(fs, "/large", bytes(100 * MIB))
        fs.sync()
        fs.os.unlink("/large")
        until(lambda: sum(host.list().values()) < 20 * MIB)
