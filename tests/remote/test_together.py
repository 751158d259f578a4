"""A volume in S3 with its anchor in etcd, used by processes that share nothing else."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import fsspec
import pytest

import besfs
from tests.support.trees import noise, read, write

# Appends a line and fsyncs, for ever. Prints each line once it is committed.
WRITER = """if True:
    import itertools, sys, besfs
    fs = besfs.open(sys.argv[1], anchor=sys.argv[2], key_file=sys.argv[3], commit_interval=None)
    try:
        for number in itertools.count():
            with fs.open("/log", "a") as log:
                log.write(f"{number}\\n")
                fs.os.fsync(log)
            print(number, flush=True)
    except besfs.BusyError:
        print("busy", flush=True)
"""


@pytest.fixture
def options(etcd, tmp_path):
    (tmp_path / "key").write_bytes(besfs.generate_key())
    return {"anchor": etcd.url(), "key_file": tmp_path / "key"}


@contextmanager
def writer(place, options, commits):
    """A process that has made this many commits, and is busy with more."""
    besfs.create(place.url, **options).close()
    command = [sys.executable, "-c", WRITER, place.url, *options.values()]
    environment = os.environ | {"XDG_STATE_HOME": str(options["key_file"].parent / "elsewhere")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            assert [int(process.stdout.readline()) for _ in range(commits)] == [*range(commits)]
            yield process
        finally:
            process.kill()


def log_of(fs):
    lines = read(fs, "/log").split()
    assert lines == [b"%d" % number for number in range(len(lines))]
    return lines


@pytest.mark.parametrize("commits", [3, 32])  # The second is about when segments are merged.
def test_another_process_carries_on_after_a_kill(place, options, commits):
    with writer(place, options, commits) as process:
        process.kill()
        commits += len(process.stdout.read().split())
    with besfs.open(place.url, **options) as fs:
        assert len(log_of(fs)) in (commits, commits + 1)
        write(fs, "/next", b"carried on")
    with besfs.open(place.url, **options) as fs:
        assert read(fs, "/next") == b"carried on"
        assert fs.verify().ok


def test_an_older_bucket_is_a_rollback(place, options):
    with besfs.create(place.url, **options) as fs:
        write(fs, "/balance", b"100")
    older = place.files()
    with besfs.open(place.url, **options) as fs:
        write(fs, "/balance", b"0")
    current = place.files()
    place.restore(older)
    for read_only in (False, True):
        with pytest.raises(besfs.RollbackError):
            besfs.open(place.url, read_only=read_only, **options)
    place.restore(current)
    with besfs.open(place.url, **options) as fs:
        assert read(fs, "/balance") == b"0"


@pytest.mark.parametrize("commits", [3, 32])
def test_a_paused_writer_loses_to_its_successor(place, options, commits):
    with writer(place, options, commits) as process:
        process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, process.pid, os.WSTOPPED)
        with besfs.open(place.url, **options) as fs:
            inherited = log_of(fs)
            write(fs, "/winner", noise("winner", 50_000))
            fs.compact()
            process.send_signal(signal.SIGCONT)
            assert process.wait() == 0
            *acknowledged, last_word = process.stdout.read().split()
            assert last_word == "busy"
            assert len(inherited) >= commits + len(acknowledged)
            write(fs, "/after", b"still mine")
    with besfs.open(place.url, **options) as fs:
        assert log_of(fs) == inherited
        assert read(fs, "/winner") == noise("winner", 50_000)
        assert read(fs, "/after") == b"still mine"
        assert fs.verify().ok


def test_a_reader_whose_objects_were_cleaned_away_is_overtaken(place, options):
    with besfs.create(place.url, **options) as fs:
        write(fs, "/a", noise("old", 100_000))
        fs.sync()
        with besfs.open(place.url, read_only=True, **options) as reader:
            write(fs, "/a", b"new")
            fs.compact()
            with pytest.raises(besfs.OvertakenError):
                read(reader, "/a")


def test_the_subcommands(place, options, tmp_path):
    def command(name, *arguments, code=0):
        flags = ["--anchor", options["anchor"], "--key-file", options["key_file"]]
        line = [sys.executable, "-m", "besfs", *name.split(), place.url, *flags, *arguments]
        done = subprocess.run(line, capture_output=True, text=True, timeout=60)
        assert done.returncode == code, done.stderr
        return done.stdout + done.stderr

    (tmp_path / "notes").write_text("remember")
    command("init")
    empty = place.files()
    command("put", tmp_path / "notes", "/notes")
    command("compact")
    assert "notes" in command("ls")
    command("get", "/notes", tmp_path / "copy")
    assert (tmp_path / "copy").read_text() == "remember"
    command("verify")
    place.restore(empty)
    assert "rolled back" in command("info", code=4)
    command("adopt", "--yes")
    assert "No such file" in command("cat", "/notes", code=1)


def test_fsspec(place, options):
    besfs.create(place.url, **options).close()
    files = fsspec.filesystem("besfs", store=place.url, **options)
    files.pipe("/a", b"data")
    files.close()
    with besfs.open(place.url, **options) as fs:
        assert read(fs, "/a") == b"data"


def test_a_mount_in_the_background(place, options, tmp_path):
    besfs.create(place.url, **options).close()
    point = tmp_path / "mounted"
    point.mkdir()
    flags = ["--anchor", options["anchor"], "--key-file", options["key_file"]]
    line = [sys.executable, "-m", "besfs", "mount", place.url, point, *flags]
    subprocess.run(line, check=True, timeout=60)
    try:
        (point / "a").write_bytes(noise("mounted", 100_000))
    finally:
        subprocess.run(["fusermount3", "-u", point], check=True, timeout=60)
    with besfs.open(place.url, **options) as fs:
        assert read(fs, "/a") == noise("mounted", 100_000)


def test_a_program_under_besfs_run(place, options):
    besfs.create(place.url, **options).close()
    flags = ["--anchor", options["anchor"], "--key-file", options["key_file"], "--at", "/vault"]
    line = [sys.executable, "-m", "besfs", "run", place.url, *flags]
    subprocess.run([*line, "--", "sh", "-c", "echo hello > /vault/a"], check=True, timeout=120)
    with besfs.open(place.url, **options) as fs:
        assert read(fs, "/a") == b"hello\n"
