"""Snapshots and backups of a mounted volume, made by the commands."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import besfs

# Prints each transaction's number once it is acknowledged.
WRITER = """if True:
    import itertools, os, sqlite3, sys
    database = sqlite3.connect(sys.argv[1], isolation_level=None)
    database.execute("create table log (number integer primary key, filler blob)")
    for number in itertools.count(1):
        database.execute("begin")
        database.execute("insert into log values (?, ?)", (number, os.urandom(3000)))
        change = os.urandom(9000), number // 2
        database.execute("update log set filler = ? where number = ?", change)
        database.execute("commit")
        print(number, flush=True)
"""


def command(rig, words, *arguments, code=0, **options):
    where = [rig.store, "--anchor", rig.anchor, "--key-file", rig.key_file]
    line = [sys.executable, "-m", "besfs", *words.split(), *where, *arguments]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == code, done.stderr
    return done.stdout or done.stderr


def transactions_in(fs, folder):
    """Opens the database as after a crash, with its journal."""
    folder.mkdir()
    with fs:
        for file in fs.path("/").iterdir():
            (folder / file.name).write_bytes(file.read_bytes())
    with closing(sqlite3.connect(folder / "db")) as database:
        assert database.execute("pragma integrity_check").fetchall() == [("ok",)]
        count, last = database.execute("select count(*), max(number) from log").fetchone()
    shutil.rmtree(folder)
    assert count == last
    return last


def test_each_holds_every_transaction_acknowledged_before_it(rig, tmp_path):
    rig.foreground()
    log, backup = tmp_path / "log", {"anchor": tmp_path / "anchor", "key_file": rig.key_file}
    with log.open("w") as output:
        writer = subprocess.Popen([sys.executable, "-c", WRITER, rig.path / "db"], stdout=output)
    rig.processes.insert(0, writer)

    def acknowledged():
        return log.read_text().count("\n")

    floors = {}
    for name in "abc":
        rig.until(lambda: acknowledged() > max(floors.values(), default=0) + 20)
        floors[name] = acknowledged()
        command(rig, "snapshot create", name)
        floor = acknowledged()
        command(rig, "backup", tmp_path / "backup", "--dest-anchor", backup["anchor"])
        copy = besfs.open(tmp_path / "backup", read_only=True, **backup)
        assert copy.verify().ok
        assert transactions_in(copy, tmp_path / "out") >= floor
    assert writer.poll() is None
    for name, floor in floors.items():
        assert transactions_in(rig.open(snapshot=name), tmp_path / "out") >= floor
        copy = besfs.open(tmp_path / "backup", snapshot=name, **backup)
        assert transactions_in(copy, tmp_path / "out") >= floor
    command(rig, "snapshot remove", "b")
    assert [one["name"] for one in json.loads(command(rig, "snapshot list", "--json"))] == [
        "a",
        "c",
    ]
    assert "already" in command(rig, "snapshot create", "a", code=1)
    assert "busy" in command(rig, "snapshot restore", "a", "--yes", code=1)
    writer.kill()
    writer.wait()


def test_a_snapshot_is_mounted_read_only(rig):
    with rig.open() as fs:
        fs.path("/file").write_text("then")
        fs.snapshots.create("one")
        fs.path("/file").write_text("now")
    rig.mount("--snapshot", "one")
    assert (rig.path / "file").read_text() == "then"
    assert os.statvfs(rig.path).f_flag & os.ST_RDONLY


def test_the_holder_answers_no_other_user(rig):
    """This caller skips its own check of the holder, as an intruder would."""
    rig.foreground()
    caller = """if True:
        import os, sys
        from besfs.cli import _requests
        _requests.peer_user = lambda line: os.geteuid()
        os.setuid(int(sys.argv[2]))
        try:
            print(_requests.ask(sys.argv[1], "create", sys.argv[2]))
        except OSError:
            print("turned away")
    """
    for user, answer in ("54321", "turned away\n"), ("0", "(0, '')\n"):
        line = [sys.executable, "-c", caller, rig.store, user]
        assert subprocess.check_output(line, text=True) == answer
    with rig.open(read_only=True) as fs:
        assert [one.name for one in fs.snapshots.list()] == ["0"]
