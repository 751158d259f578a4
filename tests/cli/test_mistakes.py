"""What a newcomer types, and what the command says to it."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import pytest
from click.shell_completion import BashComplete
from click.testing import CliRunner

import besfs
from besfs import _api, cli
from besfs._errors import host_error
from besfs._holders import _command
from tests.support.trees import write

KEY = besfs.generate_key()
WRITERS = ["init", "put", "rm", "mv", "mkdir", "compact", "adopt", "backup", "mount", "run"]
WRITERS += ["key add", "key remove", "key rotate"]
WRITERS += ["snapshot create", "snapshot remove", "snapshot restore"]


@pytest.mark.parametrize("name", WRITERS)
def test_every_writer_can_wait(name):
    command = cli.besfs
    for word in name.split():
        command = command.get_command(click.Context(command), word)
    assert any("--wait" in parameter.opts for parameter in command.params)


def test_a_second_job_is_told_who_writes_or_waits_its_turn(run, site):
    with ThreadPoolExecutor(1) as pool:
        with site.open() as fs:
            queued = pool.submit(run, "mkdir", "/first/second", "--wait", "120")
            said = run("mkdir", "/x", code=1).said
            assert f"process {os.getpid()} on {os.uname().nodename}" in said and "--wait" in said
            assert "after 0.2 seconds" in run("mkdir", "/x", "--wait", "0.2", code=1).said
            fs.os.mkdir("/first")
        queued.result()
    run("mkdir", "/x", "--wait", "nan", code=2)
    with pytest.raises(ValueError, match="wait"):
        site.open(wait=-1)


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("/v/bin/python3 /v/bin/besfs put store secret", "besfs put"),
        ("python -W error -m besfs mount store", "besfs mount"),
        ("python -u jobs/nightly.py --password secret", "nightly.py"),
        ("python -m celery secret.py", "celery"),
        ("python -c secret.py", "python"),
        ("uwsgi secret.py", "uwsgi"),
    ],
)
def test_a_holder_is_named_without_its_arguments(line, shown):
    assert _command(line.split()) == shown


@pytest.mark.parametrize(
    "path",
    ["s3:bucket/v", "s3:/bucket/v", "S3//bucket", "s3:1bucket", " s3://b/v", Path("s3://b/v")]
    + ["me@nas:v", "me@10.0.0.1:2024", "nas:/v", "remote:", "etcd:127.0.0.1/v", "host:2379/v"]
    + ["~", "~/v", "~me/v", "$HOME/v", "${HOME}/v", "C:\\v", "\\\\nas\\v"]
    + ["localhost:2379", "s3;//b/v", "$S3_STORE", "$home/v", "$(pwd)/v", "%TEMP%\\v", '"~/v"'],
)
def test_a_mistyped_place_makes_nothing(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="the store .* local path"):
        besfs.create(path, key=KEY)
    with pytest.raises(ValueError, match="the anchor .* local path"):
        besfs.create("store", anchor=path, key=KEY)
    with pytest.raises(besfs.NoVolumeError, match="local path"):
        besfs.open(path, key=KEY)
    assert not os.listdir()


@pytest.mark.parametrize("path", ["./s3:b", "2024-01-01T10:00/v", "a/b:c", "me@home", "v~", "s3/v"])
def test_odd_local_names_are_taken(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    besfs.create(path, key=KEY).close()
    assert os.listdir(path)


def test_a_volume_at_a_mistyped_place_still_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    besfs.create("./s3:bucket/v", anchor="./~/anchor", key=KEY).close()
    with besfs.open("s3:bucket/v", anchor="~/anchor", key=KEY) as fs:
        assert fs.verify().ok


def test_clutter_is_passed_over_and_other_files_are_named(site):
    site.store.mkdir()
    for name in ".DS_Store", "Desktop.ini", "Thumbs.db", "Icon\r", "aquota.user", "notes.txt":
        (site.store / name).write_text("theirs")
    for name in "@eaDir", "#recycle", "$RECYCLE.BIN", "System Volume Information":
        (site.store / name).mkdir()
    with pytest.raises(besfs.VolumeExistsError, match="holds 'notes.txt'\\."):
        site.create()
    (site.store / "notes.txt").unlink()
    clutter = set(os.listdir(site.store))
    site.create().close()
    with site.open(drop_strays=True) as fs:
        fs.compact()
        assert fs.info().strays == ()
    assert clutter < set(os.listdir(site.store))


def test_a_store_that_is_gone_names_the_disk_and_the_anchor(run, site):
    assert "delete" not in run("init", code=1).said
    shutil.rmtree(site.store)
    assert str(site.anchor) in run("init", code=1).said
    said = [run("ls", code=1).said]
    (site.store / "lost+found").mkdir(parents=True)
    said += [run("ls", code=3).said, run("adopt", "--yes", code=3).said]
    assert all("mounted" in one and str(site.anchor) in one for one in said)
    assert "is empty" in said[1]


def test_other_refusals_name_the_next_step(run, site, tmp_path):
    besfs.create("other", anchor="other.anchor", key=KEY).close()
    assert "another volume" in run("ls", "--anchor", "other.anchor", code=3).said
    assert str(tmp_path / "none") in run("ls", "--anchor", "none", code=1).said
    assert "is a directory" in run("ls", "--anchor", "other", code=1).said
    assert "key file's path" in run("ls", "--key-file", "none", code=1).said
    assert "--yes" in run("adopt", code=1).said
    assert "DEST'" in run("put", "key", code=2).said


def test_one_piece_of_advice(tmp_path, monkeypatch):
    def deny(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "geteuid", lambda: 12345)
    with monkeypatch.context() as patch, pytest.raises(besfs.HostError) as refusal:
        patch.setattr(os, "open", deny)
        besfs.open(tmp_path, key=KEY)
    assert str(refusal.value).endswith("give it back with chown")
    assert "reachable" not in str(host_error("read", PermissionError(13, "denied")))


def test_info_and_verify_count_alike(fs):
    write(fs, "/file", b"data")
    fs.os.link("/file", "/second name")
    fs.os.symlink("file", "/link")
    fs.os.mkfifo("/fifo")
    fs.os.link("/fifo", "/second fifo")
    fs.os.mkdir("/directory")
    report = fs.verify()
    assert (report.files, report.size, fs.info().files) == (3, 4, 3)


def test_init_takes_the_cache_size(site, monkeypatch):
    sizes, real = [], _api.create_volume
    monkeypatch.setattr(_api, "create_volume", lambda *a: sizes.append(a[-1]) or real(*a))
    words = ["init", str(site.store), *site.options, "--cache-size", "8K"]
    assert CliRunner().invoke(cli.besfs, words).exit_code == 0
    assert sizes == [8192]


def test_the_version():
    printed = subprocess.check_output([sys.executable, "-m", "besfs", "--version"], text=True)
    assert printed.split()[-1] == besfs.__version__


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("ls ", "the host's"),
        ("init s --key-file k", "the host's"),
        ("put store n", "the host's"),
        ("put store notes ./", "the host's"),
        ("get store /notes/a.txt ", "the host's"),
        ("put store key /no", ["/note", "/notes/"]),
        ("get store /notes", ["/notes/", "/notes/."]),
        ("cat store /notes/", ["/notes/a.txt"]),
        ("mv store /note notes/a", ["notes/a.txt"]),
        ("ls store ", ["/note", "/notes/"]),
        ("ls store --key-file none /", []),
        ("ls nowhere /", []),
    ],
)
def test_the_shell_completes_paths(line, offered, run, site):
    with site.open() as fs:
        fs.os.mkdir("/notes")
        for path in "/note", "/notes/a.txt", "/notes/$(a command)":
            write(fs, path, b"")
    *words, last = line.split(" ")
    items = BashComplete(cli.besfs, {}, "besfs", "").get_completions(words, last)
    found = [item.value if item.type == "plain" else item.type for item in items]
    assert found == (["file"] if offered == "the host's" else offered)
