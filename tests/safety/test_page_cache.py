"""A page that is read again costs no host call, and is never stale."""

import os
from random import Random

import pytest

import besfs
from besfs._volume.names import segment_name
from besfs.anchors import MemoryAnchor
from besfs.hosts import MemoryHost
from tests.support.tampering import KEY
from tests.support.trees import noise

PAGE = 4096
CACHE = 1 << 20
SMALL = {f"small{number}": noise(number, 3000 + 900 * number) for number in range(8)}
LARGE = noise(99, 2 * CACHE)


class CountingHost(MemoryHost):
    reads = 0

    def read(self, name, offset, size):
        self.reads += 1
        return super().read(name, offset, size)


@pytest.fixture
def host():
    return CountingHost()


@pytest.fixture
def fs(host):
    with besfs.create(host, key=KEY, anchor=MemoryAnchor(), cache_size=CACHE) as fs:
        for name, content in {**SMALL, "large": LARGE}.items():
            fs.path(name).write_bytes(content)
        fs.sync()
        yield fs


def cost_of_small_files(fs, host):
    before = host.reads
    assert {name: fs.path(name).read_bytes() for name in SMALL} == SMALL
    return host.reads - before


def test_reading_again_asks_the_host_nothing(fs, host):
    assert cost_of_small_files(fs, host) >= len(SMALL)
    assert cost_of_small_files(fs, host) == 0


def test_a_caller_can_do_without_it(host):
    options = {"key": KEY, "anchor": MemoryAnchor()}
    with besfs.create(host, **options) as fs:
        for name, content in SMALL.items():
            fs.path(name).write_bytes(content)
    with besfs.open(host, cache_pages=False, **options) as fs:
        assert min(cost_of_small_files(fs, host) for _ in range(3)) >= len(SMALL)


@pytest.mark.parametrize("step", [1000, 1024, PAGE, 16 * PAGE, CACHE])
def test_a_scan_leaves_what_was_read_twice(fs, host, step):
    cost_of_small_files(fs, host)
    cost_of_small_files(fs, host)
    with fs.path("large").open("rb", buffering=0) as file:
        assert b"".join(iter(lambda: file.read(step), b"")) == LARGE
    assert cost_of_small_files(fs, host) == 0


def test_the_cache_keeps_to_its_share(fs):
    state, random = fs._volume.state, Random(1)
    fd = fs.os.open("large", os.O_RDONLY)
    for _ in range(2000):
        offset, size = random.randrange(80) * PAGE, random.choice([1, PAGE, 3 * PAGE, 30 * PAGE])
        assert fs.os.pread(fd, size, offset) == LARGE[offset : offset + size]
        held = [*state.probation.values(), *state.protected.values()]
        assert sum(map(len, held)) <= CACHE // 6
    assert state.protected


def test_verify_sees_damage_beneath_a_cached_page(fs, host):
    cost_of_small_files(fs, host)
    for offset, segment in fs._volume.state.probation:
        host.files[segment_name(segment)][offset] ^= 1
    assert cost_of_small_files(fs, host) == 0
    assert fs.verify().damaged == tuple(f"/{name}" for name in SMALL)


def test_runs_of_different_lengths_from_one_place_are_told_apart(fs):
    fd = fs.os.open("large", os.O_RDONLY)
    for pages in (3, 1, 3, 3, 5, 1, 1, 2, 5):
        assert fs.os.pread(fd, pages * PAGE, PAGE) == LARGE[PAGE : (pages + 1) * PAGE]
        fs.os.pread(fd, 1, 20 * PAGE)


def test_small_writes_and_cleaning_leave_nothing_stale(fs):
    random, content = Random(2), bytearray()
    fd = fs.os.open("changing", os.O_RDWR | os.O_CREAT)
    for turn in range(600):
        offset = random.randrange(6) * PAGE + random.choice([0, 0, 1, 2000, PAGE - 1])
        data = noise(turn, random.choice([1, 100, PAGE - 1, PAGE]))
        fs.os.pwrite(fd, data, offset)
        content += bytes(max(offset - len(content), 0))
        content[offset : offset + len(data)] = data
        if turn % 7 == 0:
            del content[random.randrange(6 * PAGE) :]
            fs.os.ftruncate(fd, len(content))
        if turn % 3 == 0:
            fs.compact() if turn % 60 == 0 else fs.sync()
        for size in (50, PAGE, 3 * PAGE):
            start = random.randrange(12) * PAGE // 2
            assert fs.os.pread(fd, size, start) == content[start : start + size]


def test_small_writes_that_touch_are_stored_as_they_lie(fs):
    random, content = Random(3), bytearray(200 * PAGE)
    fd = fs.os.open("patchy", os.O_RDWR | os.O_CREAT)
    for turn in range(4):
        for page in random.sample(range(200), 150):
            data = noise(page + turn, random.choice([PAGE, PAGE, PAGE, 100]))
            fs.os.pwrite(fd, data, page * PAGE)
            content[page * PAGE : page * PAGE + len(data)] = data
        fs.sync()
        assert fs.os.pread(fd, len(content), 0).ljust(len(content), b"\0") == content


def test_a_page_that_is_replaced_whole_is_not_read(fs, host):
    before = host.reads
    fs.os.pwrite(fs.os.open("large", os.O_WRONLY), bytes(PAGE), PAGE)
    fs.os.pwrite(fs.os.open("small0", os.O_WRONLY), bytes(len(SMALL["small0"])), 0)
    assert host.reads == before
