"""The file anchor on a platform with no `flock`, no hard links and no times."""

import copy
import errno
import fcntl
import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from besfs.anchors import FileAnchor, _claims, _drafts
from tests.support.directories import fork, system_calls, wait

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


def claimant(path):
    anchor = FileAnchor(path)
    assert anchor.swap(None, b"first") and anchor.swap(b"first", b"old")
    return anchor


class Stepped:
    """A thread that makes only as many calls as it is told to."""

    def __init__(self, platform, work, locks=False):
        self._go, self._waiting = threading.Semaphore(0), threading.Semaphore(0)
        self._left, self.done = 0, False

        def before():
            if self._left == 0:
                self._waiting.release()
                self._go.acquire()
            self._left -= 1

        def run():
            platform.before, platform.locks = before, locks
            try:
                self.result = work()
            finally:
                self.done = True
                self._waiting.release()

        threading.Thread(target=run, daemon=True).start()
        self._waiting.acquire()

    def advance(self, calls=-1):
        if calls and not self.done:
            self._left = calls
            self._go.release()
            self._waiting.acquire()
        return self


@pytest.fixture
def hasty(monkeypatch):
    """Nothing is synced, and a reader waits for no draft."""
    monkeypatch.setattr(_drafts, "_COURTESY", 0)
    monkeypatch.setattr(os, "fsync", int)
    monkeypatch.setattr(os, "fdatasync", int)


@pytest.mark.parametrize("locks", [False, True])
@pytest.mark.parametrize("meanwhile", ["nothing", "read", "build"])
def test_a_claimant_and_a_rival_paused_at_any_two_calls(
    hasty, tmp_path, platform, locks, meanwhile
):
    """One of them wins and knows it, and a third sees and builds on the winner's value only."""
    for late in itertools.count():
        for point in itertools.count():
            path = tmp_path / f"{late}-{point}"
            own, other, third = claimant(path), FileAnchor(path), FileAnchor(path)
            rival = Stepped(platform, partial(other.swap, b"old", b"rival"), locks).advance(late)
            first = Stepped(platform, partial(own.swap, b"old", b"own")).advance(point)
            paused = not rival.done, not first.done
            seen = third.read() if meanwhile == "read" else b"old"
            built = meanwhile == "build" and third.swap(b"own", b"third")
            assert rival.advance().result != first.advance().result
            winner = b"own" if first.result else b"rival"
            assert seen in (b"old", winner) and (first.result or not built)
            assert third.read() == (b"third" if built else winner)
            if not paused[1]:
                break
        if not paused[0]:
            break
    assert late > 15 and point > 2


def test_a_builder_whose_draft_is_gone_leaves_no_receipt(hasty, tmp_path, platform):
    """It has seen the claimant's value, which a rival that compared earlier then undoes."""
    outcomes = set()
    for early, late in itertools.product(range(30), range(30)):
        path = tmp_path / f"{early}-{late}"
        own = claimant(path)
        builder = Stepped(platform, partial(FileAnchor(path).swap, b"old", b"own")).advance(early)
        rival = Stepped(platform, partial(FileAnchor(path).swap, b"old", b"rival")).advance(late)
        first = Stepped(platform, partial(own.swap, b"old", b"own")).advance(3)
        builder.advance(5)
        lost = rival.advance().result
        assert first.advance().result == builder.advance().result == (not lost)
        outcomes.add(lost)
    assert outcomes == {False, True}


def test_a_claimant_syncs_once_and_renames_only_to_renew(tmp_path, platform, monkeypatch):
    def hook(name, real, *arguments):
        calls.append(name)
        return real(*arguments)

    monkeypatch.setattr(_claims, "_MOST_SWAPS", 2)
    anchor, calls = claimant(tmp_path / "anchor"), []
    with system_calls(hook):
        assert anchor.swap(b"old", b"1") and anchor.swap(b"1", b"2")
    changes = [name for name in calls if name in ("pwrite", "fsync", "fdatasync", "unlink")]
    assert changes == ["pwrite", "fdatasync"] * 2
    before = (tmp_path / "anchor").stat().st_ino
    assert anchor.swap(b"2", b"3") and anchor.read() == b"3"
    assert (tmp_path / "anchor").stat().st_ino != before


def test_a_claim_passes_to_no_child_and_no_copy(tmp_path, platform):
    def replaces(swap):
        with open(anchor.path) as held:
            swap()
            return os.fstat(held.fileno()).st_nlink == 0

    anchor = claimant(tmp_path / "one")
    assert replaces(lambda: wait(fork(lambda: anchor.swap(b"old", b"new"))))
    anchor = claimant(tmp_path / "two")
    assert replaces(lambda: copy.deepcopy(anchor).swap(b"old", b"new"))


def test_a_claimant_that_fails_or_is_killed_at_any_call_holds_nobody_up(tmp_path, platform):
    for point in range(9):
        path = tmp_path / str(point)

        def stop(how, anchor, point=point):
            calls = itertools.count()
            platform.before = lambda: next(calls) == point and how()
            anchor.swap(b"old", b"new")

        assert wait(fork(lambda path=path: stop(partial(os._exit, 9), claimant(path)))) == 9
        assert FileAnchor(path).read() == (b"new" if point > 2 else b"old")
        assert FileAnchor(path).swap(b"old", b"new")

        anchor = claimant(tmp_path / f"failing-{point}")
        with pytest.raises(OSError):
            stop(partial(os.fstat, -1), anchor)
        assert anchor.swap(b"old", b"new") and anchor.read() == b"new"


def test_a_swap_killed_at_any_call_holds_nobody_up(hasty, tmp_path, platform):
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
