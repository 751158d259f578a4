"""What becomes of stores through a shared mapping, and platforms that cannot share one."""

import errno
import os
import resource
import shutil
import sys
import time
from pathlib import Path

import pytest

from besfs._run import images

MAPPED = """
import mmap, os, sys
fd = os.open(os.environ["V"] + "/file", os.O_RDWR | os.O_CREAT)
os.write(fd, b"------"); os.fsync(fd)
mapped = mmap.mmap(fd, 0)
mapped[:] = b"stored"
"""


@pytest.mark.parametrize("commit", ["mapped.flush()", "os.fsync(fd)"])
def test_a_sync_commits_the_stores(rig, commit):
    wait = "print(os.environ['BESFS_RUN_SOCKET'], flush=True); input()"
    process = rig.start(sys.executable, "-c", f"{MAPPED}{commit}; {wait}")
    process.kill()
    process.wait()
    shutil.rmtree(Path(process.first_line).parent)
    assert rig.read("/file") == "stored"


def test_a_damaged_file_is_never_mapped(rig):
    rig.store_damaged("/file")
    script = "import mmap, os; mmap.mmap(os.open(os.environ['V'] + '/file', 2), 0); print('mapped')"
    done = rig.run(sys.executable, "-c", script)
    assert (done.returncode, done.stdout) == (3, "")


def test_the_timer_commits_the_stores(rig):
    process = rig.start(sys.executable, "-c", MAPPED + "print('ready', flush=True); input()")
    patience = time.monotonic() + 120
    while rig.read("/file") != "stored":
        assert time.monotonic() < patience
        time.sleep(0.2)
    process.communicate("\n", timeout=60)


def test_the_end_commits_the_stores(rig):
    assert rig.run(sys.executable, "-c", MAPPED + "os.kill(os.getpid(), 9)").returncode == -9
    assert rig.read("/file") == "stored"


def test_a_change_that_cannot_be_shown_stops_the_program(rig):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 26, 1 << 26))

    script = MAPPED + "os.pwrite(fd, b'far', 1 << 30); print('went on')"
    done = rig.run(sys.executable, "-c", script, preexec_fn=limit)
    assert (done.returncode, done.stdout) == (1, "")
    assert "cannot be kept up to date" in done.stderr


def test_memory_is_let_go(rig):
    script = """if True:
        import mmap, os, time
        def held():
            return len(os.listdir(f"/proc/{os.getppid()}/fd"))
        os.chdir(os.environ["V"])
        before = held()
        for number in range(250):
            with open(str(number), "w+b", buffering=0) as file:
                file.write(b"-")
                mmap.mmap(file.fileno(), 0)[0] = number
            assert held() < before + 200
        while held() > before:
            time.sleep(0.1)
        print([open(str(number), "rb").read()[0] for number in range(250)])
    """
    assert rig.output(sys.executable, "-c", script) == f"{list(range(250))}\n"


@pytest.mark.parametrize(("flags", "shown"), [([], errno.ENODEV), (["--read-only"], b"text")])
def test_a_platform_with_no_shared_memory(rig, flags, shown):
    """A copy will do only where nothing can change. The host's library is no stand-in."""
    with rig.site.open() as fs:
        fs.path("/libbz2.so.1.0").write_text("text")
    script = """if True:
        import ctypes, mmap, os
        fd = os.open(os.environ["V"] + "/libbz2.so.1.0", os.O_RDONLY)
        try:
            print(mmap.mmap(fd, 0, prot=mmap.PROT_READ)[:])
        except OSError as error:
            print(error.errno)
        print(os.system("LD_LIBRARY_PATH=$V bzip2 </dev/null >/dev/null") >> 8)
    """
    tracer = ["strace", "-o", os.devnull, "-e", "inject=memfd_create:error=ENOSYS"]
    done = rig.execute([*tracer, *rig.command(sys.executable, "-c", script, flags=flags)])
    assert done.stdout == f"{shown}\n127\n"


def test_a_platform_that_only_pretends_is_found_out(monkeypatch):
    can_share = images.platform_can_share.__wrapped__
    assert can_share()

    def separate_memory(*_):
        fd = os.memfd_create("separate")
        os.ftruncate(fd, 2)
        return fd

    for module, name, imitation in (
        (images.fcntl, "fcntl", lambda fd, command, lock: lock),
        (images.os, "open", separate_memory),
        (images.os, "fstat", lambda fd: os.stat("/")),
        (images.os, "open", lambda path, flags: os.dup(int(os.path.basename(path)))),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(module, name, imitation)
            assert not can_share()
