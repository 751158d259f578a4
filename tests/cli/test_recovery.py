"""Damage, backups, cleaning and keys, from the command line."""

import json
import os
import shutil
from pathlib import Path

import besfs


def largest_segment(site):
    return max(site.store.iterdir(), key=lambda path: path.stat().st_size)


def test_damage_is_named_salvaged_and_removed(run, site):
    contents = {name: os.urandom(100_000) for name in ("a", "b", "c")}
    with site.open() as fs:
        for name, data in contents.items():
            fs.path(name).write_bytes(data)
    with largest_segment(site).open("r+b") as file:
        os.pwrite(file.fileno(), bytes(4096), 150_000)
    assert run("verify", code=3).stdout == b"damaged: /b\n"
    run("cat", "/b", code=3)
    run("get", "/", "whole", code=3)
    assert os.listdir("whole") == ["a"]
    assert "/b" in run("get", "/", "saved", "--salvage", code=3).said
    del contents["b"]
    assert {path.name: path.read_bytes() for path in Path("saved").iterdir()} == contents
    run("rm", "/b")
    assert json.loads(run("verify", "--json").stdout)["ok"] is True


def test_a_damaged_header_copy_is_reported_and_healed(run, site):
    next(site.store.glob("header-*-a")).write_bytes(b"junk")
    assert "compact" in run("verify", code=3).said
    run("compact")
    run("verify")


def test_a_backup_is_refused_until_it_is_adopted(run, site):
    run("put", "-", "/f", input=b"old")
    backup = json.loads(run("info", "--json").stdout)
    shutil.copytree(site.store, "backup")
    run("put", "-", "/f", input=b"new")
    latest = json.loads(run("info", "--json").stdout)
    shutil.rmtree(site.store)
    os.rename("backup", site.store)

    said = run("cat", "/f", code=4).said
    for words in f"version {backup['version']}", f"version {latest['version']}", "besfs adopt":
        assert words in said
    assert backup["digest"].encode() in run("adopt", input=b"n\n", code=1).stdout
    run("adopt", code=1)
    run("adopt", "--yes", "--expect", latest["digest"], code=3)
    run("cat", "/f", code=4)
    run("adopt", "--expect", backup["digest"])
    assert run("cat", "/f").stdout == b"old"
    assert json.loads(run("info", "--json").stdout)["version"] > latest["version"]


def test_a_lost_anchor_is_adopted(run, site):
    run("put", "-", "/f", input=b"kept")
    site.anchor.unlink()
    run("cat", "/f", code=1)
    run("adopt", input=b"y\n")
    assert run("cat", "/f").stdout == b"kept"


def test_compact_gives_room_back(run, site):
    with site.open() as fs:
        for name in "abcd":
            fs.path(name).write_bytes(bytes(2 << 20))
    run("rm", "/a")
    run("compact")
    assert sum(path.stat().st_size for path in site.store.iterdir()) < 6.1 * (1 << 20)


def test_keys_are_added_removed_and_rotated(run):
    run("put", "-", "/f", input=b"kept")
    Path("second").write_text(besfs.generate_key().hex() + "\n")
    Path("phrase").write_text("open sesame\n")
    run("key add", "--new-key-file", "second")
    run("key add", "--new-passphrase-file", "phrase")
    slots = json.loads(run("key list", "--json").stdout)
    assert [slot["kind"] for slot in slots] == ["key", "key", "passphrase"]
    assert [slot["in_use"] for slot in slots] == [True, False, False]
    run("key remove", slots[0]["id"], "--key-file", "second")
    run("ls", code=5)
    assert slots[2]["id"] in run("key rotate", "--key-file", "second", code=1).said
    run("key rotate", "--key-file", "second", "--keep-passphrase-file", "phrase")
    run("key rotate", "--passphrase-file", "phrase", "--drop-others")
    run("ls", "--key-file", "second", code=5)
    (last,) = run("key list", "--passphrase-file", "phrase").stdout.splitlines()
    run("key remove", last.split()[0], "--passphrase-file", "phrase", code=1)
    assert run("cat", "/f", "--passphrase-file", "phrase").stdout == b"kept"
