"""Large calls and large directories give the same results as small ones, in little memory."""

import errno
import gc
import os
import random
import tracemalloc

import pytest

import besfs
from besfs._fs import descriptors
from besfs.hosts import DirectoryHost

MIB = 1 << 20


@pytest.fixture
def fs(tmp_path):
    where = {"key": besfs.generate_key(), "anchor": tmp_path / "anchor", "commit_interval": None}
    with besfs.create(tmp_path / "store", **where) as fs:
        yield fs


def peak_of(function, *arguments):
    tracemalloc.start()
    try:
        return function(*arguments), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_large_call_needs_little_beyond_its_buffer(fs):
    data = random.Random(0).randbytes(MIB + 1) * 96
    fd = fs.os.open("a", os.O_RDWR | os.O_CREAT)
    fs.os.write(fd, b"start")
    assert peak_of(fs.os.write, fd, data)[1] < 8 * MIB
    read, peak = peak_of(fs.os.pread, fd, 1 << 40, 5)
    assert read == data and peak < len(data) + 48 * MIB
    with fs.open("a", "rb", buffering=0) as file:
        file.seek(5)
        buffer = bytearray(len(data) + 9)
        count, peak = peak_of(file.readinto, buffer)
        assert (count, file.tell()) == (len(data), len(data) + 5) and peak < 48 * MIB
        assert buffer.startswith(data)
    assert fs.core.fs_read(fs.core.fs_open("/a"), 40 * MIB) == (b"start" + data)[: 40 * MIB]


def test_one_read_is_capped_but_a_whole_file_is_not(fs, monkeypatch):
    monkeypatch.setattr(descriptors, "MOST", 9 * MIB)
    fd = fs.os.open("a", os.O_RDWR | os.O_CREAT)
    fs.os.ftruncate(fd, 20 * MIB)
    assert [len(fs.os.read(fd, 1 << 40)) for _ in range(4)] == [9 * MIB, 9 * MIB, 2 * MIB, 0]
    assert fs.path("a").read_bytes() == bytes(20 * MIB)


def test_a_terabyte_is_punched_and_searched_by_its_data(fs):
    fd = fs.os.open("a", os.O_RDWR | os.O_CREAT)
    fs.os.pwrite(fd, b"x" * MIB, 0)
    fs.os.pwrite(fd, b"y", MIB)
    fs.os.pwrite(fd, b"z" * MIB, 1 << 39)
    fs.os.posix_fallocate(fd, 0, 1 << 40)
    hole = fs.os.lseek(fd, 0, os.SEEK_HOLE)
    assert MIB < hole < 2 * MIB and fs.os.lseek(fd, hole, os.SEEK_DATA) == 1 << 39
    fs.os.fallocate(fd, 3, 1, 1 << 41)
    assert fs.os.pread(fd, 3, 0) == b"x\0\0" and fs.os.fstat(fd).st_size == 1 << 40
    assert fs.os.fstat(fd).st_blocks * 512 < MIB
    with pytest.raises(OSError, match=os.strerror(errno.ENXIO)):
        fs.os.lseek(fd, MIB, os.SEEK_DATA)


@pytest.mark.parametrize("count", [1024, 6000])
def test_a_large_directory_is_listed_as_it_is_emptied(fs, count):
    names = sorted(map(str, range(count)))
    for name in names:
        fs.os.mknod(name)
    assert fs.os.listdir() == names and fs.verify().files == count
    fs.os.scandir()  # dropped before its first entry
    seen = []
    for entry in fs.os.scandir():
        seen.append(entry.name)
        fs.os.unlink(entry.name)
    gc.collect()
    assert seen == names and fs.os.listdir() == []
    assert not fs._volume.state.descriptors


def test_a_cold_large_read_fetches_each_page_once(site, monkeypatch):
    with site.create(cache_size=1 << 16) as fs:
        fs.path("a").write_bytes(bytes(40 * MIB))
        for number in range(600):  # so that the map goes into the tree
            fs.os.mknod(str(number))
    sizes, read = [], DirectoryHost.read
    monkeypatch.setattr(DirectoryHost, "read", lambda *call: sizes.append(call[3]) or read(*call))
    with site.open(read_only=True, cache_size=1 << 16) as fs:
        assert fs.path("a").read_bytes() == bytes(40 * MIB)
    assert sum(sizes) < 44 * MIB
