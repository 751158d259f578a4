"""`fs.open` behaves as the built-in does, and libraries cannot tell the two apart."""

import csv
import gzip
import io
import json
import os
import pickle
import random
import tarfile
import warnings
import zipfile

import numpy
import pytest

MODES = [kind + plus + form for kind in "rwxa" for plus in ("", "+") for form in ("", "b", "t")]


def outcome(action):
    try:
        return action()
    except (OSError, ValueError, TypeError, LookupError) as error:
        return type(error), getattr(error, "errno", None)


def exercise(opener, path, mode, buffering):
    file = opener(path, mode, buffering)
    text = "b" not in mode
    r = random.Random(mode)
    piece = "né\n" * 900 if text else b"line\n" * 900
    actions = [
        lambda: file.read(r.randrange(5000)),
        lambda: file.readline(),
        lambda: file.write(piece),
        lambda: file.seek(0, r.choice([0, 2])),
        lambda: file.tell(),
        lambda: (file.flush(), file.truncate(4 * r.randrange(3000)), file.seek(0)),
        lambda: (file.readable(), file.writable(), file.seekable(), file.isatty(), file.mode),
    ]
    seen = []
    for _ in range(60):
        seen.append(outcome(r.choice(actions)))
        file.flush()  # The two buffer sizes differ, which shows in append mode.
    file.close()
    kind = io.RawIOBase if isinstance(file, io.RawIOBase) else type(file)
    return kind, seen, file.closed, outcome(file.tell)


@pytest.mark.parametrize("buffering", [-1, 0, 64])
@pytest.mark.parametrize("exists", [False, True])
def test_every_mode_matches_the_built_in(fs, tmp_path, exists, buffering):
    for mode in [mode for mode in MODES if buffering != 0 or "b" in mode]:
        real = tmp_path / f"file-{mode}"
        if exists:
            real.write_bytes(b"old\n" * 3000)
            fs.path(real.name).write_bytes(b"old\n" * 3000)
        expected = outcome(lambda: exercise(open, real, mode, buffering))  # noqa: B023
        assert outcome(lambda: exercise(fs.open, real.name, mode, buffering)) == expected  # noqa: B023
        assert outcome(fs.path(real.name).read_bytes) == outcome(real.read_bytes)


@pytest.mark.parametrize(
    "arguments",
    [
        {"mode": "rw"},
        {"mode": "wbt"},
        {"mode": "ww"},
        {"mode": ""},
        {"mode": 1},
        {"mode": "wb", "encoding": "utf-8"},
        {"mode": "wb", "newline": ""},
        {"mode": "w", "newline": "x"},
        {"mode": "w", "encoding": "no-such"},
        {"mode": "w", "buffering": 0},
        {"mode": "w", "closefd": False},
    ],
)
def test_bad_arguments_raise_as_the_built_in_and_truncate_nothing(fs, tmp_path, arguments):
    fs.path("/f").write_text("kept")
    expected = outcome(lambda: open(tmp_path / "f", **arguments))
    assert outcome(lambda: fs.open("/f", **arguments)) == expected
    assert fs.path("/f").read_text() == "kept"


def test_there_is_no_descriptor_of_the_os(fs):
    with fs.open("/f", "w") as file, pytest.raises(io.UnsupportedOperation):
        file.fileno()


def test_a_directory_cannot_be_opened(fs):
    with pytest.raises(IsADirectoryError):
        fs.open("/")


def test_descriptors_and_openers(fs):
    fd = fs.os.open("/f", os.O_RDWR | os.O_CREAT)
    with fs.open(fd, "w", closefd=False) as file:
        file.write("one")
    assert fs.os.pread(fd, 9, 0) == b"one"
    fs.open(fd).close()
    with pytest.raises(OSError, match="Bad file descriptor"):
        fs.os.fstat(fd)
    fs.open("/g", "w", opener=lambda path, flags: fs.os.open(path, flags, 0o400)).close()
    assert fs.os.stat("/g").st_mode == 0o100400


def test_files_left_open_are_written_when_the_volume_closes(site):
    with site.create() as fs:
        kept = fs.open("/kept", "w")
        kept.write("buffered")
        with pytest.warns(ResourceWarning):
            fs.open("/dropped", "w").write("collected")
    assert kept.closed
    with site.open() as fs:
        assert fs.path("/kept").read_text() == "buffered"
        assert fs.path("/dropped").read_text() == "collected"


@pytest.mark.parametrize(("mode", "buffering"), [("r", -1), ("w", -1), ("ab", -1), ("r+b", 0)])
def test_only_an_unclosed_file_warns(fs, mode, buffering):
    fs.open("/f", "w").close()
    with pytest.warns(ResourceWarning, match="unclosed file .*'/f'") as caught:
        fs.open("/f", mode, buffering)
    assert [warning.filename for warning in caught] == [__file__]
    fs.open("/f", mode, buffering).close()
    fs.open(fs.os.open("/f", os.O_RDWR), mode, buffering, closefd=False)


def test_a_warning_that_is_an_error_is_shown_and_loses_nothing(fs):
    with warnings.catch_warnings(record=True, action="error") as shown:
        fs.open("/f", "w").write("kept")
    assert [warning.category for warning in shown] == [ResourceWarning]
    assert fs.path("/f").read_text() == "kept"


def test_fsync_takes_a_file_object(site):
    with site.create(commit_interval=None) as fs, fs.open("/f", "w") as file:
        file.write("durable")
        fs.os.fsync(file)
        with site.open(read_only=True) as reader:
            assert reader.path("/f").read_text() == "durable"


def test_text_formats(fs):
    rows = [["naïve", "a,b", 'say "x"\nagain']] * 500
    with fs.open("/a.json", "w", encoding="utf-8") as file:
        json.dump(rows, file)
    with fs.open("/a.csv", "w", encoding="utf-16", newline="") as file:
        csv.writer(file).writerows(rows)
    with fs.open("/a.json", encoding="utf-8") as file:
        assert json.load(file) == rows
    with fs.open("/a.csv", encoding="utf-16", newline="") as file:
        assert list(csv.reader(file)) == rows


def test_pickle_through_gzip(fs):
    value = {number: os.urandom(1000) for number in range(500)}
    with fs.open("/a.gz", "wb") as file, gzip.open(file, "wb") as packed:
        pickle.dump(value, packed)
    with fs.open("/a.gz", "rb") as file, gzip.open(file) as packed:
        assert pickle.load(packed) == value


def test_archives(fs):
    folder = os.path.dirname(json.__file__)
    with open(json.__file__, "rb") as file:
        source = file.read()
    for mode, name in ("w", "first"), ("a", "second"):
        with fs.open("/a.zip", "w+b" if mode == "w" else "r+b") as file:
            with zipfile.ZipFile(file, mode, zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(name, source)
    with fs.open("/a.tgz", "wb") as file, tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.add(folder, "json")
    with fs.open("/a.zip", "rb") as file, zipfile.ZipFile(file) as archive:
        assert archive.read("first") == archive.read("second") == source
    with fs.open("/a.tgz", "rb") as file, tarfile.open(fileobj=file) as archive:
        assert archive.extractfile("json/__init__.py").read() == source


@pytest.mark.parametrize("buffering", [-1, 0])
def test_numpy(fs, buffering):
    array = numpy.random.default_rng(1).random((300, 500))
    with fs.open("/a.npy", "wb", buffering) as file:
        numpy.save(file, array)
    with fs.open("/a.npz", "wb", buffering) as file:
        numpy.savez(file, array=array.T)
    with fs.open("/a.npy", "rb", buffering) as file:
        assert (numpy.load(file) == array).all()
    with fs.open("/a.npz", "rb", buffering) as file:
        assert (numpy.load(file)["array"] == array.T).all()
