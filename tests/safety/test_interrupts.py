"""Whatever breaks into a call, a half-made change is never served or committed."""

import gc
import os
import signal
import sys
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from random import Random

import pytest

import besfs
from tests.support.directories import Directory, fork, wait
from tests.support.machine import Machine
from tests.support.tampering import KEY
from tests.support.trees import noise, read, read_tree, write
from tests.support.workloads import SECOND_KEY

SOURCE = os.path.dirname(besfs.__file__)


@contextmanager
def at_every_line(action):
    def trace(frame, event, argument):
        if not frame.f_code.co_filename.startswith(SOURCE):
            return None
        if event == "line":
            action(frame)
        return trace

    before = sys.gettrace()
    gc.disable()  # Another test's garbage would add lines.
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(before)
        gc.enable()


def closed_volume():
    machine = Machine()
    with machine.create() as fs:
        fs.os.mkdir("/dir")
        write(fs, "/dir/target", noise(0, 5_000))
        write(fs, "/file", noise(1, 9_000))
    return machine


CLOSED = closed_volume()
CALLS = {
    "create": lambda fs, fd: fs.os.open("/new", os.O_CREAT),
    "small write": lambda fs, fd: fs.os.pwrite(fd, noise(2, 5_000), 4_000),
    "large write": lambda fs, fd: fs.os.pwrite(fd, noise(2, 70_000), 4_000),
    "read": lambda fs, fd: fs.os.read(fd, 9_000),
    "truncate": lambda fs, fd: fs.os.ftruncate(fd, 10),
    "rename": lambda fs, fd: fs.os.rename("/file", "/dir/target"),
    "unlink": lambda fs, fd: fs.os.unlink("/dir/target"),
    "sync": lambda fs, fd: fs.sync(),
    "compact": lambda fs, fd: fs.compact(),
    "add a key": lambda fs, fd: fs.keys.add(key=SECOND_KEY),
    "rotate": lambda fs, fd: fs.keys.rotate(),
    "close": lambda fs, fd: fs.close(),
}


def with_one_uncommitted_change():
    machine = CLOSED.copy()
    fs = machine.open()
    fd = fs.os.open("/file", os.O_RDWR)
    fs.os.pwrite(fd, b"uncommitted", 0)
    return machine, fs, fd


def tree_of(machine):
    with machine.open(KEY) as fs:
        assert fs.verify().ok
        return read_tree(fs)


@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_at_any_line(name, tally):
    committed = tree_of(CLOSED.copy())
    machine, fs, fd = with_one_uncommitted_change()
    fs.close()
    before = tree_of(machine)
    lines = []
    for _ in range(2):  # The first run fills caches, and so runs lines that no later one does.
        machine, fs, fd = with_one_uncommitted_change()
        lines.clear()
        with at_every_line(lambda frame: lines.append((frame.f_code, frame.f_lineno))):
            CALLS[name](fs, fd)
        fs.close()
    after = tree_of(machine)

    def interrupt(line, visit):
        machine, fs, fd = with_one_uncommitted_change()
        visits = iter(range(1, 1 << 30))

        def action(frame):
            if (frame.f_code, frame.f_lineno) == line and next(visits) == visit:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt), at_every_line(action):
            CALLS[name](fs, fd)
        try:
            assert fs.closed or read_tree(fs) in (before, after)
            allowed = [committed, before] if fs.closed else [before, after]
            fs.close()
        except besfs.UnusableError:
            allowed = [committed, before]
            with suppress(besfs.UnusableError):
                fs.close()
                allowed = [before]  # Only a close that lost nothing may be silent.
        assert tree_of(machine) in allowed

    for line, visits in Counter(lines).items():
        for visit in {1, (visits + 1) // 2, visits}:
            tally.attempt("crash: KeyboardInterrupt", (line, visit), interrupt, line, visit)


def test_a_memory_error_is_an_interrupt_too():
    machine, fs, fd = with_one_uncommitted_change()
    machine.before = lambda call: MemoryError()
    with pytest.raises(MemoryError):
        fs.os.pwrite(fd, bytes(70_000), 0)
    machine.before = lambda call: None
    with pytest.raises(besfs.UnusableError, match="interrupted"):
        fs.os.stat("/")
    with pytest.raises(besfs.UnusableError):
        fs.close()
    assert tree_of(machine) == tree_of(CLOSED.copy())


def test_real_interrupts_never_hang_or_tear_a_write(tmp_path, tally):
    def work():
        os.fsync = os.fdatasync = lambda fd: None  # No power is cut, so they only cost time.
        place, chance = Directory(tmp_path), Random(0)
        with place.create() as fs:
            write(fs, "/file", bytes(50_000))
        for _ in range(100):
            fs = place.open(commit_interval=0.001)
            fd = fs.os.open("/file", os.O_RDWR)
            assert len(set(fs.os.read(fd, 1 << 20))) == 1
            signal.signal(signal.SIGVTALRM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.001 + chance.random() * 0.01)
                while True:
                    fs.os.pwrite(fd, chance.randbytes(1) * 50_000, 0)
            with suppress(besfs.UnusableError):
                fs.close()

    tally.count("crash: KeyboardInterrupt", wait(fork(work)) == 0, "real signals")


def test_a_signal_handler_in_mid_call_is_turned_away_and_harms_nothing():
    machine, fs, fd = with_one_uncommitted_change()
    refused = []

    def handler(*_):
        for call in (lambda: fs.os.unlink("/file"), lambda: fs.os.stat("/"), fs.sync, fs.close):
            with pytest.raises(besfs.UnusableError, match="middle of"):
                call()
            refused.append(call)

    before = signal.signal(signal.SIGUSR1, handler)
    try:
        machine.before = lambda call: signal.raise_signal(signal.SIGUSR1)
        fs.os.pwrite(fd, noise(2, 70_000), 0)
        assert fs.os.pread(fd, 70_000, 0) == noise(2, 70_000)
        fs.close()
    finally:
        machine.before = lambda call: None
        signal.signal(signal.SIGUSR1, before)
    assert refused and tree_of(machine)["/file"][2] == noise(2, 70_000)


def test_a_signal_handler_between_calls_may_close_the_volume():
    machine, fs, _ = with_one_uncommitted_change()
    before = signal.signal(signal.SIGUSR1, lambda *_: fs.close())
    try:
        signal.raise_signal(signal.SIGUSR1)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert tree_of(machine)["/file"][2].startswith(b"uncommitted")


@pytest.mark.parametrize(("mode", "data"), [("w", "text"), ("ab", b"bytes"), ("w+b", b"bytes")])
@pytest.mark.parametrize("name", ["small write", "read", "sync"])
def test_a_file_collected_at_any_line_keeps_its_last_write(name, mode, data):
    lines = []
    _, fs, fd = with_one_uncommitted_change()
    with at_every_line(lambda frame: lines.append(frame.f_lineno)):
        CALLS[name](fs, fd)
    fs.close()
    for point in range(0, len(lines), 1 if mode == "w" else 7):
        machine, fs, fd = with_one_uncommitted_change()
        files = [fs.open("/collected", mode)]
        files[0].write(data)
        steps = iter(range(1 << 30))
        with at_every_line(lambda _, f=files, s=steps, p=point: next(s) == p and f.clear()):
            CALLS[name](fs, fd)
        assert not files
        assert read(fs, "/collected") == os.fsencode(data)
        assert len(fs._volume.state.descriptors) == 1
        fs.close()


def test_a_file_in_a_cycle_collected_on_another_thread_does_not_wait_for_the_call():
    machine, fs, _ = with_one_uncommitted_change()
    gc.disable()
    try:
        cycle = [fs.open("/collected", "w")]
        cycle.append(cycle)
        cycle[0].write("text")
        del cycle
        collector = threading.Thread(target=gc.collect)

        def collect_in_mid_call(call):
            machine.before = lambda call: None
            collector.start()
            collector.join(60)
            assert not collector.is_alive()

        machine.before = collect_in_mid_call
        fs.sync()
    finally:
        gc.enable()
    fs.close()
    assert tree_of(machine)["/collected"][2] == b"text"


def test_an_interrupt_while_metadata_is_loaded_leaves_a_reader_right():
    machine = Machine()
    with machine.create() as fs:
        fs.os.mkdir("/dir")
        for number in range(600):
            write(fs, f"/dir/{number}", b"%d" % number)

    def look(fs):
        return [fs.os.stat(f"/dir/{number}").st_size for number in (7, 8, 599)]

    lines, reads_on = [], 0
    with machine.open(read_only=True, cache_size=4096) as fs, at_every_line(lines.append):
        look(fs)
    for line in range(50, len(lines), len(lines) // 150):
        visits = iter(range(len(lines)))

        def action(frame, line=line, visits=visits):
            if next(visits, None) == line:
                raise KeyboardInterrupt

        with machine.open(read_only=True, cache_size=4096) as fs:
            with pytest.raises(KeyboardInterrupt) as raised, at_every_line(action):
                look(fs)
            try:
                assert look(fs) == [1, 1, 3]
                assert read(fs, "/dir/9") == b"9"
                reads_on += 1
            except besfs.UnusableError:  # Evicting may stop it, but loading may not.
                assert "answer" not in [entry.name for entry in raised.traceback]
    assert reads_on > 120
