"""The paper's fifteen calls, with each precondition met and broken."""

import errno

import pytest

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts import MemoryHost


@pytest.fixture
def core(fs):
    fs.core.fs_mkdir("/d", 0o755)
    fs.core.fs_create("/d/f", 0o640)
    fs.core.fs_mkdir("/locked", 0o755)
    fs.core.fs_create("/locked/f", 0o600)
    fs.core.fs_mkdir("/locked/d", 0o700)
    fs.core.fs_chmod("/locked", 0o555)
    return fs.core


def test_a_file_from_birth_to_death(fs, core):
    handle = core.fs_open("/d/f")
    assert core.fs_stat(handle) == (0o640, "f", 0)
    assert core.fs_read(handle, 0) == b""
    core.fs_write(handle, 0, b"hello")
    core.fs_write(handle, 5, b" world")
    core.fs_write(handle, 1, b"E")
    assert core.fs_read(handle, 9) == b"llo world"
    core.fs_truncate(handle, 4)
    assert core.fs_read(handle, 0) == b""
    core.fs_seek(handle, 0)
    assert core.fs_read(handle, 4) == fs.path("/d/f").read_bytes() == b"hEll"
    core.fs_close(handle)
    assert core.fs_readdir("/") == ["d", "locked"]
    core.fs_remove("/d/f")
    core.fs_rmdir("/d")
    assert core.fs_readdir("/") == ["locked"]


BROKEN = [
    (errno.EBADF, "fs_close", 999),
    (errno.ENOENT, "fs_open", "/none"),
    (errno.EBUSY, "fs_open", "/d/f"),
    (errno.EINVAL, "fs_open", "d/f"),
    (errno.EINVAL, "fs_open", "/d/../d/f"),
    *[(errno.EEXIST, call, "/d", 0) for call in ("fs_mkdir", "fs_create")],
    *[(errno.ENOENT, call, "/none/x", 0) for call in ("fs_mkdir", "fs_create", "fs_chmod")],
    *[(errno.ENOTDIR, call, "/d/f/x", 0) for call in ("fs_mkdir", "fs_create")],
    *[(errno.EACCES, call, "/locked/x", 0) for call in ("fs_mkdir", "fs_create")],
    (errno.EISDIR, "fs_remove", "/d"),
    (errno.EBUSY, "fs_remove", "/d/f"),
    (errno.EACCES, "fs_remove", "/locked/f"),
    (errno.ENOTDIR, "fs_rmdir", "/d/f"),
    (errno.ENOTEMPTY, "fs_rmdir", "/d"),
    (errno.EACCES, "fs_rmdir", "/locked/d"),
    (errno.EBADF, "fs_stat", 999),
    (errno.ENOTDIR, "fs_readdir", "/d/f"),
    *[(errno.EINVAL, call, ..., n) for call in ("fs_seek", "fs_truncate") for n in (-1, 4)],
    (errno.EINVAL, "fs_read", ..., 3),
    (errno.EINVAL, "fs_write", ..., 4, b"x"),
    (errno.EINVAL, "fs_mmap", 0),
    (errno.EINVAL, "fs_unmmap", 4096),
]


@pytest.mark.parametrize("case", BROKEN, ids=str)
def test_a_broken_precondition_changes_nothing(fs, core, case):
    code, call, *arguments = case
    handle = core.fs_open("/d/f")
    core.fs_write(handle, 0, b"abc")
    core.fs_seek(handle, 1)
    before = list(fs.os.walk("/"))
    with pytest.raises(OSError) as refusal:
        getattr(core, call)(*[handle if value is ... else value for value in arguments])
    assert refusal.value.errno == code
    assert list(fs.os.walk("/")) == before
    assert core.fs_read(handle, 2) == b"bc"


def test_mapped_memory_is_zeroed_and_ours(core):
    first, second = core.fs_mmap(5000), core.fs_mmap(1)
    assert core.memory(first) == bytes(5000)
    core.memory(first)[:2] = b"hi"
    assert core.memory(first)[:3] == b"hi\0"
    assert not first <= second < first + 5000
    core.fs_unmmap(first)
    with pytest.raises(OSError, match="Invalid"):
        core.memory(first)


@pytest.mark.parametrize("lie", [(9000, b"\0\1"), (9000, b"\0"), (4097, b"\0\0"), (0, b"\0\0")])
def test_a_lie_about_memory_is_an_alarm(lie):
    answers = [(4096, b"\0\0"), lie]
    host = MemoryHost()
    host.map_memory = lambda length: answers.pop(0)
    host.unmap_memory = lambda address, length: None
    with besfs.create(host, anchor=MemoryAnchor(), key=besfs.generate_key()) as fs:
        assert fs.core.fs_mmap(2) == 4096
        with pytest.raises(besfs.IntegrityError, match="memory"):
            fs.core.fs_mmap(2)
