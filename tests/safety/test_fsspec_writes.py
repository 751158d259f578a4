"""What fsspec has written stays written, and no worker waits for ever on a volume."""

import errno
import json
import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor

import fsspec
import pytest

import besfs
from besfs.fsspec import BesFSFileSystem
from tests.support.machine import Machine

PATIENCE = 120  # seconds, after which a pool counts as hung


def closing(mode, **options):
    def write(fs):
        with fs.open("/d/old", mode, **options) as file:
            file.write(b"new" if "b" in mode else "new")
        return file  # so that the collector has no part in it

    return write


def in_a_transaction(fs):
    with fs.transaction:
        fs.pipe({"/a": b"1", "/b": b"2"})


def by_hand(fs):
    with fs.open("/a", "wb", autocommit=False) as file:
        file.write(b"1")
    file.commit()


WRITES = {
    **{mode: closing(mode) for mode in ("wb", "w", "ab", "a", "r+b", "w+b")},
    **{name: closing("wt", compression=name) for name in ("gzip", "bz2", "xz", "zip")},
    "pipe": lambda fs: fs.pipe({"/a": b"1", "/e/b": b"2"}),
    "pipe_file": lambda fs: fs.pipe_file("/a", b"1"),
    "write_text": lambda fs: fs.write_text("/a", "1"),
    "put": lambda fs: fs.put(os.path.dirname(json.__file__), "/e", recursive=True),
    "put_file": lambda fs: fs.put_file(__file__, "/e/a"),
    "copy": lambda fs: fs.cp("/d", "/e", recursive=True),
    "cp_file": lambda fs: fs.cp_file("/d/old", "/a"),
    "mv": lambda fs: fs.mv("/d/old", "/a"),
    "rm": lambda fs: fs.rm("/d", recursive=True),
    "rm_file": lambda fs: fs.rm_file("/d/old"),
    "rmdir": lambda fs: fs.rmdir("/d/empty"),
    "mkdir": lambda fs: fs.mkdir("/e"),
    "makedirs": lambda fs: fs.makedirs("/e/f"),
    "touch": lambda fs: fs.touch("/d/old", truncate=False),
    "mapper": lambda fs: fs.get_mapper("/d").__setitem__("key", b"1"),
    "transaction": in_a_transaction,
    "commit": by_hand,
}


def state(volume):
    paths = volume.path("/").rglob("*")
    return {str(p): (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in paths}


def committed(machine):
    with machine.open(read_only=True) as reader:
        return state(reader)


@pytest.fixture
def machine():
    machine = Machine()
    with machine.create() as volume:
        volume.os.makedirs("/d/empty")
        volume.path("/d/old").write_bytes(b"old")
    return machine


@pytest.mark.parametrize("name", WRITES)
def test_a_write_is_committed_when_it_returns(machine, name):
    before = committed(machine)
    with machine.open() as volume:
        held = WRITES[name](BesFSFileSystem(volume))
        assert committed(machine) == state(volume) != before
        del held


@pytest.mark.parametrize("name", WRITES)
def test_and_raises_if_it_cannot_be(machine, name):
    with machine.open() as volume:
        machine.before = lambda call: OSError(errno.EIO, "no") if call == "append" else None
        with pytest.raises(besfs.HostError):
            WRITES[name](BesFSFileSystem(volume))
        machine.before = lambda call: None


def test_a_file_left_to_the_collector_is_committed_too(machine):
    with machine.open() as volume:
        with pytest.warns(ResourceWarning):
            BesFSFileSystem(volume).open("/a", "w").write("1")
        assert committed(machine)["/a"][1] == b"1"


def test_a_call_on_many_files_commits_once(machine):
    with machine.open() as volume:
        fs = BesFSFileSystem(volume)
        for call in ("pipe", "put", "copy", "rm"):
            version = volume.info().commit.version
            WRITES[call](fs)
            assert volume.info().commit.version <= version + 2  # with a checkpoint


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_pool_reads_beside_the_writer_and_writes_after_it(options, site, method):
    fs = fsspec.filesystem("besfs", **options)
    fs.pipe("/f", b"data")
    chained, _ = fsspec.url_to_fs("simplecache::besfs://f", besfs=options)
    with multiprocessing.get_context(method).Pool(1) as pool:

        def there(function, *arguments):
            return pool.apply_async(function, arguments).get(PATIENCE)

        assert there(fs.cat, "/f") == there(type(chained).cat, chained, "/f") == b"data"
        with pytest.raises(besfs.BusyError):
            there(fs.pipe_file, "/g", b"refused")
        fs.pipe("/f", b"later")
        assert there(fs.cat, "/f") == b"later"
        fs.close()
        there(fs.pipe_file, "/g", b"kept")
        assert there(max, [fs]).cat("/g") == b"kept"  # An instance comes back, too.
    with site.open() as volume:  # The worker was ended by a signal.
        assert volume.path("/g").read_bytes() == b"kept"


def test_a_worker_with_no_secret_says_so(options, site):
    fs = BesFSFileSystem(**options | {"key_file": None, "key": site.key_file.read_bytes()})
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(ValueError, match="never pickled"):
            pool.submit(fs.ls, "/").result(PATIENCE)


@pytest.mark.parametrize("missing", ["store", "anchor", "key_file"])
def test_unpickling_never_fails(options, missing):
    with BesFSFileSystem(**options) as fs:
        pickled = pickle.dumps(fs)
    os.rename(options[missing], aside := options[missing] + ".aside")
    copy = pickle.loads(pickle.dumps(pickle.loads(pickled)))
    with pytest.raises(OSError) as caught:
        copy.exists("/")
    assert type(pickle.loads(pickle.dumps(caught.value))) is caught.type
    os.rename(aside, options[missing])


def test_a_child_forked_in_a_transaction_is_not_in_it(options):
    fs = fsspec.filesystem("besfs", **options)
    with fs.transaction:
        fs.close()
        child = multiprocessing.get_context("fork").Process(target=fs.pipe, args=("/f", b"kept"))
        child.start()
        child.join(PATIENCE)
    assert fs.cat(fs.find("/")) == {"/f": b"kept"}
