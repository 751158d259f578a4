"""The mount's speed is mostly its count of requests, so that is held still here."""

import os
from collections import Counter

import pytest

# Each handler writes its name to a file as it is called.
COUNTING = """
import os
from besfs._mount.operations import Operations
from besfs._mount.protocol import Opcode
from besfs.cli import main
log = os.open({log!r}, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
def counted(name, handler):
    return lambda *arguments: (os.write(log, name.encode() + b" "), handler(*arguments))[1]
for name in map(str.lower, Opcode.__members__):
    setattr(Operations, name, counted(name, getattr(Operations, name)))
main()
"""
MIB = 1 << 20
FILES = 50


@pytest.fixture
def count(rig):
    with rig.open() as fs:
        fs.path("/big").write_bytes(bytes(16 * MIB))
        for number in range(FILES):
            fs.path(f"/{number}").write_bytes(bytes(1024))
    log = rig.base / "requests"
    rig.foreground(launcher=("-c", COUNTING.format(log=str(log))))

    def requests(action, paths):
        os.truncate(log, 0)
        for path in paths:
            action(rig.path / str(path))
        counts = Counter(log.read_text().split())
        del counts["batch_forget"], counts["forget"]  # Nobody waits for these.
        return counts

    return requests


def read(path):
    fd = os.open(path, os.O_RDONLY)
    assert len(os.read(fd, 1024)) == 1024
    os.close(fd)


def test_small_files(count):
    assert count(os.stat, range(FILES)).total() <= FILES + 1
    assert count(os.stat, range(FILES)).total() == 0
    assert count(os.path.exists, ["missing"] * FILES) == {"lookup": 1}
    assert count(read, range(FILES)).total() <= FILES + 1
    assert count(read, range(FILES)).total() == 0

    def create(path):
        fd = os.open(path, os.O_WRONLY | os.O_CREAT)
        os.write(fd, bytes(1024))
        os.close(fd)

    assert count(create, range(FILES, 2 * FILES)).total() <= 5 * FILES + 1


def test_a_listing_answers_the_stats_that_follow(count):
    count(os.listdir, ["."])
    assert count(os.stat, range(FILES)).total() <= 1


def test_listings_and_links_are_asked_for_once(count):
    count(lambda path: path.symlink_to("big"), ["link"])
    for action, name in (os.listdir, "."), (os.readlink, "link"):
        assert count(action, [name]).total() > 0
        assert count(action, [name] * 9) <= Counter(getattr=1)


def test_a_write_is_one_request(count):
    def append(path):
        fd = os.open(path, os.O_WRONLY | os.O_APPEND)
        for _ in range(100):
            os.write(fd, b"data")
        os.close(fd)

    assert count(append, [0]).total() <= 100 + 5


def test_large_transfers(count):
    reads = count(lambda path: path.read_bytes(), ["big"])["read"]
    assert reads <= (32 if os.access("/sys/class/bdi", os.W_OK) else 160)
    assert count(lambda path: path.write_bytes(b"x" * 16 * MIB), ["new"])["write"] <= 17
