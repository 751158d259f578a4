"""`put` and `get` let in nobody who was kept out, unless they say so."""

import errno
import os
import random
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from besfs.cli import besfs as command

# A user and their groups. The files' group is 200, and ACLs name user 101 and group 201.
PEOPLE = [(uid, groups) for uid in (101, 102) for groups in ([], [200], [201], [200, 201], [0])]


@pytest.fixture
def run(site, monkeypatch):
    """Runs a command in a folder that everyone can reach, and gives what it said."""

    def run(name, *words):
        done = CliRunner().invoke(command, [name, str(site.store), *words, *site.options])
        assert done.exit_code == 0, done.output
        return done.stderr

    site.create().close()
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        monkeypatch.chdir(folder)
        yield run


def make(path, mode, acl="", kind=stat.S_IFREG, owner=(100, 200)):
    os.mkdir(path) if kind == stat.S_IFDIR else os.mknod(path, kind)
    os.chown(path, *owner)
    os.chmod(path, mode)
    if acl:
        subprocess.run(["setfacl", "-n", "-m", acl, path], check=True)


def mode_of(path):
    return stat.S_IMODE(os.lstat(path).st_mode)


def rights(top):
    """What the kernel lets each person do with each file in `top`."""
    found, before = set(), os.getgroups()
    for uid, groups in PEOPLE:
        try:
            os.setgroups(groups)
            os.setegid(999)
            os.seteuid(uid)
            for name in os.listdir(top):
                allowed = (
                    b for b in (1, 2, 4) if os.access(f"{top}/{name}", b, effective_ids=True)
                )
                found |= {(name, uid, *groups, bit) for bit in allowed}
        finally:
            os.seteuid(0)
            os.setegid(0)
            os.setgroups(before)
    return found


def acls(top):
    paths = [Path(top), *Path(top).rglob("*")]
    return {(p.relative_to(top), n): os.getxattr(p, n) for p in paths for n in os.listxattr(p)}


def refuse(*arguments, **options):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize("chown", [os.chown, refuse, lambda *arguments, **options: None])
@pytest.mark.parametrize("inherited", ["", "d:u:101:rwx,d:g:201:rwx,d:o::rwx"])
def test_a_copy_lets_in_nobody_new(run, tally, monkeypatch, chown, inherited):
    r = random.Random(1)
    make("tree", 0o755, kind=stat.S_IFDIR)
    make("into", 0o755, inherited, stat.S_IFDIR)
    for number in range(90):
        entries = [f"{who}:{r.randrange(8)}" for who in ("u:101", "g:201") if r.random() < 0.5]
        acl = ",".join([*entries, f"m::{r.randrange(1, 8)}"]) if entries else ""
        kind = r.choice([stat.S_IFREG, stat.S_IFDIR, stat.S_IFIFO])
        make(f"tree/{number}", r.randrange(0o1000), acl, kind)
    assert run("put", "tree", "/") == ""
    monkeypatch.setattr(os, "chown", chown)
    said = run("get", "/tree", "into")
    assert ("cannot be kept" in said) == (os.stat("into/tree").st_gid != 200)
    kept = rights("into/tree")
    gained = {name for name, *_ in kept - rights("tree")}
    for name in os.listdir("tree"):
        tally.count("a copy's access", name not in gained, name)
    if os.stat("into/tree").st_gid == 200:
        assert kept == rights("tree") and acls("into/tree") == acls("tree")
    else:
        assert "ACL is not kept" in said
        assert kept and not any(map(os.listxattr, Path("into").rglob("*")))


def test_a_plain_tree_is_copied_in_silence(run):
    make("tree", 0o2750, kind=stat.S_IFDIR)
    make("tree/tool", 0o6755)
    for _ in range(2):
        assert run("put", "tree", "/") == run("get", "/tree/.", "copy") == ""
    assert (mode_of("copy"), mode_of("copy/tool")) == (0o2750, 0o6755)


@pytest.mark.parametrize(("owner", "mode"), [((100, 0), 0o2755), ((0, 200), 0o4755)])
def test_a_set_id_bit_goes_with_the_id(run, monkeypatch, owner, mode):
    make("tool", 0o6755, owner=owner)
    run("put", "tool", "/")
    monkeypatch.setattr(os, "chown", refuse)
    assert "cannot be kept" in run("get", "/tool", "copy")
    assert mode_of("copy") == mode


def test_acls_are_kept_or_their_loss_is_named(run, monkeypatch):
    make("tree", 0o755, "u:101:0,m::5", stat.S_IFDIR)
    make("tree/plain", 0o644)
    subprocess.run(["setfacl", "-m", "d:u:101:rwx,d:o::0", "tree"], check=True)
    for _ in range(2):
        assert run("put", "tree", "/") == run("get", "/tree/.", "copy") == ""
        assert acls("copy") == acls("tree")
    monkeypatch.setattr(os, "setxattr", refuse)
    said = run("get", "/tree", "bare")
    assert "its default ACL is not kept" in said and "its ACL is not kept" in said
    assert mode_of("bare") == 0o700


def test_an_acl_that_opens_up_what_was_there_is_said(run):
    make("file", 0o640)
    run("put", "file", "/")
    subprocess.run(["setfacl", "-m", "u:101:r", "file"], check=True)
    assert "lets in more than before" in run("put", "file", "/")


@pytest.mark.parametrize("kind", [stat.S_IFREG, stat.S_IFDIR])
@pytest.mark.parametrize(
    "old", [{"mode": 0o700}, {"acl": "u:101:0,m::5"}, {"owner": (102, 200)}, {"owner": (100, 0)}]
)
def test_opening_up_what_was_there_is_said(run, kind, old):
    make("new", 0o750, kind=kind)
    make("old", **{"mode": 0o750} | old, kind=kind)
    run("put", "old", "/old")
    run("put", "new", "/new")
    inside = "/." if kind == stat.S_IFDIR else ""
    keeps_acl = kind == stat.S_IFDIR and "acl" in old  # and so goes on keeping that user out
    for said in run("put", f"new{inside}", "/old"), run("get", f"/new{inside}", "old"):
        assert ("keeps its own ACL" in said) == keeps_acl
        assert ("lets in more than before" in said) != keeps_acl


def test_a_system_that_ignores_modes_is_found_out(run, monkeypatch):
    make("secret", 0o600)
    run("put", "secret", "/")
    monkeypatch.setattr(os, "chmod", lambda fd, mode: os.fchmod(fd, 0o777))
    assert "it has 0777" in run("get", "/secret", "copy")


@pytest.mark.parametrize("exists", [False, True])
def test_nothing_is_open_while_it_is_written(run, monkeypatch, exists):
    make("private", 0o700, kind=stat.S_IFDIR)
    make("private/file", 0o644)
    Path("private/file").write_text("secret")
    run("put", "private", "/")
    if exists:
        make("copy", 0o755, kind=stat.S_IFDIR)
    seen = set()

    def write(fd, data, real=os.write):
        seen.add((mode_of("copy"), stat.S_IMODE(os.fstat(fd).st_mode)))
        return real(fd, data)

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", write)
        run("get", "/private/.", "copy")
    assert seen == {(0o700, 0o600)}
