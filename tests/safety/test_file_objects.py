"""A file of a volume leads no library to the host, and a refused write is not built upon."""

import copy
import errno
import gzip
import io
import os
import pathlib
import pickle
import shutil
import tarfile
import zipfile

import fsspec
import numpy
import pandas
import pytest

import besfs
from besfs.fsspec import BesFSFileSystem
from tests.support.machine import Machine

MODES = [kind + plus + form for kind in "rwa" for plus in ("", "+") for form in ("", "b")]
SPELLINGS = [
    lambda name: name,
    str,
    os.fspath,
    os.fsencode,
    os.path.abspath,
    os.path.realpath,
    pathlib.Path,
    copy.deepcopy,
    lambda name: pickle.loads(pickle.dumps(name)),
    lambda name: name.encode(),
    lambda name: name + ".lock",
    lambda name: f"{name}.lock",
    lambda name: os.path.join(os.path.dirname(name), "beside"),
]


@pytest.fixture
def decoy(fs, tmp_path, monkeypatch):
    """A path that is a file both on the host and in the volume."""
    path = tmp_path / "both" / "table.parquet"
    path.parent.mkdir()
    path.write_bytes(b"host")
    monkeypatch.chdir(path.parent)
    fs.os.makedirs(path.parent)
    for each in (path, path.name):
        fs.path(each).write_bytes(b"volume")
    yield path
    assert os.listdir(path.parent) == [path.name] and path.read_bytes() == b"host"


def layers(file):
    while file is not None:
        yield file
        file = getattr(file, "buffer", None) or getattr(file, "raw", None)


def openers(fs, path):
    yield lambda mode: fs.open(path.name, mode)
    yield lambda mode: fs.open(os.fsencode(path), mode)
    yield lambda mode: fs.open(f"../../..{path}", mode)
    yield lambda mode: fs.open(fs.os.open(path, os.O_RDWR), mode)
    yield lambda mode: fs.open(path, mode.replace("b", "") + "b", buffering=0)
    yield fs.path(path).open
    yield lambda mode: BesFSFileSystem(fs).open(str(path), mode)


def leads_nowhere(layer):
    assert not isinstance(layer, io.FileIO | os.PathLike)
    assert not (isinstance(layer, io.BufferedWriter) and isinstance(layer.name, str | bytes))
    with pytest.raises(io.UnsupportedOperation):
        layer.fileno()
    for name in (layer.name, getattr(layer, "path", layer.name)):
        for spell in SPELLINGS:
            assert not os.path.exists(spell(name))
            with pytest.raises(NotADirectoryError):
                open(spell(name), "ab")


def test_no_layer_of_any_file_names_anything_on_the_host(fs, decoy, tally):
    for number, opener in enumerate(openers(fs, decoy)):
        for mode in MODES:
            with opener(mode) as file:
                for layer in layers(file):
                    tally.attempt("a file's name, opened", (number, mode), leads_nowhere, layer)


@pytest.mark.parametrize("mode", ["r", "wb"])
def test_a_name_is_still_of_use(fs, mode):
    fs.os.mkdir("/d")
    fs.path("/d/f.csv").touch()
    with fs.open("d/f.csv", mode) as file:
        name = file.name
    assert name == "d/f.csv" and str(name) == name and name != "d/g.csv" and name in {"d/f.csv"}
    assert name.endswith("/d/f.csv") and os.path.basename(name) == "f.csv"
    assert fs.path(name) == fs.path("d/f.csv")
    fs.os.rename(name, f"{name}.old")
    assert fs.os.listdir(os.path.dirname(name)) == ["f.csv.old"]
    assert BesFSFileSystem(fs).exists(str(name + ".old"))
    with fs.open(fd := fs.os.open("/d/f.csv.old", os.O_RDWR), mode) as file:
        assert file.name == fd and fs.os.fstat(file.name) == fs.os.fstat(fd)


FRAME = pandas.DataFrame({"a": ["marker"]})


def write_zip(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("a", "marker")


def write_tar(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("marker"))


def write_gzip(file):
    with gzip.open(file, "wb") as packed:
        packed.write(b"marker")


LIBRARIES = [
    (FRAME.to_parquet, pandas.read_parquet),
    (FRAME.to_feather, pandas.read_feather),
    (FRAME.to_csv, pandas.read_csv),
    (lambda file: numpy.save(file, ["marker"]), numpy.load),
    (write_zip, lambda file: zipfile.ZipFile(file).read("a")),
    (write_tar, lambda file: tarfile.open(fileobj=file).getnames()),
    (write_gzip, lambda file: gzip.open(file).read()),
    (lambda file: shutil.copyfileobj(io.BytesIO(b"marker"), file), lambda file: file.read()),
]


@pytest.mark.parametrize(("write", "read"), LIBRARIES)
def test_libraries_use_the_volume(fs, decoy, write, read):
    for opener in openers(fs, decoy):
        with opener("wb") as file:
            file.truncate()
            write(file)
        with opener("rb") as file:
            assert "marker" in str(read(file))


def test_fsspec_handed_one_of_its_own_files_reaches_no_host_file(fs, decoy):
    with BesFSFileSystem(fs).open(str(decoy), "wb") as file, pytest.raises(OSError):
        fsspec.open(file, "wb").open()


def refuse(machine, which):
    """Has the host refuse one append, and gives a list that says whether it has."""
    seen, refused = iter(range(1 << 30)), []

    def before(call):
        if call == "append" and next(seen) == which:
            refused.append(call)
            return OSError(errno.EIO, "refused")

    machine.before = before
    return refused


def content(machine):
    with machine.open(read_only=True) as fs:
        return fs.path("/log").read_bytes()


def collect_with_one_refusal(opener, mode, pieces, which):
    machine = Machine()
    with machine.create() as fs:
        fs.path("/log").write_bytes(old := b"old" if "a" in mode else b"")
        fs.sync()
        file = opener(fs, mode)
        for piece in pieces:
            file.write(piece.encode() if "b" in mode else piece)
        refuse(machine, which)
        del file
        try:
            fs.sync()
            told = False
        except besfs.HostError:
            told = True
        machine.before = lambda call: None
    whole, found = old + "".join(pieces).encode(), content(machine)
    assert whole.startswith(found) and (told or found == whole)


OPENERS = [
    lambda fs, mode: fs.open("/log", mode),
    lambda fs, mode: fs.open("/log", mode, buffering=140_000),
    lambda fs, mode: BesFSFileSystem(fs).open("/log", mode),
]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_what_follows_a_refused_write_of_the_collector_does_not_take_its_place(tally):
    for number, opener in enumerate(OPENERS):
        for mode in ("w", "a", "w+", "a+", "r+", "wb", "a+b"):
            for sizes in ([131_000, 4000], [139_000, 8000], [40_000, 10], [10]):
                pieces = [letter * size for letter, size in zip("AB", sizes, strict=False)]
                for which in range(2):
                    case, check = (number, mode, sizes, which), collect_with_one_refusal
                    tally.attempt(
                        "a collected file, refused", case, check, opener, mode, pieces, which
                    )


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("collected", [True, False])
@pytest.mark.parametrize("shares_a_descriptor", [True, False])
def test_nor_does_another_writer_of_the_file_until_sync_has_told(shares_a_descriptor, collected):
    machine = Machine()
    with machine.create() as fs:
        fd = fs.os.open("/log", os.O_WRONLY | os.O_CREAT)

        def opened():
            return fs.open(fs.os.dup(fd), "wb") if shares_a_descriptor else fs.open("/log", "ab")

        refused = refuse(machine, 0)
        opened().write(b"A" * 50_000)
        assert refused
        if collected:
            opened().write(b"B")
        else:
            with pytest.raises(besfs.HostError, match="take its place"), opened() as file:
                file.write(b"B")
        fs.open("/other", "ab").write(b"kept")
        with pytest.raises(besfs.HostError, match="refused"):
            fs.sync()
        assert (content(machine), fs.path("/other").read_bytes()) == (b"", b"kept")
        opened().write(b"again")
    assert content(machine) == b"again"
