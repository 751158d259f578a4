"""What fsspec's own tests leave out: links, moves, transactions and failures."""

import errno
import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import fsspec
import pytest

import besfs
from besfs.hosts import DirectoryHost


def test_spellings_of_a_path(fs):
    fs.pipe("d/f", b"0123456789")
    for path in ("/d/f", "besfs://d/f", "besfs:///d/f", "./d//f"):
        assert fs.info(path)["name"] == "/d/f"
    assert fs.ls("", detail=False) == fs.ls("besfs://", detail=False) == fs.glob("*") == ["/d"]
    assert fs.ls("/d/f", detail=False) == ["/d/f"]
    with pytest.raises(FileNotFoundError):
        fs.ls("/missing")


def test_ranges_and_modes(fs):
    fs.pipe("/f", b"01234")
    with fs.open("/f", "ab") as file:
        file.write(b"56789")
    for start, end in [(None, None), (2, 5), (-3, None), (1, -1), (6, 2), (20, 30), (-20, 3)]:
        assert fs.cat_file("/f", start, end) == b"0123456789"[start:end]
    assert fs.read_block("/f", 8, 5) == b"89"
    fs.volume.os.utime("/f", (1, 1))
    assert fs.modified("/f").timestamp() == 1
    fs.touch("/f", truncate=False)
    assert fs.modified("/f").timestamp() > 1 and fs.size("/f") == 10


def test_walks_and_removals_follow_no_link(fs):
    fs.pipe({"/keep/f": b"data", "/d/g": b""})
    for target, link in [("/keep", "/d/dir"), ("/keep/f", "/d/file"), ("/no", "/d/no")]:
        fs.volume.os.symlink(target, link)
    fs.volume.os.symlink("/keep", "/top")
    assert fs.find("/d") == ["/d/dir", "/d/file", "/d/g", "/d/no"]
    assert (fs.size("/d/file"), fs.exists("/d/no"), fs.lexists("/d/no")) == (4, False, True)
    fs.cp("/d", "/e", recursive=True)
    assert fs.info("/e/dir")["destination"] == "/keep"
    fs.rm(["/d", "/e", "/top"], recursive=True)
    assert fs.find("/") == ["/keep/f"]


def test_removal(fs):
    fs.pipe({"/d/f": b"", "/d/e/g": b""})
    with pytest.raises(IsADirectoryError):
        fs.rm("/d")
    with pytest.raises(FileNotFoundError):
        fs.rm("/missing", recursive=True)
    fs.rm("/d", recursive=True, maxdepth=1)
    assert fs.find("/") == ["/d/e/g"]
    fs.rm("/", recursive=True)
    assert fs.ls("/") == []


@pytest.mark.parametrize(
    ("source", "target", "after"),
    [
        ("/d/a", "/new/c", "/d/b /e/a /new/c"),
        ("/d/b", "/e", "/d/a /e/a /e/b"),
        ("/d/*", "/new", "/e/a /new/a /new/b"),
        ("/d", "/e", "/e/a /e/d/a /e/d/b"),
        ("/d/", "/e", "/e/a /e/b"),
        ("/d", "d", "/d/a /d/b /e/a"),
        ("/d/*", "/d", "/d/a /d/b /e/a"),
        (["/d/a", "/d/b"], ["/x", "/y"], "/e/a /x /y"),
    ],
)
def test_moves(fs, source, target, after):
    fs.pipe({"/d/a": b"1", "/d/b": b"2", "/e/a": b"3"})
    fs.mv(source, target, recursive=True)
    assert fs.find("/") == after.split()


def test_no_copy_or_move_destroys_its_source(fs):
    files = {"/d/a": b"1", "/e/a": b"2"}
    fs.pipe(files)
    with pytest.raises(shutil.SameFileError):
        fs.cp("/d/a", "d/a")
    with pytest.raises(FileExistsError):
        fs.mv("/*/a", "/f")
    with pytest.raises(OSError, match="Invalid"):
        fs.mv("/d", "/d/inner", recursive=True)
    assert fs.cat(fs.find("/")) == files


def test_transactions(fs):
    fs.pipe("/old", b"1")
    with pytest.raises(KeyError), fs.transaction:
        fs.pipe({"/old": b"lost", "/new": b"lost"})
        raise KeyError
    assert fs.cat(fs.find("/")) == {"/old": b"1"}
    with fs.transaction:
        fs.pipe_file("/new", b"3", mode="create")
        with fs.open("/old", "ab") as file:
            file.write(b"2")
        assert (fs.exists("/new"), fs.cat("/old")) == (False, b"1")
    assert fs.cat(fs.find("/")) == {"/old": b"12", "/new": b"3"}


@pytest.mark.parametrize("fails", [False, True])
def test_changes_to_one_file_add_up_in_a_transaction(fs, options, fails):
    fs.pipe("/old", b"12")
    with suppress(KeyError), fs.transaction:
        for mode, data in ("ab", b"3"), ("r+b", b"0"), ("a", "4"):
            with fsspec.open("besfs://old", mode, **options) as file:
                file.write(data)
        with pytest.raises(FileNotFoundError):
            fs.open("/none", "r+b")
        if fails:
            raise KeyError
    assert fs.cat(fs.find("/")) == {"/old": b"12" if fails else b"0234"}


LENIENT_READS = [
    lambda fs: fs.cat(["/big"], on_error="omit"),
    lambda fs: fs.cat_ranges(["/big"], 0, 1 << 20),
    lambda fs: fs.get_mapper("/").getitems(["big"], on_error="omit"),
]


def test_an_alarm_is_never_taken_for_a_missing_file(fs, site):
    fs.pipe("/big", os.urandom(1 << 20))
    fs.close()
    with open(max(site.store.glob("segment-*"), key=os.path.getsize), "r+b") as segment:
        segment.seek(500_000)
        segment.write(bytes(32))
    for read in LENIENT_READS:
        fs.close()
        with pytest.raises(besfs.IntegrityError):
            read(fs)
    for call in (fs.exists, fs.lexists, fs.isfile, fs.isdir, fs.find, fs.glob, fs.du):
        with pytest.raises(besfs.IntegrityError):
            call("/big")


def test_nor_is_a_store_that_refuses(fs, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.EIO, "refused")

    fs.pipe("/big", bytes(1 << 20))
    with monkeypatch.context() as patch:
        patch.setattr(DirectoryHost, "read", refuse)
        for read in LENIENT_READS:
            with pytest.raises(besfs.HostError):
                read(fs)


def test_bad_options(options):
    with pytest.raises(ValueError, match="name the store"):
        fsspec.filesystem("besfs")
    with pytest.raises(TypeError, match="readonly"):
        fsspec.filesystem("besfs", readonly=True, **options)


def test_auto_mkdir(options):
    fsspec.filesystem("besfs", auto_mkdir=True, **options).pipe("/d/f", b"")
    strict = pickle.loads(pickle.dumps(fsspec.filesystem("besfs", auto_mkdir=False, **options)))
    with pytest.raises(FileNotFoundError):
        strict.pipe("/e/f", b"")
    assert strict.find("/", withdirs=True) == ["/", "/d", "/d/f"]


def test_a_write_by_url_joins_the_transaction_of_its_thread(fs, options):
    def write(name):
        with fsspec.open(f"besfs://{name}", "w", **options) as file:
            file.write(name)

    with pytest.raises(KeyError), fs.transaction, ThreadPoolExecutor(1) as pool:
        write("dropped")
        pool.submit(write, "apart").result()
        raise KeyError
    write("after")
    fs.start_transaction()
    write("kept")
    assert not fs.exists("/kept")
    fs.end_transaction()
    assert fs.find("/") == ["/after", "/apart", "/kept"]


def test_a_transaction_takes_in_no_other_volume(fs, site, tmp_path):
    besfs.create(tmp_path / "other", key_file=site.key_file).close()
    with fsspec.filesystem("besfs", store=tmp_path / "other", key_file=site.key_file) as other:
        with pytest.raises(KeyError), fs.transaction:
            other.pipe("/f", b"")
            raise KeyError
        assert (fs.find("/"), other.find("/")) == ([], ["/f"])
