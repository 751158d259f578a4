"""A directory on storage that is honest, but late, stale or odd."""

import ctypes
import errno
import itertools
import os
import shutil
import signal
import subprocess
import tempfile
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest

from besfs.hosts import DirectoryHost, Space, _directory, _linux
from besfs.hosts._linux import Medium
from tests.support.directories import fork, wait
from tests.support.gates import until

NOBODY = 65534


@pytest.fixture(params=Medium)
def medium(request, monkeypatch):
    monkeypatch.setattr(_directory, "medium_of", lambda fd: request.param)
    monkeypatch.setattr(_directory, "_ROOMY", 0)
    return request.param


@pytest.fixture
def host(tmp_path, medium):
    with closing(DirectoryHost(tmp_path)) as host:
        yield host


def store(host, name, data):
    host.append(name, 0, data)
    host.sync(name)


def refusal(number):
    return OSError(number, os.strerror(number))


def test_an_error_at_any_close_fails_that_files_sync(tmp_path, medium, monkeypatch):
    monkeypatch.setattr(_directory, "_MAX_WRITERS", 2)
    monkeypatch.setattr(_directory, "_MAX_OPEN", 1)
    real_close = os.close

    for point in itertools.count():
        closes, told, failed = itertools.count(), [], []

        def close(fd, closes=closes, told=told, point=point):
            path = Path(os.readlink(f"/proc/self/fd/{fd}"))
            real_close(fd)
            if path.is_file() and next(closes) == point:
                told.append(path.name)
                raise refusal(errno.EIO)

        (tmp_path / str(point)).mkdir()
        with closing(DirectoryHost(tmp_path / str(point))) as host, monkeypatch.context() as patch:
            patch.setattr(os, "close", close)
            for name in "abcd":
                host.append(name, 0, b"data")
                host.finish(name)
            assert [host.read(name, 0, 4) for name in "abcd"] == [b"data"] * 4
            host.refresh()
            for name in "aabbccdd":
                try:
                    host.sync(name)
                except OSError:
                    failed.append(name)
        assert failed == told * 2
        if not told:
            break
    assert point >= 4


@pytest.mark.parametrize("medium", [Medium.FUSE, Medium.OTHER], indirect=True)
def test_a_finished_file_is_synced_beside_the_caller_and_a_failure_is_kept(host, monkeypatch):
    syncers = []

    def fail_once(fd):
        syncers.append(threading.get_ident())
        if len(syncers) == 1:
            raise refusal(errno.EIO)

    monkeypatch.setattr(os, "fdatasync", fail_once)
    host.append("a", 0, b"data")
    host.finish("a")
    until(lambda: syncers)
    for _ in range(2):
        with pytest.raises(OSError):
            host.sync("a")
    assert threading.get_ident() not in syncers


@pytest.mark.parametrize("medium", [Medium.LOCAL_DISK], indirect=True)
def test_a_finished_file_starts_for_the_disk_and_what_is_synced_stays_cached(host, monkeypatch):
    hints, piece = [], 1 << 20
    monkeypatch.setattr(os, "posix_fadvise", lambda fd, *span: hints.append(span[:2]))
    store(host, "a", bytes(piece))
    for count in range(1, 5):
        host.append("a", count * piece, bytes(piece))
    host.finish("a")
    until(lambda: hints)
    assert hints == [(piece, 4 * piece)]


def test_a_file_that_lost_its_end_in_silence_fails_its_sync(host, tmp_path):
    host.append("a", 0, b"data")
    os.truncate(tmp_path / "a", 2)
    with pytest.raises(OSError, match="did not reach"):
        host.sync("a")
    with pytest.raises(OSError, match="did not reach"):
        host.read("a", 2, 2)


def replace(path, content):
    """As a sync client does."""
    path.with_suffix(".part").write_bytes(content)
    path.with_suffix(".part").rename(path)


def test_appends_to_a_file_that_was_replaced_are_not_called_synced(host, tmp_path):
    store(host, "a", b"one")
    replace(tmp_path / "a", b"one")
    host.append("a", 3, b"two")
    with pytest.raises(OSError, match="replaced"):
        host.sync("a")


def test_a_refresh_shows_what_was_replaced_and_disturbs_nothing_else(host, tmp_path):
    (tmp_path / "theirs").write_bytes(b"old")
    for name in ("ours", "untouched"):
        store(host, name, b"old")
    for name in ("theirs", "ours"):
        assert host.read(name, 0, 9) == b"old"
        replace(tmp_path / name, b"longer")
    host.refresh()
    assert host.read("theirs", 0, 9) == host.read("ours", 0, 9) == b"longer"
    host.append("untouched", 3, b"er")
    host.sync("untouched")


def test_a_failed_append_cuts_nothing_that_came_before(host, tmp_path, monkeypatch):
    store(host, "a", b"one")
    host.append("a", 3, b"two")
    host.sync("a")
    monkeypatch.setattr(os, "pwrite", lambda *arguments: 0)
    with pytest.raises(OSError):
        host.append("a", 1, b"at the wrong place")
    host.close()
    assert (tmp_path / "a").read_bytes() == b"onetwo"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("split", [os.fork, ctypes.PyDLL(None).fork], ids=["hooks", "no hooks"])
def test_a_forked_child_leaves_the_store_alone(host, tmp_path, split):
    assert host.lock()
    store(host, "a", b"one")
    host.append("a", 3, b"two")
    host.sync("a")
    waiting, go = os.pipe()
    if (child := split()) == 0:
        refused = 0
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            os.read(waiting, 1)
            host.finish("a")
            appends = [(host.append, "a", 6, b"child"), (host.append, "b", 0, b"child")]
            for call, *arguments in [*appends, (host.delete, "a"), (host.sync, "a")]:
                try:
                    call(*arguments)
                except OSError:
                    refused += 1
            refused += not host.lock()
            host.close()
        finally:
            os._exit(refused)
    host.append("a", 6, b"three")
    host.sync("a")
    os.write(go, b".")
    assert wait(child) == 5
    os.close(waiting)
    os.close(go)
    with closing(DirectoryHost(tmp_path)) as rival:
        assert not rival.lock()
        assert (list(rival.list()), rival.read("a", 0, 11)) == (["a"], b"onetwothree")


def test_a_child_may_write_through_a_host_that_its_parent_never_wrote_through(host):
    assert wait(fork(lambda: store(host, "a", b"data"))) == 0
    assert host.read("a", 0, 9) == b"data"


def test_a_descriptor_that_keeps_its_first_listing(host, monkeypatch):
    listings, real_listdir, real_close = {}, os.listdir, os.close
    monkeypatch.setattr(os, "listdir", lambda fd: listings.setdefault(fd, real_listdir(fd)))
    monkeypatch.setattr(os, "close", lambda fd: (listings.pop(fd, None), real_close(fd)))
    assert host.list() == {}
    store(host, "a", b"data")
    assert host.list() == {"a": 4}


@pytest.mark.parametrize("invented", [False, True])
@pytest.mark.parametrize("call", ["open", "pwrite"])
def test_made_up_sizes_and_a_full_disk_called_eacces(host, monkeypatch, invented, call):
    def denied(*arguments, **options):
        raise refusal(errno.EACCES)

    if invented:
        sizes = os.statvfs_result((4096, 4096, 20_000_000, 10_000_000, 10_000_000, 0, 0, 0, 0, 0))
        monkeypatch.setattr(os, "fstatvfs", lambda fd: sizes)
    assert (host.space() == Space(0, 0)) == invented
    with monkeypatch.context() as patch, pytest.raises(OSError) as caught:
        patch.setattr(os, call, denied)
        host.append("a", 0, b"data")
    assert caught.value.errno == (errno.ENOSPC if invented else errno.EACCES)


@pytest.fixture
def public():
    """A directory that another user can reach."""
    path = Path(tempfile.mkdtemp())
    path.chmod(0o755)
    yield path
    path.chmod(0o755)
    shutil.rmtree(path)


def as_a_user(work):
    def demoted():
        if os.geteuid() == 0:
            os.setuid(NOBODY)
        work()

    assert wait(fork(demoted)) == 0


@pytest.mark.parametrize(("mode", "read_only"), [(0o555, True), (0o777, False)])
def test_a_directory_with_no_write_permission_is_read_only(public, mode, read_only):
    def look():
        assert DirectoryHost(public).read_only() == read_only

    public.chmod(mode)
    before = public.stat().st_mtime_ns
    as_a_user(look)
    assert public.stat().st_mtime_ns == before


@pytest.mark.parametrize("number", [errno.EPERM, errno.ENOSYS, errno.EIO])
def test_a_question_that_is_refused_makes_nothing_read_only(host, monkeypatch, number):
    def faccessat(*arguments):
        ctypes.set_errno(number)
        return -1

    monkeypatch.setattr(_linux._libc, "faccessat", faccessat)
    assert not host.read_only()


def test_a_file_that_root_made_unreadable_is_named_with_its_owner(public, monkeypatch):
    def look():
        with pytest.raises(PermissionError, match="secret belongs to .* mode 0.*chown"):
            DirectoryHost(public).read("secret", 0, 1)

    (public / "secret").touch(0)
    if os.geteuid():
        monkeypatch.setattr(os, "geteuid", lambda: NOBODY)
    as_a_user(look)


@contextmanager
def sshfs(tmp_path, *options, largest_file="unlimited"):
    """A share of `tmp_path / "server"`, through a pipe and no network."""
    server, share, ssh = (tmp_path / name for name in ("server", "share", "ssh"))
    server.mkdir()
    share.mkdir()
    limit = f"prlimit --fsize={largest_file}"
    ssh.write_text(f"#!/bin/sh\ntrap '' XFSZ\nexec {limit} /usr/lib/openssh/sftp-server\n")
    ssh.chmod(0o755)
    flags = ",".join([f"ssh_command={ssh}", *options])
    subprocess.run(["sshfs", "-o", flags, f"pipe:{server}", share], check=True, timeout=60)
    try:
        with closing(DirectoryHost(share)) as host:
            yield host
    finally:
        subprocess.run(["fusermount3", "-uz", share], check=True, timeout=60)


@pytest.mark.parametrize("meanwhile", ["nothing", "finish", "a child closes it"])
def test_sshfs_reports_a_refused_write_once(tmp_path, meanwhile):
    with sshfs(tmp_path, largest_file=10_000) as host:
        store(host, "fits", bytes(10_000))
        with suppress(OSError):
            host.append("a", 0, bytes(10_100))
        if meanwhile == "finish":
            host.finish("a")
        elif meanwhile == "a child closes it":
            subprocess.run(["true"], check=True)
        for _ in range(2):
            with pytest.raises(OSError):
                host.sync("a")


def test_sshfs_gets_no_zeros(tmp_path, monkeypatch):
    monkeypatch.setattr(_directory, "_ROOMY", 0)
    with sshfs(tmp_path) as host:
        assert not host.read_only()
        store(host, "a", b"one")
        host.append("a", 3, b"two")
        host.sync("a")
        assert (tmp_path / "server" / "a").read_bytes() == b"onetwo"


def test_a_refresh_gets_past_the_caches_of_sshfs(tmp_path):
    with sshfs(tmp_path, "ro", "attr_timeout=600", "dcache_timeout=600") as host:
        assert host.read_only()
        (tmp_path / "server" / "a").write_bytes(b"one")
        assert (host.list(), host.read("a", 0, 9)) == ({"a": 3}, b"one")
        (tmp_path / "server" / "a").write_bytes(b"onetwo")
        (tmp_path / "server" / "b").write_bytes(b"new")
        assert host.read("a", 3, 9) == b""
        host.refresh()
        assert (host.read("a", 3, 9), host.read("b", 0, 9)) == (b"two", b"new")
