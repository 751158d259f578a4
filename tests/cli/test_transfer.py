"""`put` and `get` copy as `cp -a` does."""

import hashlib
import os
import random
import resource
import shutil
import stat
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest


def facts(top):
    found, first_name = {}, {}
    for path in [top, *sorted(top.rglob("*"))]:
        about, name = path.lstat(), str(path.relative_to(top))
        content = os.readlink(path) if path.is_symlink() else None
        if stat.S_ISREG(about.st_mode):
            content = hashlib.sha256(path.read_bytes()).digest()
        twin = first_name.setdefault((about.st_dev, about.st_ino), name)
        found[name] = about.st_mode, about.st_mtime_ns, content, twin
    return found


def test_the_standard_library_comes_back_identical_and_unreadable(run, site, tmp_path):
    library = tmp_path / "library"  # A copy, since Python writes caches into its own.
    others = shutil.ignore_patterns("site-packages", "__pycache__")
    shutil.copytree(sysconfig.get_path("stdlib"), library, symlinks=True, ignore=others)
    run("put", library, "/lib")
    run("get", "/lib", "copy")
    assert facts(tmp_path / "copy") == facts(library)

    files = [path for path in library.rglob("*") if path.is_file()]
    needles = {os.fsencode(path.name) for path in files if len(path.name) >= 10}
    for path in files:
        with path.open("rb") as file:
            needles |= {file.read(4096)[100:124].partition(b"\n")[0].partition(b"\0")[0]}
    needles = sorted(needle for needle in needles if len(needle) >= 10)
    assert len(needles) > 500
    (tmp_path / "needles").write_bytes(b"\n".join(needles))
    search = ["grep", "-qraFf", "needles"]
    plain = os.environ | {"LC_ALL": "C"}
    assert subprocess.run([*search, "copy"], env=plain).returncode == 0
    assert subprocess.run([*search, site.store], env=plain).returncode == 1
    assert not [name for name in os.listdir(site.store) if os.fsencode(name) in needles]


@pytest.fixture
def tree(tmp_path):
    top = tmp_path / "tree"
    (top / "sealed").mkdir(parents=True)
    (top / "sealed" / "file").write_bytes(random.Random(1).randbytes(3_000_000))
    (top / "twin").hardlink_to(top / "sealed" / "file")
    (top / "empty").touch(0o4711)
    (top / os.fsdecode(b"odd\xff\n\x1b[2J")).write_text("odd")
    (top / "outward").symlink_to("/etc/passwd")
    (top / "broken").symlink_to("../../nowhere")
    os.mkfifo(top / "pipe")
    os.setxattr(top / "twin", "user.note", b"kept")
    (top / "sealed").chmod(0o555)
    return top


def test_every_kind_of_entry_survives(run, tree, tmp_path):
    run("put", tree, "/")
    run("put", tree, "/")  # over itself
    run("get", "/tree", "copy")
    assert facts(tmp_path / "copy") == facts(tree)
    assert os.getxattr("copy/twin", "user.note") == b"kept"
    run("get", "/tree/.", "copy")
    assert facts(tmp_path / "copy") == facts(tree)


def test_holes_stay_holes(run, site):
    with open("sparse", "wb") as file:
        os.pwrite(file.fileno(), b"middle", 1 << 39)
        file.truncate(1 << 40)
    run("put", "sparse", "/")
    run("get", "/sparse", "copy")
    assert os.stat("copy").st_size == 1 << 40
    assert os.stat("copy").st_blocks * 512 < 1 << 20
    with open("copy", "rb") as file:
        assert os.pread(file.fileno(), 8, (1 << 39) - 1) == b"\0middle\0"


def test_get_follows_no_link_in_its_destination(run, tree, tmp_path):
    run("put", tree, "/")
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "victim").write_text("untouched")
    before = facts(outside)
    Path("into/tree").mkdir(parents=True)
    Path("into/tree/sealed").symlink_to(outside)
    Path("into/tree/empty").symlink_to(outside / "victim")
    assert "sealed" in run("get", "/tree", "into", code=1).said
    assert facts(outside) == before
    assert Path("into/tree/empty").read_bytes() == b""


def test_standard_input_and_output(run):
    data = os.urandom(2_500_000)
    run("put", "-", "/f", input=data)
    assert run("get", "/f", "-").stdout == data
    assert run("get", "/f", "/dev/stdout").stdout == data
    assert run("cat", "/f", "/f").stdout == data * 2


def test_memory_does_not_grow_with_a_file(run, site):
    def peak(shell):
        script = (
            "import resource, subprocess, sys; subprocess.run(sys.argv[1], shell=True, check=True);"
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        return int(subprocess.check_output([sys.executable, "-c", script, shell])) << 10

    besfs = f"{sys.executable} -m besfs"
    assert peak(f"head -c 300M /dev/zero | {besfs} put {site.store} - /big") < 100 << 20
    assert peak(f"{besfs} get {site.store} /big - > /dev/null") < 100 << 20
    run("rm", "/big")


def test_a_store_is_not_copied_into_itself(run, tmp_path):
    assert "into itself" in run("put", tmp_path, "/all", code=1).said
    assert run("ls", "/all").stdout == b"anchor\nkey\n"


def test_a_failed_get_keeps_the_old_file(run, site):
    run("put", "-", "/f", input=bytes(2_000_000))
    Path("f").write_text("old")
    done = subprocess.run(
        [sys.executable, "-m", "besfs", "get", site.store, "/f", "f"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20)),
        capture_output=True,
    )
    assert (done.returncode, Path("f").read_text()) == (1, "old")
    assert sorted(os.listdir()) == ["anchor", "f", "key", "store"]


def test_several_sources(run, tree, tmp_path):
    run("mkdir", "/in")
    run("put", tree / "sealed", tree / "twin", tree / "broken", "/in")
    Path("out").mkdir()
    run("get", "/in/sealed", "/in/twin", "/in/broken", "out")
    assert sorted(os.listdir("out")) == ["broken", "sealed", "twin"]
    assert Path("out/twin").samefile("out/sealed/file")
    assert run("get", "/in/twin", "/in/twin", "-").stdout == Path("out/twin").read_bytes() * 2

    assert "directory" in run("put", tree / "twin", tree / "empty", "/in/twin", code=1).said
    assert "same name" in run("put", tree / "twin", "out/twin", "/", code=1).said
    assert "none" in run("put", tree / "twin", "none", "/", code=1).said
    run("put", tree / "twin", "-", "/", code=2)
    assert run("ls").stdout == b"in\n"


def test_no_link_is_made_to_what_a_later_source_has_overwritten(run):
    for name in "abc":
        Path(name).mkdir()
    Path("a/x").write_text("linked")
    Path("b/x").write_text("other")
    Path("c/y").hardlink_to("a/x")
    run("put", "a/.", "b/.", "c/.", "/")
    assert run("cat", "/x", "/y").stdout == b"otherlinked"


def test_a_tree_deeper_than_a_path_can_be_long(run, site):
    with site.open() as fs:
        fd = fs.os.open("/", os.O_RDONLY)
        for _ in range(25):
            fs.os.mkdir("d" * 200, dir_fd=fd)
            fd = fs.os.open("d" * 200, os.O_RDONLY, dir_fd=fd)
        fs.os.mkfifo("pipe", dir_fd=fd)
        fs.path("/last").write_bytes(bytes(3000))
    assert run("ls", "-R").stdout.endswith(b"d/pipe\nlast\n")
    assert b" 2.9 KiB " in run("ls", "-lhR").stdout.splitlines()[26]
    assert b"Usage" in run("ls", "-h", store=None).stdout
    for _ in range(2):  # The second time, each entry is there already.
        assert not run("get", "/.", "copy").said
        assert not run("put", "copy/.", "/").said


# Gramine's answers, at the level of the `os` module.
ODD_SYSTEM = """
import errno, os, besfs.cli

def blockless(call):
    def answer(*arguments, **options):
        _, (fields, named) = call(*arguments, **options).__reduce__()
        return os.stat_result(fields, named | {"st_blocks": 0})
    return answer

def lseek(fd, offset, whence, real=os.lseek):
    if whence in (os.SEEK_DATA, os.SEEK_HOLE):
        raise OSError(errno.EINVAL, "Invalid argument")
    return real(fd, offset, whence)

def utime(*arguments, **options):
    raise OSError(errno.ENOSYS, "Function not implemented")

os.stat, os.lstat, os.fstat = map(blockless, (os.stat, os.lstat, os.fstat))
os.lseek, os.utime = lseek, utime
besfs.cli.main()
"""


def test_a_system_that_knows_neither_holes_nor_times(run, site, tree, tmp_path):
    def odd(*words):
        done = subprocess.run([sys.executable, "-c", ODD_SYSTEM, *words], capture_output=True)
        assert done.returncode == 0, done.stderr
        return done

    def timeless(top):
        return {name: (mode, *rest) for name, (mode, _, *rest) in facts(top).items()}

    with open(tree / "sparse", "wb") as file:
        os.pwrite(file.fileno(), b"middle", 20 << 20)
        file.truncate(40 << 20)
    odd("put", site.store, tree, "/")
    assert b"times cannot be set" in odd("get", site.store, "/tree", "copy").stderr
    assert timeless(tmp_path / "copy") == timeless(tree)
    assert os.stat("copy/sparse").st_blocks * 512 <= 2 << 20
    assert b"RollbackError" in odd("demo", tree / "sealed").stdout
