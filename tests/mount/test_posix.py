"""What programs see on a mount."""

import ctypes
import errno
import fcntl
import mmap
import os
import random
import socket
import stat
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import pytest

AT_FDCWD, NOREPLACE, EXCHANGE, WHITEOUT = -100, 1, 2, 4


@contextmanager
def fails(code):
    with pytest.raises(OSError) as caught:
        yield
    assert caught.value.errno == code


def rename2(old, new, flags):
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.renameat2(AT_FDCWD, bytes(old), AT_FDCWD, bytes(new), flags):
        raise OSError(ctypes.get_errno(), "renameat2")


def uncached(path):
    with open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return file.read()


def test_random_changes_match_a_plain_file(here, tmp_path):
    chance = random.Random(1)
    with open(here / "f", "w+b", 0) as ours, open(tmp_path / "f", "w+b", 0) as plain:
        for _ in range(200):
            offset, size = chance.randrange(3 << 20), chance.choice([1, 100, 4096, 9000, 1200000])
            data, action = chance.randbytes(size), chance.choice("wwwrrtc")
            results = []
            for fd in (ours.fileno(), plain.fileno()):
                if action == "w":
                    os.pwrite(fd, data, offset)
                elif action == "t":
                    os.ftruncate(fd, offset)
                elif action == "c":
                    os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
                results.append((os.fstat(fd).st_size, os.pread(fd, size, offset)))
            assert results[0] == results[1]
    assert uncached(here / "f") == (tmp_path / "f").read_bytes()


def test_open_flags(here):
    path = here / "f"
    path.write_bytes(b"one")
    with fails(errno.EEXIST):
        os.open(path, os.O_CREAT | os.O_EXCL)
    with open(path, "ab", 0) as file:
        file.write(b" two")
        fcntl.fcntl(file, fcntl.F_SETFL, 0)
        os.pwrite(file.fileno(), b"O", 0)
    assert uncached(path) == b"One two"
    os.close(os.open(path, os.O_ACCMODE))
    os.close(os.open(path, os.O_WRONLY | os.O_TRUNC))
    assert uncached(path) == b""


def test_holes_take_no_room(here):
    with open(here / "f", "w+b") as file:
        os.pwrite(file.fileno(), b"end", 1 << 40)
        assert os.pread(file.fileno(), 9, (1 << 40) - 2) == b"\0\0end"
        assert 0 < os.fstat(file.fileno()).st_blocks < 1024


def test_names(here):
    odd = os.fsdecode(b"\xff\n" + b"x" * 253)
    assert not (here / odd).exists()
    (here / odd).touch()
    assert os.listdir(here) == [odd]
    with fails(errno.ENAMETOOLONG):
        (here / ("x" * 256)).touch()
    (here / "link").symlink_to(odd)
    assert (os.readlink(here / "link"), (here / "link").lstat().st_size) == (odd, 255)
    with fails(errno.ENOTEMPTY):
        here.rmdir()


def test_link_counts(here):
    (here / "a").write_bytes(b"data")
    os.link(here / "a", here / "b")
    assert (here / "a").stat().st_nlink == 2
    assert (here / "a").samefile(here / "b")
    for name in ("d", "d/e", "f"):
        (here / name).mkdir()
    (here / "d/e").rename(here / "f/e")
    assert [(here / name).stat().st_nlink for name in (".", "d", "f")] == [4, 2, 3]


@pytest.mark.parametrize("flags", [os.O_RDONLY, os.O_PATH])
def test_a_held_file_outlives_its_name(here, flags):
    (here / "f").write_bytes(b"data")
    fd = os.open(here / "f", flags)
    (here / "f").unlink()
    assert (os.fstat(fd).st_nlink, uncached(f"/proc/self/fd/{fd}")) == (0, b"data")
    os.close(fd)


def test_rename_flags(here):
    file, directory = here / "a", here / "b"
    file.write_bytes(b"data")
    directory.mkdir()
    with fails(errno.EEXIST):
        rename2(file, directory, NOREPLACE)
    with fails(errno.EINVAL):
        rename2(file, here / "c", WHITEOUT)
    rename2(file, directory, EXCHANGE)
    rename2(here / "b", here / "c", NOREPLACE)
    assert {entry.name: entry.is_dir() for entry in os.scandir(here)} == {"a": True, "c": False}
    assert uncached(here / "c") == b"data"


def test_fifos_sockets_and_devices(here):
    os.mkfifo(here / "fifo")
    fd = os.open(here / "fifo", os.O_RDWR)
    os.write(fd, b"piped")
    assert os.read(fd, 9) == b"piped"
    os.close(fd)
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        server.bind(str(here / "socket"))
        server.listen()
        client.connect(str(here / "socket"))
    assert (here / "socket").is_socket()
    for kind in (stat.S_IFCHR, stat.S_IFBLK):
        os.mknod(here / str(kind), kind | 0o640, os.makedev(4000, 70000))
        found = (here / str(kind)).stat()
        assert (found.st_mode, found.st_rdev) == (kind | 0o640, os.makedev(4000, 70000))


@pytest.mark.parametrize(
    ("change", "moves_mtime"),
    [
        (lambda path: path.chmod(0o600), False),
        (lambda path: os.chown(path, 5, 5), False),
        (lambda path: os.chown(path, -1, -1), False),
        (lambda path: os.link(path, path.with_name("new")), False),
        (lambda path: path.with_name("twin").unlink(), False),
        (lambda path: path.with_name("twin").rename(path.with_name("new")), False),
        (lambda path: os.setxattr(path, "user.a", b"1"), False),
        (lambda path: os.truncate(path, 1), True),
        (lambda path: path.write_bytes(b""), True),
        (lambda path: path.write_bytes(b"new"), True),
        (os.utime, True),
    ],
)
def test_what_moves_a_files_times(here, change, moves_mtime):
    path = here / "f"
    path.write_bytes(b"data")
    os.link(path, here / "twin")
    before = path.stat()
    time.sleep(0.025)
    change(path)
    assert path.stat().st_ctime_ns > before.st_ctime_ns
    assert (path.stat().st_mtime_ns > before.st_mtime_ns) == moves_mtime


def test_a_directorys_times_follow_its_entries(here):
    for change in ((here / "f").touch, (here / "f").unlink, (here / "d").mkdir):
        os.utime(here, (1, 1))
        change()
        assert here.stat().st_mtime_ns == here.stat().st_ctime_ns


def test_times_are_kept_to_the_nanosecond(here):
    os.utime(here, ns=(-1_500_000_001, 5_000_000_000_123_456_789))
    subprocess.run(["touch", "-m", "-d", "@7.000000009", here], check=True)
    assert (here.stat().st_atime_ns, here.stat().st_mtime_ns) == (-1_500_000_001, 7_000_000_009)


def test_touches_and_writes_never_go_back_in_time(here):
    (here / "touched").touch()
    times = []
    for _ in range(100):
        (here / "written").write_bytes(b"x")
        times.append((here / "written").stat().st_mtime_ns)
        os.utime(here / "touched")
        times.append((here / "touched").stat().st_mtime_ns)
    assert times == sorted(times)


def test_a_listing_is_stable_while_entries_come_and_go(here):
    names = [f"{number:04}" + "x" * 200 for number in range(400)]
    for name in names:
        (here / name).touch()
    seen = []
    for entry in os.scandir(here):
        if not seen:
            (here / names.pop()).unlink()
        seen.append(entry.name)
        os.unlink(entry)
        (here / f"!{len(seen)}").touch()
    assert seen == names
    assert len(os.listdir(here)) == len(names)


def test_a_listing_that_began_in_the_kernels_cache_goes_on_after_a_change(here):
    names = [f"{number:04}" + "x" * 200 for number in range(400)]
    for name in names:
        (here / name).touch()
    assert os.listdir(here) == names
    seen = []
    for entry in os.scandir(here):
        seen.append(entry.name)
        os.unlink(entry)
        if len(seen) % 50 == 0:
            assert os.listdir(here) == names[len(seen) :]
    assert seen == names


def test_a_moved_directory_lists_its_new_parent(here):
    def listed_parent(path):
        fd = os.open(path, os.O_RDONLY)
        entries = ctypes.create_string_buffer(1024)
        while ctypes.CDLL(None).getdents64(fd, entries, 1024):
            pass  # to the end, so that the kernel caches it
        os.close(fd)
        return ctypes.c_uint64.from_buffer(entries, 24).value

    (here / "a/moved").mkdir(parents=True)
    assert listed_parent(here / "a/moved") == (here / "a").stat().st_ino
    (here / "a/moved").rename(here / "moved")
    assert listed_parent(here / "moved") == here.stat().st_ino


def test_seeking_skips_holes(here):
    with open(here / "f", "w+b", 0) as file:
        for offset in (0, 1 << 40):
            os.pwrite(file.fileno(), b"data", offset)
        hole = file.seek(0, os.SEEK_HOLE)
        assert 4 <= hole <= 1 << 20
        assert file.seek(hole, os.SEEK_DATA) == 1 << 40
        assert file.seek(1 << 40, os.SEEK_HOLE) == (1 << 40) + 4
        for offset in (-1, (1 << 40) + 4):
            with fails(errno.ENXIO):
                file.seek(offset, os.SEEK_DATA)


def test_more_files_in_use_than_descriptors_are_kept(here):
    files = [open(here / str(number), "w+b", 0) for number in range(300)]
    for file in files:
        file.write(b"one ")
        os.unlink(file.name)
    for file in files:
        with file:
            file.write(b"two")
            assert uncached(f"/proc/self/fd/{file.fileno()}") == b"one two"


def test_a_listing_has_dots_and_rewinds_to_the_present(here):
    fd = os.open(here, os.O_RDONLY)
    assert os.listdir(fd) == []
    (here / "new").touch()
    assert os.listdir(fd) == ["new"]
    os.close(fd)
    assert subprocess.check_output(["ls", "-f", here]).split() == [b".", b"..", b"new"]


def test_extended_attributes(here):
    with fails(errno.ENODATA):
        os.setxattr(here, "user.a", b"1", os.XATTR_REPLACE)
    os.setxattr(here, "user.a", b"1", os.XATTR_CREATE)
    with fails(errno.EEXIST):
        os.setxattr(here, "user.a", b"2", os.XATTR_CREATE)
    os.setxattr(here, "user.a", b"\0" * 65536, os.XATTR_REPLACE)
    os.setxattr(here, "user.empty", b"")
    found = {name: os.getxattr(here, name) for name in os.listxattr(here)}
    assert found == {"user.a": b"\0" * 65536, "user.empty": b""}
    os.removexattr(here, "user.a")
    with fails(errno.ENODATA):
        os.getxattr(here, "user.a")
    with fails(errno.EOPNOTSUPP):
        os.setxattr(here, "other.a", b"1")


def test_statfs(here):
    found = os.statvfs(here)
    assert (found.f_namemax, found.f_frsize) == (255, 4096)
    assert 0 < found.f_bavail <= found.f_blocks


def test_shared_mappings(here):
    (here / "f").write_bytes(bytes(10000))
    with open(here / "f", "a+b") as one, open(here / "f", "r+b", 0) as other:
        with mmap.mmap(one.fileno(), 0) as first, mmap.mmap(other.fileno(), 0) as second:
            first[4094:4098] = b"span"
            other.write(b"head")
            assert (second[4094:4098], first[:4]) == (b"span", b"head")
    assert uncached(here / "f") == b"head" + bytes(4090) + b"span" + bytes(5902)


@pytest.mark.parametrize("lock", [fcntl.flock, fcntl.lockf])
def test_locks_exclude_other_processes(here, as_user, lock):
    def take():
        with open(here / "f", "ab") as file:
            lock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    with open(here / "f", "ab") as held:
        lock(held, fcntl.LOCK_EX)
        with pytest.raises(BlockingIOError):
            as_user(0, take)
    as_user(0, take)


def test_programs_run_from_the_mount(here):
    subprocess.run(["cp", "/bin/echo", here], check=True)
    assert subprocess.check_output([here / "echo", "hello"]) == b"hello\n"


def test_appends_from_many_threads(here):
    def append(letter):
        with open(here / "log", "ab", 0) as file:
            for _ in range(100):
                file.write(letter * 99 + b"\n")

    letters = [b"a", b"b", b"c", b"d"]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(append, letters))
    lines = sorted(uncached(here / "log").split())
    assert lines == [letter * 99 for letter in letters for _ in range(100)]


@pytest.mark.parametrize(
    ("flags", "after"),
    [
        ([], b"x" * 9000 + bytes(1000)),
        (["--keep-size"], b"x" * 9000),
        (["--punch-hole"], b"x" * 100 + bytes(8900)),
        (["--zero-range"], b"x" * 100 + bytes(9900)),
        (["--zero-range", "--keep-size"], b"x" * 100 + bytes(8900)),
    ],
    ids=["grow", "keep size", "punch", "zero", "zero within"],
)
def test_fallocate(here, flags, after):
    (here / "f").write_bytes(b"x" * 9000)
    subprocess.run(["fallocate", *flags, "-o", "100", "-l", "9900", here / "f"], check=True)
    assert (here / "f").read_bytes() == uncached(here / "f") == after


def test_an_unnamed_file_can_be_linked_unless_it_is_exclusive(here):
    directory = os.open(here, os.O_RDONLY)
    for extra, outcome in (os.O_EXCL, fails(errno.ENOENT)), (0, nullcontext()):
        fd = os.open(here, os.O_TMPFILE | os.O_WRONLY | extra, 0o666)
        os.write(fd, b"data")
        assert (os.fstat(fd).st_nlink, os.listdir(here)) == (0, [])
        with outcome:
            os.link(f"/proc/self/fd/{fd}", "f", dst_dir_fd=directory)
        os.close(fd)
    os.close(directory)
    found = (here / "f").stat()
    assert (found.st_nlink, found.st_mode & 0o777, uncached(here / "f")) == (1, 0o644, b"data")
