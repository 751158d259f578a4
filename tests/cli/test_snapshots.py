"""`snapshot` and `backup`, in the order of docs/backups.md."""

import json
import shutil


def test_from_a_mistake_to_a_restore(run):
    run("put", "-", "/file", input=b"then")
    run("snapshot create", "one")
    run("rm", "/file")
    run("put", "-", "/other", input=b"now")
    assert run("ls", "--snapshot", "one").stdout == b"file\n"
    assert run("cat", "--snapshot", "one", "/file").stdout == b"then"
    assert "no snapshot" in run("ls", "--snapshot", "two", code=1).said
    assert run("snapshot list").stdout.endswith(b"  one\n")
    assert "one" in run("key rotate", code=1).said
    run("snapshot restore", "one", input=b"n\n", code=1)
    assert run("ls").stdout == b"other\n"
    run("snapshot restore", "one", input=b"y\n")
    assert run("ls").stdout == b"file\n"
    run("snapshot remove", "one")
    assert json.loads(run("snapshot list", "--json").stdout) == []
    run("verify")


def test_from_a_backup_to_a_bare_machine(run, site, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    run("put", "-", "/file", input=b"then")
    run("snapshot create", "one")
    run("put", "-", "/file", input=b"now")
    digest = json.loads(run("backup", "backup", "--json").stdout)["digest"]
    monkeypatch.delenv("BESFS_ANCHOR")
    run("verify", store="backup")
    shutil.rmtree(tmp_path / "state")
    shutil.rmtree(site.store)

    run("verify", "--expect", digest, store="backup")
    run("backup", "new", "--expect", "0" * 64, store="backup", code=3)
    run("backup", "new", "--expect", digest, store="backup")
    run("put", "-", "/more", input=b"more", store="new")
    assert run("cat", "/file", "/more", store="new").stdout == b"nowmore"
    assert run("cat", "--snapshot", "one", "/file", store="new").stdout == b"then"
    run("verify", store="new")


def test_a_large_directory_is_copied_listed_and_removed(run, site):
    names = [f"{number:05}" for number in range(2500)]
    with site.open() as fs:
        fs.os.mkdir("/many")
        for name in names:
            fs.os.mknod(f"/many/{name}")
    small = "--cache-size", "1M"
    assert [one["name"] for one in json.loads(run("ls", "/many", "--json", *small).stdout)] == names
    run("get", "/many", "out", *small)
    run("rm", "-r", "/many", *small)
    assert json.loads(run("ls", "--json").stdout) == []
    run("put", "out", "/again", *small)
    assert run("ls", "/again").stdout.decode().split() == names
