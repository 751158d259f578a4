"""Whatever is done to the store, a program gets the right data or an alarm."""

import os
import shutil
import signal
import tracemalloc
from collections import Counter
from dataclasses import replace
from functools import partial

import pytest

import besfs
from besfs._sealing.header import MAX_SLOTS, PASSPHRASE_COST, Header, Slot
from besfs._volume.names import header_names
from besfs._volume.paging import SMALLEST_CACHE
from besfs.anchors import MemoryAnchor
from besfs.hosts import MemoryHost, Profile
from tests.support.tampering import (
    ALARM,
    KEY,
    RIGHT,
    WRONG,
    files_of,
    host_with,
    judge,
    make_scene,
    tamperings,
)
from tests.support.trees import noise, read, read_tree, write

SCENE = make_scene()


@pytest.fixture(autouse=True)
def no_hang():
    def give_up(*_):
        pytest.fail("the volume hangs")

    before = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, 300, 1)
    yield
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)


def lay_out(store, files):
    shutil.rmtree(store, ignore_errors=True)
    store.mkdir()
    for name, data in files.items():
        (store / name).write_bytes(data)


def judge_twice(tally, kind, case, store, tamper, while_open, read_only):
    """The second opening meets whatever the first one has made of the damage."""
    anchor = MemoryAnchor(SCENE.anchor)

    def reopen():
        return besfs.open(store, key=KEY, anchor=anchor, read_only=read_only, commit_interval=None)

    def open_and_tamper():
        if not while_open:
            tamper()
        fs = reopen()
        if while_open:
            tamper()
        return fs

    outcomes = []

    def check():
        outcomes.extend([judge(SCENE, open_and_tamper), judge(SCENE, reopen)])
        assert WRONG not in outcomes

    tally.attempt(kind, case, check)
    return outcomes[0] if outcomes else None


@pytest.mark.parametrize("read_only", [False, True])
@pytest.mark.parametrize("while_open", [False, True])
def test_every_tampering_in_memory(while_open, read_only, tally):
    seen = Counter()
    for tampering in tamperings(SCENE, stride=997):
        host = host_with(SCENE.files)

        def tamper(host=host, tampering=tampering):
            host.files = host_with(tampering.files).files

        kind = f"tampering: store {'open' if while_open else 'closed'}"
        seen[judge_twice(tally, kind, tampering.name, host, tamper, while_open, read_only)] += 1
    assert seen[RIGHT] and seen[ALARM]


@pytest.mark.parametrize("while_open", [False, True])
def test_every_tampering_in_a_directory(while_open, tmp_path, tally):
    store = tmp_path / "store"
    for tampering in tamperings(SCENE):
        lay_out(store, SCENE.files)

        def tamper(tampering=tampering):
            tampering.apply(
                SCENE.files,
                lambda name, data: (store / name).write_bytes(data),
                lambda name: (store / name).unlink(),
            )

        kind = f"tampering: store {'open' if while_open else 'closed'}"
        judge_twice(tally, kind, tampering.name, store, tamper, while_open, False)


def sparse(path, outside):
    path.touch()
    os.truncate(path, 1 << 40)


def sparse_tail(path, outside):
    shutil.copy(outside, path)
    os.truncate(path, 1 << 40)


def unix_socket(path, outside):
    os.mknod(path, 0o140600)


PLANTS = {
    "a FIFO": lambda path, outside: os.mkfifo(path),
    "a directory": lambda path, outside: (path / "inner").mkdir(parents=True),
    "a socket": unix_socket,
    "a huge sparse file": sparse,
    "a huge sparse tail": sparse_tail,
    "a link to a file": lambda path, outside: path.symlink_to(outside),
    "a dangling link": lambda path, outside: path.symlink_to(outside.with_name("absent")),
    "a link to itself": lambda path, outside: path.symlink_to(path.name),
    "a hard link": lambda path, outside: path.hardlink_to(outside),
}
NEW_NAMES = [f"segment-{'f' * 16}-{'0' * 32}", f"reserve-{'0' * 16}", "stranger"]


@pytest.mark.parametrize("while_open", [False, True])
@pytest.mark.parametrize("plant", PLANTS)
def test_things_planted_in_a_directory(plant, while_open, tmp_path, tally):
    store, outside = tmp_path / "store", tmp_path / "outside"
    tracemalloc.start()
    try:
        for name in [*SCENE.files, *NEW_NAMES]:
            lay_out(store, SCENE.files)
            original = SCENE.files.get(name, b"not of the store")
            outside.write_bytes(original)

            def tamper(path=store / name):
                path.unlink(missing_ok=True)
                PLANTS[plant](path, outside)

            kind = f"tampering: store {'open' if while_open else 'closed'}"
            outcome = judge_twice(tally, kind, name, store, tamper, while_open, False)
            assert outcome == RIGHT or name in SCENE.files
            assert outside.read_bytes() == original
            assert sorted(os.listdir(tmp_path)) == ["outside", "store"]
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()


def test_a_link_is_not_followed_even_to_the_right_bytes(tmp_path):
    lay_out(tmp_path / "store", SCENE.files)
    first = min(name for name in SCENE.files if name.startswith("segment"))
    (tmp_path / "store" / first).rename(tmp_path / "moved")
    (tmp_path / "store" / first).symlink_to(tmp_path / "moved")
    assert judge(SCENE, lambda: SCENE.open(tmp_path / "store")) == ALARM


def test_the_judge_knows_wrong_data():
    host = host_with(SCENE.abandoned)
    anchor = MemoryAnchor()
    besfs.adopt(host, key=KEY, anchor=anchor, confirm=lambda commit: True)
    assert judge(SCENE, lambda: besfs.open(host, key=KEY, anchor=anchor)) == WRONG


def test_after_an_alarm_nothing_is_served_or_committed():
    host, anchor = host_with(SCENE.files), MemoryAnchor(SCENE.anchor)
    fs = besfs.open(host, key=KEY, anchor=anchor, commit_interval=None)
    write(fs, "/uncommitted", b"x")
    for name in host.files:
        host.files[name] = bytearray(len(host.files[name]))
    before = anchor.value
    with pytest.raises(besfs.IntegrityError) as raised:
        read(fs, "/balance")
    assert not isinstance(raised.value, OSError)
    for call in (fs.sync, fs.compact, fs.info, fs.os.listdir, fs.keys.rotate):
        with pytest.raises(besfs.IntegrityError):
            call()
    fs.close()
    assert anchor.value == before


@pytest.mark.parametrize("closer", ["the volume", "the collector"])
def test_an_alarm_in_a_last_flush_is_raised_by_close(closer):
    host = host_with(SCENE.files)
    fs = SCENE.open(host)
    file = fs.open("/balance", "ab")
    file.write(b" and more")
    host.files.clear()
    if closer == "the collector":
        del file
    with pytest.raises(besfs.IntegrityError):
        fs.close()


def test_planted_headers_cannot_make_a_passphrase_costly(monkeypatch):
    host, anchor = MemoryHost(), MemoryAnchor()
    with besfs.create(host, key=KEY, anchor=anchor) as fs:
        volume = bytes.fromhex(fs.info().commit.volume)
    host.files.clear()
    for count, cost in enumerate([(256 << 10, 8, 8), *[PASSPHRASE_COST] * 7] * 3):
        header = Header(volume, bytes(16), (Slot(*cost, count, bytes(16), bytes(48)),) * MAX_SLOTS)
        host.files[header_names(volume, header.digest)[0]] = bytearray(header.encode())
    costs = []

    class CountingArgon2id:
        def __init__(self, *, memory_cost, **others):
            costs.append(memory_cost)

        def derive(self, material):
            return bytes(32)

    monkeypatch.setattr("cryptography.hazmat.primitives.kdf.argon2.Argon2id", CountingArgon2id)
    with pytest.raises(besfs.IntegrityError):
        besfs.open(host, passphrase="a passphrase", anchor=anchor)
    assert len(costs) <= 2 * MAX_SLOTS and max(costs) == PASSPHRASE_COST[0]


def test_a_host_that_reads_too_much_or_lists_lies_changes_nothing():
    host = host_with(SCENE.files)
    honest_read = host.read
    host.read = lambda name, offset, size: honest_read(name, offset, size + 100)
    for size in (-1, 0, 1 << 62):
        host.list = lambda size=size: dict.fromkeys([*host.files, "\0/..", *NEW_NAMES], size)
        host.files = host_with(SCENE.files).files
        with SCENE.open(host) as fs:
            fs.compact()
            assert read_tree(fs) == SCENE.tree


def test_the_store_shows_no_name_and_no_content():
    everything = b"".join([*SCENE.files.values(), *(name.encode() for name in SCENE.files)])
    for secret in (b"balance", b"ours: 300", b"dir/large", noise("ours small", 16), KEY):
        assert secret not in everything


def test_every_tampering_with_a_tree_and_a_snapshot(tally):
    cache = {"cache_size": SMALLEST_CACHE}
    host, anchor = host_with(SCENE.files, Profile(128 << 10)), MemoryAnchor(SCENE.anchor)
    with besfs.open(host, key=KEY, anchor=anchor, commit_interval=None, **cache) as fs:
        fs.snapshots.create("kept")
        for number in range(12):
            write(fs, f"/dir/{number}", noise(number, 50))
        write(fs, "/dir/large", b"small")
        fs.compact()
        assert fs._volume.state.index.height
        scene = replace(SCENE, files=files_of(host), anchor=anchor.value, tree=read_tree(fs))
    seen = Counter()

    def check(store, name, tree):
        opening = partial(scene.open, store, snapshot=name, read_only=True, **cache)
        seen[name, outcome := judge(replace(scene, tree=tree), opening)] += 1
        assert outcome != WRONG

    for tampering in tamperings(scene, stride=4999):
        for case in (None, scene.tree), ("kept", SCENE.tree):
            store = host_with(tampering.files)
            tally.attempt("smallest cache: tamperings", tampering.name, check, store, *case)
    assert len(seen) == 4
