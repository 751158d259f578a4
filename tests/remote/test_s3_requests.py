"""How many requests, and how many bytes, the usual work takes. The server does the counting."""

import random
from collections import Counter

import pytest

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts.s3 import S3Host
from tests.support.trees import noise, read, write

MIB = 1 << 20


@pytest.fixture
def options():
    return {"key": besfs.generate_key(), "anchor": MemoryAnchor(), "commit_interval": None}


def methods(log):
    return Counter(entry["method"] for entry in log)


def sent(log):
    return sum(entry["sent"] for entry in log)


def test_ten_thousand_small_files(s3, place, options):
    s3.take_log()
    with besfs.create(place.url, **options) as fs:
        for number in range(10_000):
            write(fs, f"/{number}", b"%04d" % number * 1024)
    assert len(s3.take_log()) <= 20

    with besfs.open(place.url, **options) as fs:
        assert len(s3.take_log()) <= 10
        for number in random.Random(1).sample(range(10_000), 3000):
            assert read(fs, f"/{number}") == b"%04d" % number * 1024
        assert len(s3.take_log()) <= 400


def test_a_gibibyte_in_order_and_at_random(s3, place, options):
    filler = noise("filler", MIB - 8)
    with besfs.create(place.url, **options) as fs, fs.open("/big", "wb") as file:
        s3.take_log()
        for number in range(1024):
            file.write(b"%08d" % number + filler)
    assert methods(s3.take_log())["PUT"] <= 80

    with besfs.open(place.url, read_only=True, **options) as fs, fs.open("/big", "rb", 0) as file:
        for number in range(1024):
            assert b"".join(file.read(MIB // 16) for _ in range(16)) == b"%08d" % number + filler
        log = s3.take_log()
        assert len(log) <= 300
        assert sent(log) <= 1.05 * 1024 * MIB

        for page in random.Random(1).sample(range(1, 1024 * 256, 2), 60):
            file.seek(page * 4096)
            start = page % 256 * 4096 - 8
            assert file.read(4096) == filler[start : start + 4096]
        log = s3.take_log()
        assert len(log) <= 60
        assert sent(log) <= 60 * 20_000
    place.restore({})


@pytest.mark.parametrize("commits", [0, 2, 3, 20])
def test_opening_after_a_clean_close(s3, place, options, commits):
    with besfs.create(place.url, **options) as fs:
        for number in range(commits):
            write(fs, f"/{number}", noise(number, 5000))
            fs.sync()
    s3.take_log()
    with besfs.open(place.url, **options):
        pass
    assert len(s3.take_log()) <= 6


def test_a_small_commit_is_one_request_and_small_segments_get_merged(s3, place, options):
    with besfs.create(place.url, **options) as fs, fs.open("/log", "ab", 0) as log:
        s3.take_log()
        for number in range(100):
            log.write(noise(number, 3000))
            fs.os.fsync(log)
        counts = methods(s3.take_log())
        assert 100 <= counts["PUT"] <= 105
        assert counts["GET"] == 0
        assert len(place.names()) <= 40
    with besfs.open(place.url, **options) as fs:
        assert read(fs, "/log") == b"".join(noise(number, 3000) for number in range(100))


def test_uploads_overlap_but_only_four_at_a_time(s3, place):
    host = S3Host.from_url(place.url)
    s3.take_log()
    s3.inject("PUT", delay=0.7)
    for name in "abcdefgh":
        host.append(name, 0, b"data")
        host.finish(name)
    for name in "abcdefgh":
        host.sync(name)
    assert 2 <= max(entry["active"] for entry in s3.take_log()) <= 4
    assert place.names() == list("abcdefgh")


def test_a_listing_is_paged(s3, place):
    names = [f"object-{number:04}" for number in range(1005)]
    for name in names:
        place.put(name, b"x")
    s3.take_log()
    assert S3Host.from_url(place.url).list() == dict.fromkeys(names, 1)
    assert len(s3.take_log()) == 2
