"""With a cache of a few blocks, a volume does what it does with everything in memory."""

import os
from random import Random

import pytest

import besfs
from besfs._monitor.files import needs, nodes
from besfs._monitor.storage import overlay
from besfs._volume.cleaner import Cleaner
from besfs._volume.paging import SMALLEST_CACHE
from besfs.hosts import Profile
from tests.support.machine import Machine
from tests.support.tampering import KEY
from tests.support.trees import noise, write

CHUNK = 256 << 10


def facts(found):
    return found.st_mode, found.st_ino, found.st_nlink, found.st_size


def some_call(random, paths):
    path, other = (random.choice(paths) for _ in "12")
    offset = random.choice([0, 0, 100, 4096, CHUNK - 5, random.randrange(40) * CHUNK + 7])
    size = random.choice([1, 100, 5000, 40_000])
    reach = random.choice([size, 9 * CHUNK])

    def opened(call):
        def whole(calls):
            fd = calls.open(path, os.O_RDWR | os.O_CREAT)
            try:
                return call(calls, fd)
            finally:
                calls.close(fd)

        return whole

    return random.choice(
        [
            *[opened(lambda calls, fd: calls.pwrite(fd, noise(offset, size), offset))] * 6,
            opened(lambda calls, fd: calls.pread(fd, reach, offset)),
            opened(lambda calls, fd: calls.ftruncate(fd, offset)),
            opened(lambda calls, fd: calls.lseek(fd, offset, os.SEEK_DATA)),
            opened(lambda calls, fd: calls.lseek(fd, offset, os.SEEK_HOLE)),
            opened(lambda calls, fd: (calls.unlink(path), calls.pread(fd, size, offset))),
            lambda calls: calls.mkdir(path),
            lambda calls: calls.mkdir(os.path.dirname(path)),
            lambda calls: calls.rmdir(path),
            lambda calls: calls.unlink(path),
            lambda calls: calls.rename(path, other),
            lambda calls: calls.rename(os.path.dirname(path), other),
            lambda calls: calls.link(path, other),
            lambda calls: calls.listdir(os.path.dirname(path)),
            lambda calls: facts(calls.stat(f"{os.path.dirname(path)}/..")),
            lambda calls: facts(calls.stat(path)),
            lambda calls: calls.setxattr(path, "user.a", noise(size, size // 10)),
        ]
    )


def outcome(call, fs):
    try:
        return call(fs.os)
    except OSError as error:
        assert not isinstance(error, besfs.BesfsError)
        return error.errno


def everything(fs):
    fs.sync()
    return {
        path: (facts(found), found.st_blocks, hash(fs.path(path).read_bytes()))
        for top, _, names in fs.os.walk("/")
        for path in (os.path.join(top, name) for name in names)
        for found in [fs.os.stat(path)]
    }


@pytest.mark.parametrize("seed", range(4))
def test_every_result_is_the_same(seed, monkeypatch):
    for module in needs, nodes:
        monkeypatch.setattr(module, "LARGE_FILE", 8 * CHUNK)
    random, machine = Random(seed), Machine()
    paths = [f"/{d}/{'n' * (n % 7 * 9)}{n}" for d in "abc" for n in range(40 if d == "a" else 6)]
    cache = {"cache_size": SMALLEST_CACHE * (1 + 7 * (seed % 2))}
    machine.create().close()
    paged, height = machine.open(**cache), 0
    with Machine().create() as whole:
        for step in range(1500):
            call = some_call(random, paths)
            assert outcome(call, paged) == outcome(call, whole), step
            height = max(height, paged._volume.state.index.height)
            if random.random() < 0.02:
                random.choice([paged.sync, paged.sync, paged.compact, paged.keys.rotate])()
            if random.random() < 0.01:
                paged.sync()
                machine = machine.after_power_cut(random)
                paged._volume.abandon()
                paged = machine.open(**cache)
        assert everything(paged) == everything(whole) and paged.verify().ok
        for fs in paged, whole:
            fs.compact()
        counts = [(i.files, i.directories, i.live_bytes) for i in (paged.info(), whole.info())]
    paged.close()
    assert counts[0] == counts[1] and height >= 1 + (seed + 1) % 2


def test_the_cache_stays_within_its_size():
    machine, most = Machine(), 0
    size = 1 << 20
    with besfs.create(machine, key=KEY, anchor=machine.anchor, cache_size=size) as fs:
        state = fs._volume.state
        for number in range(6000):
            write(fs, f"/{number}", b"x")
            rows = sum(map(len, state.newer.values())) + len(state.uncommitted)
            blocks = state.cached_bytes + state.leaf_bytes
            most = max(most, 1000 * len(state.nodes) + 300 * rows + 4 * blocks)
        assert len(fs.os.listdir("/")) == 6000
    assert most < 1.5 * size


@pytest.fixture
def sparse():
    """A machine with a file of 8,000 chunks, each with all of its pointers."""
    machine = Machine()
    with machine.create() as fs:
        fd = fs.os.open("/sparse", os.O_RDWR | os.O_CREAT)
        for chunk in range(1, 8001):
            fs.os.pwrite(fd, b"x", chunk * CHUNK - 4096)
    return machine


@pytest.mark.parametrize("call", [("pwrite", b"y"), ("pread", 1)])
def test_a_file_that_always_has_dirty_pages_is_evicted_too(sparse, monkeypatch, call):
    random, most = Random(0), 0
    # Cleaning stores the dirty pages, but in a large volume it may be far off.
    monkeypatch.setattr(Cleaner, "_garbage", lambda self: 0)
    sparse.profile = Profile()
    with sparse.open(cache_size=2 << 20) as fs:
        fd, state = fs.os.open("/sparse", os.O_RDWR), fs._volume.state
        fs.os.pwrite(fd, b"y", 0)
        for _ in range(3000):
            getattr(fs.os, call[0])(fd, call[1], random.randrange(8000) * CHUNK)
            most = max(most, sum(map(len, state.maps.values())))
    assert most < 3000


def test_a_miss_does_not_go_through_all_of_a_files_recent_rows(sparse, monkeypatch):
    random, scanned, newer_rows = Random(0), [], overlay.newer_rows

    def counted(state, bucket, start, end):
        scanned.append(len(state.newer.get(bucket, ())))
        return newer_rows(state, bucket, start, end)

    with sparse.open() as fs:
        fd, state = fs.os.open("/sparse", os.O_RDWR), fs._volume.state
        written = {chunk: noise(chunk, 5) for chunk in random.sample(range(8000), 3000)}
        for chunk, data in written.items():
            fs.os.pwrite(fd, data, chunk * CHUNK)
        fs.sync()
        fs._volume.call(besfs._monitor.evict, tuple(state.nodes))
        monkeypatch.setattr(overlay, "newer_rows", counted)
        for chunk in random.sample(range(8000), 500):
            assert fs.os.pread(fd, 5, chunk * CHUNK) == written.get(chunk, bytes(5))
        assert 0 < sum(scanned) < 10_000
        assert fs.os.lseek(fd, 7000 * CHUNK, os.SEEK_HOLE) == fs.os.fstat(fd).st_size


def test_opening_reads_little_whatever_the_size():
    machine, calls = Machine(), []
    with machine.create() as fs:
        for number in range(20_000):
            write(fs, f"/{number}", b"x")
    machine.before = calls.append
    with machine.open(read_only=True) as fs:
        assert fs.path("/12345").read_bytes() == b"x"
    assert len(calls) < 20


def test_filling_and_reopening_copies_no_page():
    machine = Machine()
    with machine.create() as fs:
        for number in range(5000):
            write(fs, f"/{number}", noise(number, 100))
            if number % 500 == 0:
                fs.sync()
        fs.sync()
        state = fs._volume.state
        with_pages = {state.segments[number] for number, used in state.usage.items() if used}
    for _ in range(2):
        with machine.open() as fs:
            assert len(with_pages - set(fs._volume.state.segments.values())) <= 1  # the last, small


@pytest.mark.parametrize("size", [0, -1, 4095, 1.5e6, "1M"])
def test_a_size_that_is_none_is_refused(size):
    with pytest.raises(ValueError, match="cache"):
        Machine().open(cache_size=size)
