"""The commit timer, exit, forks and threads."""

import errno
import inspect
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time

import pytest

import besfs
from tests.support.directories import fork, wait
from tests.support.gates import until
from tests.support.machine import Machine
from tests.support.trees import noise, read, write


def committed_names(place):
    with place.open(read_only=True) as reader:
        return reader.os.listdir("/")


@pytest.fixture
def machine():
    machine = Machine()
    machine.create().close()
    return machine


def test_by_default_the_timer_commits_within_five_seconds(site):
    for start in (besfs.create, besfs.open):
        assert inspect.signature(start).parameters["commit_interval"].default <= 3
    with site.create() as fs:
        fs.os.mkdir("/dir")
        until(lambda: committed_names(site) == ["dir"])


def test_the_timer_commits_beside_a_thread_that_never_rests(machine):
    with machine.open(commit_interval=0.01) as fs:
        before, deadline = machine.anchor.value, time.monotonic() + 60
        while machine.anchor.value == before:
            fs.os.utime("/")
            assert time.monotonic() < deadline


def test_an_idle_timer_touches_nothing_and_ends_with_the_volume(machine):
    others, calls = set(threading.enumerate()), []
    with machine.open(commit_interval=0.001):
        (timer,) = set(threading.enumerate()) - others
        machine.before = calls.append
        time.sleep(0.05)
        assert not calls
    until(lambda: not timer.is_alive())


def refusing(refused, seen):
    def before(call):
        if call == refused:
            seen.append(call)
            return OSError(errno.EIO, "refused")

    return before


@pytest.mark.parametrize("refused", ["append", "swap"])
def test_the_timer_tries_again_after_a_refusal(refused, machine, caplog):
    seen = []
    with machine.open(commit_interval=0.005) as fs:
        machine.before = refusing(refused, seen)
        fs.os.mkdir("/dir")
        until(lambda: len(seen) > 1)
        machine.before = lambda call: None
        until(lambda: committed_names(machine) == ["dir"])
    [warning] = caplog.messages
    assert "not saved" in warning
    caplog.clear()


def test_a_sync_that_fails_under_the_timer_is_reported(machine, caplog):
    seen = []
    fs = machine.open(commit_interval=0.005)
    machine.before = refusing("sync", seen)
    fs.os.mkdir("/dir")
    until(lambda: "cannot sync" in caplog.text)
    caplog.clear()
    with pytest.raises(besfs.HostError):
        fs.close()
    assert len(seen) == 1 and committed_names(machine) == []


def test_a_synchronous_write_commits(machine):
    with machine.open() as fs:
        fs.os.write(fs.os.open("/file", os.O_WRONLY | os.O_CREAT | os.O_SYNC), b"data")
        with machine.after_power_cut("drop").open() as survivor:
            assert read(survivor, "/file") == b"data"


def run_program(site, body):
    site.create().close()
    program = textwrap.dedent("""
        import besfs, multiprocessing, os, sys, threading
        def work():
            global fs, file
            fs = besfs.open(sys.argv[1], anchor=sys.argv[2], key_file=sys.argv[3])
            file = fs.open("/file", "w")
            file.write("never flushed")
    """)
    command = [sys.executable, "-c", program + body, site.store, site.anchor, site.key_file]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    "ending",
    [
        "work()",
        "work(); sys.exit(3)",
        "work(); raise LookupError",
        "threading.Timer(0.05, work).start()",
        "multiprocessing.get_context('fork').Process(target=work).start()",
    ],
)
def test_a_normal_exit_commits(ending, site):
    ended = run_program(site, ending)
    assert "besfs" not in ended.stderr
    with site.open() as fs:
        assert read(fs, "/file") == b"never flushed"


def test_a_commit_that_fails_at_exit_says_so(site):
    ended = run_program(site, "work(); os.unlink(sys.argv[2])")
    assert ended.stderr.startswith("besfs: at exit:")


def test_a_forked_child_can_neither_use_nor_close_its_parents_volume(site):
    def child():
        for call in (fs.sync, fs.os.listdir, file.flush):
            with pytest.raises(besfs.UnusableError, match="fork"):
                call()
        fs.close()
        with pytest.raises(besfs.BusyError):
            site.open()
        assert committed_names(site) == []

    with site.create(commit_interval=None) as fs:
        file = fs.open("/file", "w")
        file.write("once")
        assert wait(fork(child)) == 0
        with pytest.raises(besfs.BusyError):
            site.open()
    with site.open() as fs:
        assert read(fs, "/file") == b"once"


def test_a_fork_while_another_thread_is_in_a_call_does_not_hang_the_child(machine):
    inside, forked = threading.Event(), threading.Event()

    def child():
        with pytest.raises(besfs.UnusableError):
            fs.os.listdir("/")

    with machine.open() as fs:
        fs.os.mkdir("/dir")
        machine.before = lambda call: inside.set() or not forked.wait(60)
        thread = threading.Thread(target=fs.sync)
        thread.start()
        inside.wait(60)
        status = wait(fork(child))
        forked.set()
        thread.join()
    assert status == 0


def test_a_fork_behind_pythons_back_seals_nothing(site):
    ended = run_program(
        site,
        "import ctypes\nwork(); file.flush()\n"
        "if ctypes.PyDLL(None).fork() == 0:\n"
        "    try: fs.sync()\n"
        "    except besfs.UnusableError: os._exit(7)\n"
        "    os._exit(0)\n"
        "print(os.waitstatus_to_exitcode(os.wait()[1]))",
    )
    assert (ended.stdout, ended.stderr) == ("7\n", "")


def test_a_child_that_outlives_a_killed_writer_does_not_keep_the_lock(site):
    site.create().close()
    (started, start), (ended, end) = os.pipe(), os.pipe()

    def linger():
        os.close(end)
        os.write(start, b".")
        os.read(ended, 1)

    def writer():
        site.open()
        fork(linger)
        os.kill(os.getpid(), signal.SIGKILL)

    try:
        assert wait(fork(writer)) == -signal.SIGKILL
        os.read(started, 1)
        with site.open() as fs:
            assert fs.verify().ok
    finally:
        for fd in (started, start, ended, end):
            os.close(fd)


def test_threads_share_a_volume_with_the_timer_and_cleaning(machine):
    def work(name):
        for count in range(60):
            write(fs, f"/{name}", noise(f"{name} {count}", 20_000))
            assert read(fs, f"/{name}") == noise(f"{name} {count}", 20_000)

    with machine.open(commit_interval=0.001) as fs:
        threads = [threading.Thread(target=work, args=(name,)) for name in "abcd"]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    with machine.open() as fs:
        assert all(read(fs, f"/{name}") == noise(f"{name} 59", 20_000) for name in "abcd")
