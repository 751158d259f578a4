"""While one call waits for the store others go on, and the results are those of some order."""

import errno
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from random import Random

import pytest

import besfs
from besfs._volume import pace
from besfs.hosts import DirectoryHost, MemoryHost, Profile
from tests.support.directories import fork, wait
from tests.support.gates import until
from tests.support.machine import SMALL, File, Machine
from tests.support.tampering import KEY
from tests.support.trees import noise, read, write

PATIENCE = 20
THREADS = 6


class Parallel(Machine):
    """Its calls overlap in `during`. A sync covers only what was there when it began."""

    concurrent = True

    def __init__(self, profile=SMALL):
        super().__init__(profile)
        self.during = lambda call: None
        self.tables = threading.RLock()

    def _call(self, call, *arguments):
        self.during(call)
        with self.tables:
            return getattr(Machine, call)(self, *arguments)

    def append(self, name, offset, data):
        self._call("append", name, offset, data)

    def read(self, name, offset, size):
        return self._call("read", name, offset, size)

    def delete(self, name):
        self._call("delete", name)

    def list(self):
        return self._call("list")

    def sync(self, name):
        covered = len(self._file(name).data)
        self.during("sync")
        with self.tables:
            earlier = self._file(name).synced
            super().sync(name)
            self.files[name] = File(self.files[name].data, max(covered, earlier), True)

    def after_power_cut(self, fate):
        with self.tables:
            return super().after_power_cut(fate)


@contextmanager
def held(machine, call, callers=1):
    """Holds up such calls. Gives a function that waits until `callers` have come."""
    arrivals, gate = threading.Semaphore(0), threading.Event()

    def hold(name):
        if name == call and not gate.is_set():
            arrivals.release()
            assert gate.wait(PATIENCE)

    setattr(machine, "during" if hasattr(Parallel, call) else "before", hold)
    try:
        yield lambda: all(arrivals.acquire(timeout=PATIENCE) for _ in range(callers))
    finally:
        gate.set()


@pytest.fixture
def pool():
    with ThreadPoolExecutor(THREADS) as threads:
        yield threads


@pytest.fixture
def machine():
    machine = Parallel()
    with machine.create() as fs:
        for number in range(THREADS):
            write(fs, f"/{number}", noise(number, 9_000))
    return machine


def test_reads_overlap_and_let_a_commit_through(machine, pool):
    with machine.open() as fs:
        with held(machine, "read", THREADS) as arrived:
            reads = [pool.submit(read, fs, f"/{number}") for number in range(THREADS)]
            assert arrived()
            write(fs, "/new", b"data")
            fs.sync()
        assert [one.result() for one in reads] == [noise(n, 9_000) for n in range(THREADS)]


def test_a_read_whose_bytes_are_replaced_and_deleted_meanwhile(machine, pool):
    with machine.open() as fs:
        with held(machine, "read") as arrived:
            reading = pool.submit(read, fs, "/0")
            assert arrived()
            machine.during = lambda call: None
            write(fs, "/0", b"replaced")
            fs.compact()
        assert reading.result() == b"replaced"


@pytest.mark.parametrize("call", ["sync", "swap"])
def test_a_commit_stops_no_other_call(machine, pool, call):
    with machine.open() as fs:
        fs.os.mkdir("/early")
        with held(machine, call) as arrived:
            syncing = pool.submit(fs.sync)
            assert arrived()
            write(fs, "/late", noise(0, 100_000))
            assert read(fs, "/1") == noise(1, 9_000)
            assert not syncing.done()
        syncing.result()
        with machine.after_power_cut("drop").open() as survivor:
            assert survivor.verify().ok and "early" in survivor.os.listdir("/")


@pytest.mark.parametrize("fails", [False, True])
def test_a_sync_under_way_covers_no_later_append_and_its_failure_is_kept(machine, fails):
    fs = machine.open()
    write(fs, "/early", b"early")
    first = fs._volume.committing(0)
    errand = next(first)
    machine.before = lambda call: OSError(errno.EIO, "lost") if fails and call == "sync" else None
    errand.run()
    machine.before = lambda call: None
    write(fs, "/late", noise(0, 20_000))  # into the same segment
    with pytest.raises(besfs.HostError) if fails else nullcontext():
        fs.close()
    with machine.after_power_cut("drop").open() as survivor:
        assert survivor.verify().ok
        assert survivor.path("early").exists() == survivor.path("late").exists() == (not fails)


def test_a_commit_waits_for_no_deletion_but_a_close_does(machine):
    with machine.open() as fs:
        with held(machine, "delete") as arrived:
            for number in range(30):
                write(fs, "/0", noise(number, 50_000))
                fs.sync()
            assert arrived()
            crowd = len(machine.files)
    assert len(machine.files) < crowd / 2
    with machine.open(read_only=True) as fs:
        assert fs.verify().ok and not fs.info().undeleted


def test_no_call_reaches_the_host_once_the_volume_is_closed(machine, pool):
    fs = machine.open()
    with held(machine, "read") as arrived:
        reading = pool.submit(fs.os.read, fs.os.open("/0", os.O_RDONLY), 10)
        assert arrived()
        machine.during = lambda call: None
        closing = pool.submit(fs.close)
        while not fs.closed:
            time.sleep(0.001)
        with pytest.raises(TimeoutError):
            closing.result(0.05)
    closing.result()
    with pytest.raises(ValueError):
        reading.result()


def survivors(machine):
    with machine.after_power_cut("drop").open() as survivor:
        assert survivor.verify().ok
        return set(survivor.os.listdir("/"))


def waiting(fs, threads):
    until(lambda: len(fs._volume.env.backing.errands.by_thread) >= threads)


@pytest.mark.parametrize("call", ["sync", "swap"])
def test_a_close_beside_waiting_syncs_saves_all_their_calls(machine, pool, call):
    fs = machine.open()
    fs.os.mkdir("/early")
    with held(machine, call) as arrived:
        syncs = [pool.submit(fs.sync)]
        assert arrived()
        syncs += [pool.submit(fs.sync) for _ in range(2)]
        waiting(fs, 3)
        fs.os.mkdir("/late")
        closing = pool.submit(fs.close)
        waiting(fs, 4)
    closing.result(PATIENCE)
    assert {"early", "late"} <= survivors(machine)
    assert all(isinstance(one.exception(PATIENCE), ValueError) for one in syncs)


@pytest.mark.parametrize("call", ["sync", "swap"])
def test_an_interrupt_in_the_wait_for_another_thread_harms_no_commit(machine, pool, call):
    def interrupt():
        waiting(fs, 2)
        while not is_over.wait(0.05):  # A signal just ahead of the wait would not end it.
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    def handler(*_):
        if not is_over.is_set():
            is_over.set()
            raise KeyboardInterrupt

    is_over, before = threading.Event(), signal.signal(signal.SIGUSR1, handler)
    with machine.open() as fs:
        fs.os.mkdir("/early")
        with held(machine, call) as arrived:
            syncing = pool.submit(fs.sync)
            assert arrived()
            interrupting = pool.submit(interrupt)
            with pytest.raises(KeyboardInterrupt):
                fs.sync()
        interrupting.result(PATIENCE)
        signal.signal(signal.SIGUSR1, before)
        syncing.result(PATIENCE)
        assert "early" in survivors(machine)


@pytest.mark.parametrize("call", ["sync", "swap"])
def test_no_sync_succeeds_on_a_request_that_was_interrupted(machine, pool, call):
    def interrupt(name):
        if name == call and not others:
            others.append(pool.submit(fs.sync))
            waiting(fs, 2)
            raise KeyboardInterrupt

    fs, others = machine.open(), []
    fs.os.mkdir("/early")
    machine.before = machine.during = interrupt
    with pytest.raises(KeyboardInterrupt):
        fs.sync()
    assert isinstance(others[0].exception(PATIENCE), besfs.UnusableError)
    with pytest.raises(besfs.UnusableError):
        fs.close()
    assert "early" not in survivors(machine)


@pytest.mark.parametrize("call", ["sync", "swap"])
def test_a_child_forked_in_a_commit_neither_waits_for_it_nor_ends_it(machine, pool, call):
    def child():
        anchored = machine.anchor.value
        for attempt in fs.sync, fs.info, fs.verify, fs.compact:
            with pytest.raises(besfs.UnusableError, match="fork"):
                attempt()
        fs.close()
        assert machine.anchor.value == anchored

    with machine.open() as fs:
        fs.os.mkdir("/early")
        with held(machine, call) as arrived:
            syncing = pool.submit(fs.sync)
            assert arrived()
            assert wait(fork(child)) == 0
        syncing.result(PATIENCE)
        assert "early" in survivors(machine)


@pytest.mark.parametrize("call", ["read", "sync", "swap"])
def test_a_signal_handler_in_a_wait_is_turned_away(call):
    machine, refused = Machine(), []
    with machine.create() as fs:
        write(fs, "/file", noise(0, 9_000))

    def handler(*_):
        for attempt in (lambda: fs.os.stat("/"), fs.sync, fs.close, fs.verify, fs.compact):
            with pytest.raises(besfs.UnusableError, match="middle of"):
                attempt()
            refused.append(attempt)

    before = signal.signal(signal.SIGUSR1, handler)
    try:
        with machine.open() as fs:
            machine.before = lambda name: signal.raise_signal(signal.SIGUSR1) if name == call else 0
            write(fs, "/copy", read(fs, "/file"))
            fs.sync()
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert refused


def test_only_a_directory_that_proves_slow_has_its_reads_put_off(tmp_path):
    host = DirectoryHost(tmp_path)
    timed = pace.Pace(host)
    host.close()
    seen = []
    for seconds in [0.01, *[0] * 40, 0.01, 0.01, *[0] * 40]:
        timed.note_read(seconds, 4096)
        seen.append(timed.is_slow)
    assert not any(seen[:42]) and seen[42] and not seen[-1]


def block(count):
    return count.to_bytes(4, "big") * (9_000 if count % 4 == 0 else 1_500)


def count_in(data):
    count = int.from_bytes(data[:4], "big")
    assert data[:6_000] == block(count)[:6_000]
    return count


def storm(fs, pool, on_promise=lambda number, count: None):
    """Each thread counts up in its own file. No read may be torn, stale, or from the future."""
    fds = [fs.os.open(f"/count{n}", os.O_RDWR | os.O_CREAT) for n in range(THREADS)]
    for fd in fds:
        fs.os.pwrite(fd, block(0), 0)
    begun, done = [0] * THREADS, [0] * THREADS

    def work(number):
        chance = Random(number)
        for _ in range(40):
            with suppress(besfs.HostError):
                begun[number] += 1
                fs.os.pwrite(fds[number], block(begun[number]), 0)
                done[number] = begun[number]
                other = chance.randrange(THREADS)
                least = done[other]
                assert least <= count_in(fs.os.pread(fds[other], 6_000, 0)) <= begun[other]
                if chance.random() < 0.5:
                    fs.sync()
                    on_promise(number, done[number])
                if chance.random() < 0.02:
                    fs.compact()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        list(pool.map(work, range(THREADS)))
    finally:
        sys.setswitchinterval(interval)
    return done


def counts(fs):
    assert fs.verify().ok
    return [count_in(read(fs, f"/count{number}")) for number in range(THREADS)]


@pytest.mark.parametrize("append_after_sync", [True, False])
@pytest.mark.parametrize("syncs_fail", [False, True])
def test_many_threads_with_faults_keep_every_promise(pool, append_after_sync, syncs_fail, caplog):
    machine, chance, cuts = (
        Parallel(SMALL._replace(append_after_sync=append_after_sync)),
        Random(0),
        [],
    )

    def fault(call):
        odds = 0.04 if call != "sync" else 0.02 * (syncs_fail and len(cuts) > 20)
        return OSError(errno.EIO, "refused") if cuts and chance.random() < odds else None

    def cut(number, count):
        cuts.append((number, count, machine.after_power_cut("drop")))

    machine.create().close()
    earlier = set(threading.enumerate())
    fs = machine.open(commit_interval=0.005, cache_size=64 << 10)
    (timer,) = [one for one in set(threading.enumerate()) - earlier if one.name == "besfs-commit"]
    machine.before, machine.during = fault, lambda call: time.sleep(chance.random() / 2000)
    done = storm(fs, pool, cut)
    machine.before = machine.during = lambda call: None
    with suppress(besfs.HostError):
        fs.close()
        cuts.extend((n, count, machine.after_power_cut("drop")) for n, count in enumerate(done))
    timer.join(PATIENCE)
    caplog.clear()  # It may have said that deletions are refused, or that a timed commit was.
    assert len(cuts) > 20
    for number, count, survivor in cuts:
        with survivor.open(read_only=True) as fs:
            assert counts(fs)[number] >= count


def test_many_threads_on_a_directory(site, pool, monkeypatch):
    monkeypatch.setattr(pace, "DirectoryHost", None)  # which makes it pass for a slow one
    monkeypatch.setattr("besfs.hosts._directory._MAX_OPEN", 1)
    monkeypatch.setattr("besfs.hosts._directory._MAX_WRITERS", 3)
    site.store.mkdir()
    host = DirectoryHost(site.store)
    host.profile = SMALL
    with besfs.create(host, anchor=site.anchor, key=KEY, cache_size=64 << 10) as fs:
        done = storm(fs, pool)
    host.close()
    with besfs.open(site.store, anchor=site.anchor, key=KEY) as fs:
        assert counts(fs) == done == [40] * THREADS


def test_a_subclass_and_its_anchor_get_one_call_at_a_time(pool):
    inside, most = [], [0]

    def watched(method):
        def call(*arguments):
            inside.append(method)
            most[0] = max(most[0], len(inside))
            time.sleep(1e-4)
            try:
                return method(*arguments)
            finally:
                inside.pop()

        return call

    def watching(base, *names):
        return type("Watched", (base,), {name: watched(getattr(base, name)) for name in names})

    host = watching(MemoryHost, "append", "read", "sync", "delete", "list")(SMALL)
    anchor = watching(besfs.anchors.MemoryAnchor, "read", "swap")()
    with besfs.create(host, anchor=anchor, key=KEY, commit_interval=0.005) as fs:
        assert storm(fs, pool) == counts(fs)
    assert most == [1]


def test_a_host_of_one_call_at_a_time_may_use_its_buffer_again():
    buffer = bytearray(1 << 20)

    class Thrifty(MemoryHost):
        def read(self, name, offset, size):
            data = super().read(name, offset, size)
            buffer[: len(data)] = data
            return memoryview(buffer)[: len(data)]

        def list(self):
            return self.files

    with besfs.create(Thrifty(), anchor=besfs.anchors.MemoryAnchor(), key=KEY) as fs:
        host = fs._volume.env.backing.host
        listing = host.list()
        for name in "ab":
            host.append(name, 0, name.encode())
        assert [host.read(name, 0, 1) for name in "ab"] == [b"a", b"b"]
        assert "a" not in listing


def test_a_deletion_that_ends_in_a_foreign_exception_is_asked_for_again(machine):
    failures = [MemoryError()]

    def fail_once(call):
        if call == "delete" and threading.current_thread().name == "besfs-delete" and failures:
            raise failures.pop()

    with machine.open() as fs:
        machine.during = fail_once
        while failures:
            write(fs, "/0", noise(0, 50_000))
            fs.sync()
        write(fs, "/last", b"kept")
    with machine.open(read_only=True) as fs:
        assert read(fs, "/last") == b"kept" and not fs.info().undeleted


@pytest.mark.parametrize("profile", [Profile(), Profile(append_after_sync=False)])
def test_checkpoints_among_small_commits_wait_outside_the_lock_too(profile):
    machine, locked, checkpoints = Parallel(profile), [], 0
    with machine.create() as fs:
        volume = fs._volume
        machine.during = lambda call: locked.append(call == "sync" and volume.holds_lock())
        for number in range(600):
            write(fs, f"/{number % 50}", noise(number, 3000))
            fs.sync()
            checkpoints += volume.state.root.depth == 1
        assert checkpoints >= 2 and not any(locked)
        assert len(machine.files) < 100
