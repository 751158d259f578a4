"""The file anchor on a platform with no `flock`, no hard links and no times."""

import errno
import fcntl
import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from besfs.anchors import FileAnchor
from tests.support.directories import fork, wait

CALLS = "open pread pwrite fsync fdatasync listdir unlink rename mkdir close".split()


@pytest.fixture
def platform(monkeypatch):
    """Gives `locks`, which says whether this thread has `flock`, and a hook before each call."""
    this = threading.local()
    real_flock, real_stat = fcntl.flock, os.stat

    def lacking(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    def hooked(real):
        return lambda *given, **named: (getattr(this, "before", int)(), real(*given, **named))[1]

    def flock(*arguments):
        return (real_flock if getattr(this, "locks", False) else lacking)(*arguments)

    def stat(*given, **named):
        return os.stat_result((*real_stat(*given, **named)[:7], 0, 0, 0))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(os, "link", lacking)
    monkeypatch.setattr(os, "stat", stat)
    for name in CALLS:
        monkeypatch.setattr(os, name, hooked(getattr(os, name)))
    return this


def test_every_win_is_counted(tmp_path, platform):
    def count(locks):
        platform.locks, anchor, wins = locks, FileAnchor(tmp_path / "anchor"), []
        while len(wins) < 25:
            old = anchor.read()
            number = int(old.split()[0]) + 1 if old else 1
            if anchor.swap(old, b"%d %s" % (number, os.urandom(8).hex().encode())):
                wins.append(number)
        return wins

    with ThreadPoolExecutor(4) as pool:
        assert sorted(sum(pool.map(count, [False] * 4), [])) == list(range(1, 101))


@pytest.mark.parametrize("start", [None, b"old"])
@pytest.mark.parametrize("locks", [(False, False), (True, False), (False, True)])
def test_a_swap_paused_at_any_call_never_undoes_its_rival(tmp_path, platform, start, locks):
    for point in itertools.count():
        path, calls, rival = tmp_path / str(point), itertools.count(), []

        def pause(path=path, calls=calls, rival=rival, point=point):
            if next(calls) == point:
                platform.locks = locks[1]
                rival.append(FileAnchor(path).swap(start, b"rival"))
                platform.locks = locks[0]

        platform.locks = locks[0]
        if start:
            FileAnchor(path).swap(None, start)
        platform.before = pause
        won = FileAnchor(path).swap(start, b"paused")
        platform.before = int
        if not rival:
            break
        assert (won, FileAnchor(path).read()) == (not rival[0], b"paused" if won else b"rival")
    assert point > 5


def test_a_swap_killed_at_any_call_holds_nobody_up(tmp_path, platform):
    anchor, value = FileAnchor(tmp_path / "anchor"), b"first"
    anchor.swap(None, value)
    for point in itertools.count():

        def swap(point=point, value=value):
            calls = itertools.count()
            platform.before = lambda: next(calls) == point and os._exit(9)
            anchor.swap(value, b"killed")

        status = wait(fork(swap))
        assert anchor.read() in (value, b"killed")
        assert anchor.swap(anchor.read(), value := b"%d" % point)
        assert os.listdir(tmp_path / "anchor.drafts") == []
        if status != 9:
            break
    assert status == 0 and point > 5


def test_a_link_to_the_anchor_and_its_mode_are_kept(tmp_path, platform):
    FileAnchor(tmp_path / "anchor").swap(None, b"one")
    (tmp_path / "anchor").chmod(0o640)
    (tmp_path / "link").symlink_to("anchor")
    assert FileAnchor(tmp_path / "link").swap(b"one", b"two")
    assert FileAnchor(tmp_path / "anchor").read() == b"two"
    assert (tmp_path / "anchor").stat().st_mode & 0o777 == 0o640


def test_a_lock_that_fails_is_not_taken_for_no_locks(tmp_path, monkeypatch):
    def failing(*arguments):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    anchor = FileAnchor(tmp_path / "anchor")
    anchor.swap(None, b"one")
    monkeypatch.setattr(fcntl, "flock", failing)
    with pytest.raises(OSError):
        anchor.swap(b"one", b"two")
    assert anchor.read() == b"one"
