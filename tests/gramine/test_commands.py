"""The demo and every command."""

import json
import os
import shutil

import click

import besfs.cli


def test_the_demo(bare):
    said = bare.besfs("demo")
    assert said.count("(exit 3)") == 3 and said.count("(exit 4)") == 1


def test_every_command(bare):
    tried = set()

    def run(*words, code=0):
        tried.add(words[0])
        done = bare.run("-m", "besfs", *words)
        assert done.returncode == code, done.stdout
        return done.stdout

    large = os.urandom(9 << 20)
    (bare.host / "tree").mkdir()
    (bare.host / "tree/large").write_bytes(large)
    (bare.host / "tree/small").write_text("small")
    run("init", "/store")
    run("put", "/store", "/host/tree", "/")
    run("mkdir", "/store", "-p", "/a/b")
    run("mv", "/store", "/tree/small", "/a/b")
    assert run("ls", "/store", "/tree") == "large\n"
    assert run("cat", "/store", "/a/b/small") == "small"
    run("get", "/store", "/tree", "/host/copy")
    assert (bare.host / "copy/large").read_bytes() == large

    run("snapshot", "create", "/store", "before")
    run("rm", "/store", "-r", "/tree")
    run("snapshot", "restore", "/store", "before", "--yes")
    assert "before" in run("snapshot", "list", "/store")
    run("snapshot", "remove", "/store", "before")
    run("backup", "/store", "/host/backup", "--dest-anchor", "/host/backup-anchor")
    run("verify", "/host/backup", "--anchor", "/host/backup-anchor")

    run("rm", "/store", "-r", "/tree")
    run("compact", "/store")
    assert sum(path.stat().st_size for path in bare.store.glob("segment-*")) < 1 << 20
    assert json.loads(run("info", "/store", "--json"))

    run("keygen", "/host/second")
    run("key", "add", "/store", "--new-key-file", "/host/second")
    run("key", "rotate", "/store", "--keep-key-file", "/host/second")
    run("verify", "/store", "--key-file", "/host/second")
    run("key", "remove", "/store", run("key", "list", "/store").splitlines()[1].split()[0])
    run("verify", "/store", "--key-file", "/host/second", code=5)

    shutil.rmtree(bare.store)
    shutil.copytree(bare.host / "backup", bare.store)
    run("ls", "/store", code=4)
    run("adopt", "/store", "--yes")
    assert run("run", "/store", "--at", "/secure", "--", "/bin/ls", "/secure") == "a\ntree\n"

    (bare.host / "point").mkdir()
    said = run("mount", "/store", "/host/point", code=1)
    assert "no FUSE" in said and "`besfs run`" in said
    run("unmount", "/host/point", code=1)
    assert "deviations" in run("audit", "/host/point", code=3)  # Gramine is not quite POSIX.
    every = besfs.cli.besfs.list_commands(click.Context(besfs.cli.besfs))
    assert tried | {"demo"} == set(every)


def test_a_key_that_was_never_provisioned_is_refused(bare):
    del bare.manifest["fs"]["insecure__keys"]
    for key in "/secrets/volume.key", "/dev/attestation/keys/default":
        assert bare.run("-m", "besfs", "init", "/store", "--key-file", key).returncode == 1
    assert not list(bare.store.iterdir())
