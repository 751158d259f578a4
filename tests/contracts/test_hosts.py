"""What every host must do. `connect` gives another host on the same store, as after a restart."""

import random
import threading

import pytest

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts import DirectoryHost, MemoryHost, Profile
from besfs.hosts.s3 import S3Host
from tests.support.trees import noise, read_tree, write


@pytest.fixture(params=["memory", "directory", "s3"])
def connect(request, tmp_path):
    memory = MemoryHost()
    url = request.getfixturevalue("place").url if request.param == "s3" else None
    makers = {
        "memory": lambda: memory,
        "directory": lambda: DirectoryHost(tmp_path),
        "s3": lambda: S3Host.from_url(url),
    }
    hosts = []

    def connect():
        hosts.append(makers[request.param]())
        return hosts[-1]

    yield connect
    for host in hosts:
        hint(host, "close")


@pytest.fixture
def host(connect):
    return connect()


def hint(host, method, *arguments):
    getattr(host, method, lambda *_: None)(*arguments)


def store(host, name, data):
    host.append(name, 0, data)
    host.sync(name)


@pytest.fixture(params=["appended", "finished", "synced", "restarted"])
def holder(request, connect):
    """A host whose file "a" holds ten digits, at each stage of a file's life."""
    host = connect()
    host.append("a", 0, b"01234")
    host.append("a", 5, b"56789")
    if request.param == "finished":
        hint(host, "finish", "a")
    elif request.param != "appended":
        host.sync("a")
    return connect() if request.param == "restarted" else host


def test_a_new_store_is_empty(host):
    assert dict(host.list()) == {}


def test_reads_are_exact_and_end_with_the_file(holder):
    for offset, size in [(10, 1), (99, 5), (3, 4), (0, 10), (0, 99), (9, 2), (4, 0), (10, 1)]:
        assert holder.read("a", offset, size) == b"0123456789"[offset : offset + size]


def test_a_listing_has_names_and_sizes(holder):
    assert dict(holder.list()) == {"a": 10}


def test_a_deleted_file_is_gone(holder, connect):
    assert holder.read("a", 0, 1) == b"0"
    holder.delete("a")
    for host in (holder, connect()):
        assert dict(host.list()) == {}
        with pytest.raises(FileNotFoundError):
            host.read("a", 0, 1)


def test_a_deleted_name_can_be_used_again(holder, connect):
    assert holder.read("a", 0, 1) == b"0"
    holder.delete("a")
    store(holder, "a", b"new")
    assert holder.read("a", 0, 10) == connect().read("a", 0, 10) == b"new"


def test_a_missing_file_cannot_be_read_but_can_be_deleted(host):
    host.delete("nothing")
    with pytest.raises(FileNotFoundError):
        host.read("nothing", 0, 1)


def test_a_file_being_written_is_not_replaced(host):
    host.append("a", 0, b"first")
    with pytest.raises(FileExistsError):
        host.append("a", 0, b"second")
    assert host.read("a", 0, 10) == b"first"
    host.append("a", 5, b"!")


def test_a_store_that_takes_writes_does_not_say_otherwise(host):
    assert not getattr(host, "read_only", bool)()


def test_after_a_refresh_no_miss_or_short_read_is_remembered(host, connect):
    with pytest.raises(FileNotFoundError):
        host.read("a", 0, 9)
    for content in (b"abc", b"abcdef", b"ABCDEFGH"):
        other = connect()
        other.delete("a")
        store(other, "a", content)
        hint(host, "refresh")
        assert (host.read("a", 0, 9), host.read("a", len(content), 9)) == (content, b"")
        assert dict(host.list()) == {"a": len(content)}


def test_the_callers_buffer_is_copied(host, connect):
    buffer = bytearray(b"abc")
    host.append("a", 0, buffer)
    buffer[:] = b"def"
    host.append("a", 3, memoryview(buffer))
    buffer[:] = b"xxx"
    host.sync("a")
    assert connect().read("a", 0, 6) == b"abcdef"


def test_syncing_twice_and_finishing_late_are_harmless(host, connect):
    store(host, "a", b"abc")
    host.sync("a")
    hint(host, "finish", "a")
    hint(host, "finish", "never made")
    assert connect().read("a", 0, 9) == b"abc"


def test_appending_after_a_sync_is_as_the_profile_says(host, connect):
    store(host, "a", b"abc")
    if getattr(host, "profile", Profile()).append_after_sync:
        host.append("a", 3, b"def")
        host.sync("a")
        assert connect().read("a", 0, 9).rstrip(b"\0") == b"abcdef"
    else:
        with pytest.raises(OSError):
            host.append("a", 3, b"def")
        assert host.read("a", 0, 9) == connect().read("a", 0, 9) == b"abc"


def test_many_files_can_wait_for_their_sync(host, connect):
    files = {f"file-{number}": noise(number, 1000 + number) for number in range(40)}
    for name, data in files.items():
        host.append(name, 0, data)
        hint(host, "finish", name)
    for name in files:
        host.sync(name)
    later = connect()
    assert {name: later.read(name, 0, size + 1) for name, size in later.list().items()} == files


def test_reads_in_any_order_give_the_right_bytes(host, connect):
    files = {name: noise(name, size) for name, size in [("a", 3 << 20), ("b", 70_000), ("c", 1)]}
    for name, data in files.items():
        store(host, name, data)
    later, chance = connect(), random.Random(1)
    name, offset = "a", 0
    for _ in range(400):
        if chance.random() < 0.3:
            name = chance.choice("aaabc")
            offset = chance.randrange(len(files[name]) + 10)
        if chance.random() < 0.05:
            hint(later, "refresh")
        size = chance.choice([1, 100, 4112, 300_000])
        assert later.read(name, offset, size) == files[name][offset : offset + size]
        offset += size


def test_calls_may_come_from_different_threads(host, connect):
    thread = threading.Thread(target=host.append, args=("a", 0, b"abc"))
    thread.start()
    thread.join()
    host.sync("a")
    assert connect().read("a", 0, 3) == b"abc"


def test_a_volume_lives_through_compaction_and_a_new_key(host, connect):
    options = {"key": besfs.generate_key(), "anchor": MemoryAnchor()}
    with besfs.create(host, **options) as fs:
        for number in range(6):
            write(fs, f"/{number % 4}", noise(number, 30_000 * number))
            fs.sync()
        fs.compact()
        fs.keys.rotate()
        tree = read_tree(fs)
    with besfs.open(connect(), read_only=True, **options) as fs:
        assert read_tree(fs) == tree
        assert fs.verify().ok
