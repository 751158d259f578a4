"""The small commands, and what every command does with bad input."""

import json
import os
import pty
import select
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import besfs
from besfs.cli import besfs as group


def test_names_come_and_go(run):
    run("mkdir", "-p", "/a/b", "/c")
    run("put", "-", "/a/b/f", input=b"text")
    run("mv", "/a/b", "/c")
    run("mv", "/c/b/f", "/c/b/g")
    assert run("ls", "-R").stdout == b"a\nc\nc/b\nc/b/g\n"
    (entry,) = json.loads(run("ls", "/c/b", "--json").stdout)
    assert (entry["path"], entry["type"], entry["size"]) == ("/c/b/g", "file", 4)
    assert run("ls", "-l", "/c/b").stdout.startswith(b"-rw-")
    run("rm", "-rf", "/c", "/none")
    assert run("ls").stdout == b"a\n"
    facts = json.loads(run("info", "--json").stdout)
    assert (facts["files"], facts["directories"], facts["format"]) == (0, 2, 2)
    assert facts["digest"].encode() in run("info").stdout


def test_control_characters_are_escaped(run):
    run("mkdir", b"/a\x1b[2J\n\xff\\\xc3\xa9")
    assert run("ls").stdout.decode() == "a\\x1b[2J\\n\\xff\\\\é\n"
    assert "\x1b" not in run("cat", "/none\x1b", code=1).said


BAD = [
    (1, "No such file", "cat", "/f", "/none"),
    (1, "Is a directory", "cat", "/d"),
    (1, "No such file", "ls", "/none"),
    (1, "No such file", "rm", "/f", "/none"),
    (1, "-r", "rm", "/f", "/d"),
    (1, "root", "rm", "-r", "/"),
    (1, "exists", "mkdir", "/new", "/d"),
    (1, "Invalid", "mv", "/d", "/d/inside"),
    (1, "No such file", "mv", "/f", "/none", "/d"),
    (1, "No such file", "put", "none", "/"),
    (1, "No such file", "put", "key", "/none/key"),
    (1, "No such directory", "put", "key", "/none/"),
    (1, "directory", "put", "-", "/d"),
    (1, "No such file", "get", "/none", "out"),
    (1, "No such file", "get", "/f", "none/out"),
    (1, "Is a directory", "get", "/d", "-"),
    (1, "already", "init"),
    (1, "already holds", "init", "--anchor", "second"),
    (1, "inside the store", "ls", "--anchor", "store/anchor"),
    (1, "adopt", "ls", "--anchor", "lost"),
    (1, "not a BesFS anchor", "ls", "--anchor", "key"),
    (1, "No such file", "ls", "--key-file", "none"),
    (1, "too short", "ls", "--key-file", "/dev/null"),
    (1, "no key slot", "key remove", "nothing"),
    (2, "not both", "ls", "--key-file", "key", "--passphrase-file", "key"),
    (2, "Missing", "put", "key"),
    (2, "--new-key-file", "key add"),
    (2, "64 hex", "adopt", "--expect", "abc"),
    (5, "wrong key", "mkdir", "/new", "--key-file", "other"),
]


@pytest.mark.parametrize("case", BAD, ids=lambda case: " ".join(case[2:]))
def test_bad_input_is_explained_and_changes_nothing(run, site, case):
    code, words, *command = case
    Path("other").write_bytes(besfs.generate_key())
    with site.open() as fs:
        fs.os.mkdir("/d")
        fs.path("/f").write_text("kept")
    with site.open(read_only=True) as fs:
        before = fs.info(), sorted(os.listdir())
    done = run(*command, code=code)
    assert words in done.said
    assert done.stdout == b""
    with site.open(read_only=True) as fs:
        assert (fs.info(), sorted(os.listdir())) == before


@pytest.mark.parametrize(
    "line", ["ls store >&-", "cat store /f >&-", "ls store >/dev/full", "put store - /f <&-"]
)
def test_a_closed_or_full_stream_is_an_error(run, monkeypatch, line):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    run("put", "-", "/f", input=b"kept")
    done = subprocess.run(f"{sys.executable} -m besfs {line}", shell=True, capture_output=True)
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1), done.stderr
    assert run("cat", "/f").stdout == b"kept"


def test_init_with_a_bad_anchor_makes_no_store(run):
    run("init", "--anchor", "/proc/none/anchor", store="fresh", code=1)
    assert not Path("fresh").exists()


def test_keygen_init_and_the_default_anchor(run, monkeypatch):
    monkeypatch.delenv("BESFS_ANCHOR")
    run("keygen", "new.key", store=None)
    key = Path("new.key").read_bytes()
    assert (len(key), stat.S_IMODE(os.stat("new.key").st_mode)) == (32, 0o600)
    run("keygen", "new.key", store=None, code=1)
    assert Path("new.key").read_bytes() == key
    assert "besfs init" in run("ls", store="fresh", code=1).said
    run("init", "--key-file", "new.key", store="fresh")
    assert besfs.default_anchor("fresh").startswith(os.environ["XDG_STATE_HOME"])
    besfs.open("fresh", key=key).close()
    assert "not empty" in run("init", store=".", code=1).said


def test_a_second_writer_is_told_and_a_reader_is_not(run, site):
    with site.open():
        assert "another writer" in run("mkdir", "/d", code=1).said
        run("ls")


def test_no_secret_and_no_terminal_is_a_usage_error(run, monkeypatch):
    monkeypatch.delenv("BESFS_KEY_FILE")
    assert "--key-file" in run("ls", code=2).said


def on_a_terminal(words, answers=(), program=("-m", "besfs")):
    ours, theirs = pty.openpty()
    command = ["setsid", "--ctty", "--wait", sys.executable, *program, *words]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown, answers = b"", list(answers)
        try:
            while select.select([ours], [], [], 60)[0]:
                shown += os.read(ours, 4096)
                if answers and shown.rstrip().endswith(b":"):
                    os.write(ours, answers.pop(0) + b"\n")
                    shown += b"."
            process.kill()
        except OSError:
            pass  # how a terminal says that the other end has closed
    os.close(ours)
    assert process.returncode == 0, shown
    return shown


def test_a_typed_passphrase_is_the_one_in_a_file(run, monkeypatch):
    monkeypatch.delenv("BESFS_KEY_FILE")
    monkeypatch.delenv("BESFS_ANCHOR")
    shown = on_a_terminal(["init", "typed"], ["caf\u00e9 noir".encode()] * 2)
    assert b"noir" not in shown
    Path("phrase").write_bytes("cafe\u0301 noir\r\n".encode("utf-16"))
    run("ls", "--passphrase-file", "phrase", store="typed")


def test_a_terminal_sees_progress_and_a_pipe_does_not(run, site):
    Path("data").write_bytes(bytes(3 << 20))
    at_once = "import besfs.cli as c; c._output._PATIENCE = 0; c.main()"
    assert b"100%" in on_a_terminal(["put", site.store, "data", "/"], program=("-c", at_once))
    assert run("put", "data", "/").said == ""


def test_every_command_has_help():
    for name in group.list_commands(None):
        result = CliRunner().invoke(group, [name, "--help"])
        assert result.exit_code == 0
        assert group.get_command(None, name).help.split()[0] in result.output


def test_the_demo_shows_four_alarms(run):
    shown = run("demo", store=None).stdout.decode()
    assert (shown.count("IntegrityError"), shown.count("RollbackError")) == (3, 1)
