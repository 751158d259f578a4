"""Strays, rivals, digests and read-only media, as the command shows them."""

import json
import shutil
import subprocess

import pytest


@pytest.fixture
def digest(run):
    run("put", "-", "/file", input=b"first")
    return json.loads(run("info", "--json").stdout)["digest"]


def test_every_reading_command_takes_a_digest(run, site, digest, tmp_path):
    run("rm", "/file")
    site.anchor.unlink()
    before = {path: path.read_bytes() for path in site.store.iterdir()}
    assert run("cat", "/file", "--expect", digest).stdout == b"first"
    assert run("ls", "--expect", digest).stdout == b"file\n"
    assert run("get", "/file", "-", "--expect", digest).stdout == b"first"
    for command in "verify", "info", "key list":
        run(command, "--expect", digest)
    place = tmp_path / "inside"
    assert run("run", "--expect", digest, "--at", place, "cat", place / "file").stdout == b"first"
    run("verify", "--expect", "0" * 64, code=3)
    run("verify", "--expect", digest[:20], code=2)
    run("rm", "/file", "--expect", digest, code=2)
    assert {path: path.read_bytes() for path in site.store.iterdir()} == before
    assert not site.anchor.exists()


def test_work_through_another_anchor_goes_only_when_asked(run, site, digest):
    shutil.copy(site.anchor, "copy")
    before = set(site.store.iterdir())
    run("mkdir", "/theirs", "--anchor", "copy")
    (theirs,) = set(site.store.iterdir()) - before
    assert "anchor is an old copy" in run("mkdir", "/ours", code=3).said
    done = run("verify", code=3)
    assert b"OK" not in done.stdout and theirs.name.encode() in done.stdout
    assert json.loads(run("info", "--json").stdout)["strays"] == [theirs.name]
    assert "newer commit" in run("adopt", "--expect", digest).said
    run("compact")
    assert "1 stray files" in run("key rotate").said
    assert theirs.name.encode() in run("info").stdout and theirs.exists()
    assert theirs.name.encode() in run("compact", "--drop-strays").stdout
    assert not theirs.exists() and b"stray" not in run("verify").stdout


def test_read_only_media(run, site, digest, tmp_path):
    media = tmp_path / "media"
    media.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "none", media], check=True)
    try:
        store = shutil.copytree(site.store, media / "store")
        subprocess.run(["mount", "-o", "remount,ro", media], check=True)
        said = run("mkdir", "/dir", store=store, code=1).said
        assert "opened read-only" in said and "Read-only file system" in said
        run("adopt", "--yes", "--anchor", "new", store=store)
        assert run("cat", "/file", "--anchor", "new", store=store).stdout == b"first"
    finally:
        subprocess.run(["umount", media], check=True)
