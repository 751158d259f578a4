"""What every anchor must do. `connect` gives another handle on the same register."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import besfs
from besfs.anchors import FileAnchor, MemoryAnchor
from besfs.anchors.etcd import EtcdAnchor
from besfs.hosts import MemoryHost
from tests.support.trees import read, write


@pytest.fixture(params=["memory", "file", "etcd", "plain_etcd"])
def connect(request, tmp_path):
    memory = MemoryAnchor()
    url = request.getfixturevalue(request.param).url() if "etcd" in request.param else None
    makers = {"memory": lambda: memory, "file": lambda: FileAnchor(tmp_path / "anchor")}
    anchors = []

    def connect():
        anchors.append(anchor := EtcdAnchor.from_url(url) if url else makers[request.param]())
        return anchor

    yield connect
    for anchor in anchors:
        getattr(anchor, "close", lambda: None)()


@pytest.fixture
def anchor(connect):
    return connect()


def test_a_new_anchor_has_no_value(anchor):
    assert anchor.read() is None


def test_a_swap_is_seen_through_every_handle(anchor, connect):
    other = connect()
    assert anchor.swap(None, b"one") is True
    assert other.read() == b"one"
    assert other.swap(b"one", b"two") is True
    assert anchor.read() == b"two"


@pytest.mark.parametrize("expected", [None, b"on", b"one ", b"ONE"])
def test_a_swap_that_expects_another_value_changes_nothing(anchor, expected):
    anchor.swap(None, b"one")
    assert anchor.swap(expected, b"two") is False
    assert anchor.read() == b"one"


def test_a_missing_value_is_not_made_by_a_swap_that_expects_one(anchor):
    assert anchor.swap(b"one", b"two") is False
    assert anchor.read() is None


def test_a_swap_can_be_repeated_until_the_next_one(anchor):
    assert anchor.swap(None, b"one") and anchor.swap(None, b"one")
    assert anchor.swap(b"one", b"two") and anchor.swap(b"one", b"two")
    assert anchor.swap(b"two", b"three")
    assert not anchor.swap(b"one", b"two")
    assert not anchor.swap(None, b"one")
    assert anchor.read() == b"three"


def test_any_256_bytes_fit(anchor):
    previous = None
    for value in (bytes(range(256)), b"\0", bytes(256), b"\xff\0"):
        assert anchor.swap(previous, value)
        assert anchor.read() == value
        previous = value


def test_of_racing_swaps_exactly_one_wins(connect):
    racers = [connect() for _ in range(4)]
    value = None
    with ThreadPoolExecutor(4) as pool:
        for lap in range(10):
            offers = [b"%d %d" % (lap, racer) for racer in range(4)]
            won = list(pool.map(lambda a, old, new: a.swap(old, new), racers, [value] * 4, offers))
            assert won.count(True) == 1
            value = offers[won.index(True)]
            assert [racer.read() for racer in racers] == [value] * 4


def test_it_fences_a_displaced_writer(connect):
    host, key = MemoryHost(), besfs.generate_key()
    first = besfs.create(host, key=key, anchor=connect(), commit_interval=None)
    with besfs.open(host, key=key, anchor=connect()) as second:
        write(second, "/a", b"second")
    write(first, "/a", b"first")
    with pytest.raises(besfs.BusyError):
        first.close()
    with besfs.open(host, key=key, anchor=connect()) as fs:
        assert read(fs, "/a") == b"second"
