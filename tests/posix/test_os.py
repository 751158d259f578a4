"""What the comparison with Linux cannot reach: scale, threads, types and the host's view."""

import array
import errno
import inspect
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts import MemoryHost

TIB = 1 << 40


class CountingHost(MemoryHost):
    def __init__(self):
        super().__init__()
        self.calls = []

    def append(self, *arguments):
        self.calls.append("append")
        super().append(*arguments)

    def read(self, *arguments):
        self.calls.append("read")
        return super().read(*arguments)


@pytest.fixture
def counted():
    host = CountingHost()
    key = besfs.generate_key()
    with besfs.create(host, anchor=MemoryAnchor(), key=key, commit_interval=None) as fs:
        host.calls.clear()
        yield fs, host.calls


def test_metadata_needs_no_host_call(counted):
    fs, calls = counted
    fs.os.makedirs("/a/b")
    fs.path("/a/b/f").touch()
    fs.os.rename("/a/b", "/c")
    fs.os.chmod("/c/f", 0o600)
    assert [top for top, _, _ in fs.os.walk("/")] == ["/", "/a", "/c"]
    fs.os.unlink("/c/f")
    assert calls == []


def test_a_megabyte_is_one_host_call_each_way(counted):
    fs, calls = counted
    data = os.urandom(1 << 20)
    fd = fs.os.open("/f", os.O_RDWR | os.O_CREAT)
    fs.os.write(fd, data)
    assert fs.os.pread(fd, len(data), 0) == data
    assert calls == ["append", "read"]


def test_dirty_pages_are_bounded(counted):
    fs, calls = counted
    fd = fs.os.open("/f", os.O_RDWR | os.O_CREAT)
    for page in range(3000):
        fs.os.pwrite(fd, b"x", page * 8192)
        assert fs._volume.state.dirty_pages * 4096 <= 6 << 20
    assert calls.count("append") == 2


def test_sparse_files_take_no_room(site):
    with site.create() as fs:
        fd = fs.os.open("/f", os.O_RDWR | os.O_CREAT)
        fs.os.pwrite(fd, b"end", 100 * TIB)
        fs.os.pwrite(fd, b"middle", 16 * TIB - 3)
    with site.open() as fs:
        fd = fs.os.open("/f", os.O_RDWR)
        assert fs.os.fstat(fd).st_size == 100 * TIB + 3
        assert fs.os.fstat(fd).st_blocks * 512 < 1 << 20
        assert fs.os.pread(fd, 10, 16 * TIB - 5) == b"\0\0middle\0\0"
        assert 16 * TIB - (1 << 20) < fs.os.lseek(fd, 0, os.SEEK_DATA) <= 16 * TIB - 3
        assert 16 * TIB + 3 <= fs.os.lseek(fd, 16 * TIB, os.SEEK_HOLE) < 16 * TIB + (1 << 20)
        fs.os.ftruncate(fd, 16 * TIB)
        assert fs.os.pread(fd, 10, 16 * TIB - 3) == b"mid"
        assert fs.info().stored_bytes < 100_000
        with pytest.raises(OSError, match="too large"):
            fs.os.pwrite(fd, b"xx", (1 << 63) - 2)


def test_every_byte_can_be_in_a_name(site):
    name = bytes(byte for byte in range(1, 256) if byte != ord("/")) + b"!"
    with site.create() as fs:
        fs.os.mkdir(name)
    with site.open() as fs:
        assert fs.os.listdir(b"/") == [name]
        assert fs.os.listdir("/") == [os.fsdecode(name)]


def test_times_keep_their_nanoseconds(site, tmp_path):
    before = time.time_ns()
    with site.create() as fs:
        fs.path("/f").touch()
        assert before <= fs.os.stat("/f").st_mtime_ns <= time.time_ns()
        for system, path in (fs.os, "/f"), (os, tmp_path):
            system.utime(path, (-1.5, 1234567890.123456))
    with site.open() as fs:
        ours, theirs = fs.os.stat("/f"), os.stat(tmp_path)
    for field in "st_atime", "st_atime_ns", "st_mtime", "st_mtime_ns":
        assert getattr(ours, field) == getattr(theirs, field)


def test_owners_and_special_files_are_kept(site):
    with site.create() as fs:
        fs.os.mknod("/null", 0o020600, os.makedev(1, 3))
        fs.os.mkfifo("/pipe", 0o600)
        fs.os.chown("/pipe", 12, 34)
    with site.open() as fs:
        assert fs.os.stat("/null").st_rdev == os.makedev(1, 3)
        pipe = fs.os.stat("/pipe")
        assert (pipe.st_mode, pipe.st_uid, pipe.st_gid) == (0o010600, 12, 34)


def test_threads_append_whole_records(fs):
    def append(number):
        fd = fs.os.open("/log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        for count in range(300):
            fs.os.write(fd, bytes([number]) * 1000)
            if count % 100 == 0:
                fs.os.fsync(fd)
        fs.os.close(fd)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(append, range(6)))
    log = fs.path("/log").read_bytes()
    records = sorted(log[at : at + 1000] for at in range(0, len(log), 1000))
    assert records == [bytes([number]) * 1000 for number in range(6) for _ in range(300)]


def test_o_sync_commits_each_write(site):
    with site.create(commit_interval=None) as fs:
        fs.os.write(fs.os.open("/f", os.O_WRONLY | os.O_CREAT | os.O_SYNC), b"now")
        with site.open(read_only=True) as reader:
            assert reader.path("/f").read_bytes() == b"now"


def test_a_read_only_volume_refuses_changes(site):
    with site.create() as fs:
        fs.path("/f").write_text("x")
    with site.open(read_only=True) as fs:
        assert fs.os.statvfs("/").f_flag & os.ST_RDONLY
        for change in (
            lambda: fs.open("/f", "a"),
            lambda: fs.os.mkdir("/d"),
            lambda: fs.os.rename("/f", "/g"),
            lambda: fs.os.unlink("/f"),
            lambda: fs.os.chmod("/f", 0),
            lambda: fs.core.fs_create("/g", 0o600),
            fs.compact,
        ):
            with pytest.raises(OSError) as refusal:
                change()
            assert refusal.value.errno == errno.EROFS


def test_odd_argument_types_become_exact_ones(fs):
    class Slippery(bytes):
        def __eq__(self, other):
            return False

        def __hash__(self):
            return 0

        def split(self, *arguments):
            return [b"elsewhere"]

    class Wrong(int):
        def __add__(self, other):
            return 0

    fd = fs.os.open(Slippery(b"f"), os.O_RDWR | os.O_CREAT)
    buffer = bytearray(b"ab")
    fs.os.pwrite(fd, buffer, Wrong(1))
    buffer[0] = 0
    assert fs.os.pwrite(fd, array.array("H", [0x6463]), 3) == 2
    assert fs.path("/f").read_bytes() == b"\0abcd"
    for bad in (
        lambda: fs.os.write(fd, "x"),
        lambda: fs.os.read(fd, 1.0),
        lambda: fs.os.stat(None),
    ):
        with pytest.raises(TypeError):
            bad()
    with pytest.raises(OverflowError):
        fs.os.lseek(fd, 1 << 64, 0)


def parameters(function):
    """`inspect` cannot read a built-in's default that is no literal, as 3.13's `chmod` has."""
    if inspect.isbuiltin(function):
        text = re.sub(r"^\$module(, /)?,?", "", function.__text_signature__[1:-1])
        function = eval(f"(lambda {text.replace('<unrepresentable>', 'None')}: None)")
    return inspect.signature(function).parameters


def test_signatures_are_those_of_os(fs):
    compared = 0
    for name in [name for name in dir(fs.os) if not name.startswith("_") and name != "fallocate"]:
        ours, theirs = (parameters(getattr(module, name)) for module in (fs.os, os))
        for mine, other in zip(ours.values(), theirs.values(), strict=True):
            assert (mine.kind, mine.default) == (other.kind, other.default), name
            assert mine.name == other.name or mine.kind == mine.POSITIONAL_ONLY, name
        compared += 1
    assert compared > 40


def test_a_closed_volume_says_so(site):
    fs = site.create()
    fs.close()
    fs.close()
    with pytest.raises(ValueError, match="closed"):
        fs.os.stat("/")
