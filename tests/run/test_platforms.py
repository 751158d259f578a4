"""Platforms that lack what Linux has, as a library OS does."""

import errno
import shutil
import sys
from pathlib import Path

import pytest

LAUNCHER = """
import besfs.cli, besfs._run.program as program
program._parents = lambda: {{program.os.getpid(): 0}}
{}
besfs.cli.main()
"""
QUIRKS = {"no other process in /proc": "", "nor prctl": "program._prctl = lambda *_: False"}


@pytest.fixture(params=QUIRKS.values(), ids=list(QUIRKS))
def blind(request, rig, monkeypatch):
    usual = rig.command

    def command(*words, **options):
        return [sys.executable, "-c", LAUNCHER.format(request.param), *usual(*words, **options)[3:]]

    monkeypatch.setattr(rig, "command", command)
    return rig


def test_programs_work_as_usual(blind):
    blind.same_as_plain(sys.executable, "-P", Path(__file__).with_name("scripts") / "calls.py")


def test_an_alarm_stops_every_process(blind):
    """The output ends only once every process that could add to it has."""
    blind.store_damaged("/file")
    script = "setsid env -i sleep 1000 & (cksum $V/file; echo inner); echo outer"
    done = blind.run("sh", "-c", script)
    assert (done.returncode, done.stdout) == (3, "")


def test_no_process_outlives_a_killed_command(blind):
    script = """if True:
        import os, time
        if os.fork() == 0:
            os.setsid()
            os.closerange(3, 4096)
            print(os.environ["BESFS_RUN_SOCKET"], flush=True)
        time.sleep(1000)
    """
    process = blind.start(sys.executable, "-c", script)
    process.kill()
    assert process.communicate(timeout=60) == ("", "")
    shutil.rmtree(Path(process.first_line).parent)


def test_processes_stop_at_once_and_end_once_a_killed_command_has_gone(blind, compiled):
    """One of them is forever starting, and the other would act on its errors."""
    script = """if True:
        import os, threading, time
        def poll():
            while os.path.exists(os.environ["V"]):
                time.sleep(0.01)
            time.sleep(0.3)
            print("carried on", flush=True)
        if os.fork() == 0:
            os.environ["AGAIN"] = 'exec sh -c "$AGAIN"'
            os.execlp("sh", "sh", "-c", os.environ["AGAIN"])
        if os.fork() == 0:
            threading.Thread(target=poll).start()
            print(os.environ["BESFS_RUN_SOCKET"], flush=True)
            poll()
        time.sleep(1000)
    """
    library = compiled("slow_death.c", "-shared", "-fPIC")
    beneath = ["sh", "-c", 'LD_PRELOAD=$LD_PRELOAD:$0 exec "$@"', library]
    process = blind.start(*beneath, sys.executable, "-c", script)
    process.kill()
    assert process.communicate(timeout=60) == ("", "")
    shutil.rmtree(Path(process.first_line).parent)


def test_the_thread_that_waits_for_the_end_needs_no_interrupting(blind):
    """Gramine's exec and exit wait for it, and may fail to wake it."""
    script = """if True:
        import os, pathlib, re, time
        (thread,) = set(os.listdir("/proc/self/task")) - {str(os.getpid())}
        status = pathlib.Path(f"/proc/self/task/{thread}/status")
        def waits(): return int(re.search("voluntary_ctxt_switches:(.*)", status.read_text())[1])
        enough, deadline = waits() + 4, time.monotonic() + 30
        while waits() < enough and time.monotonic() < deadline:
            time.sleep(0.05)
        print(waits() >= enough)
    """
    assert blind.output(sys.executable, "-c", script) == "True\n"


def test_nothing_goes_to_a_socket_that_took_the_number_of_the_channel(rig, compiled):
    script = """if True:
        import os, select, socket
        fd = os.open(os.environ["V"] + "/file", os.O_WRONLY | os.O_CREAT)
        channel = max(map(int, os.listdir("/proc/self/fd")))
        near, far = socket.socketpair()
        near.shutdown(socket.SHUT_RD)
        os.dup2(near.fileno(), channel)
        os.write(fd, b"plaintext")
        print(select.select([far], [], [], 0)[0])
    """
    library = compiled("no_inodes.c", "-shared", "-fPIC")
    beneath = ["sh", "-c", 'LD_PRELOAD=$LD_PRELOAD:$0 exec "$@"', library]
    assert rig.output(*beneath, sys.executable, "-c", script) == "[]\n"
    assert rig.read("/file") == "plaintext"


def test_a_mount_without_fuse_says_to_use_run(rig):
    (rig.base / "point").mkdir()
    hiding = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /dev && exec "$@"', "sh"]
    mount = ["-m", "besfs", "mount", rig.site.store, rig.base / "point", *rig.site.options]
    done = rig.execute([*hiding, sys.executable, *mount])
    assert done.returncode == 1 and "no FUSE" in done.stderr and "`besfs run`" in done.stderr


def without_proc(rig, *command):
    hiding = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /proc && exec "$@"', "sh"]
    done = rig.execute([*hiding, *rig.command(*command)])
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_a_shared_mapping_is_refused_without_proc(rig):
    script = """if True:
        import mmap, os
        fd = os.open(os.environ["V"] + "/file", os.O_RDWR | os.O_CREAT)
        os.write(fd, b"text")
        try:
            mmap.mmap(fd, 0)
        except OSError as error:
            print(error.errno)
    """
    assert without_proc(rig, sys.executable, "-c", script) == [str(errno.ENODEV)]
    assert rig.read("/file") == "text"


@pytest.mark.parametrize("keeps_names", [False, True])
def test_a_working_directory_needs_no_proc(rig, compiled, keeps_names):
    script = """
        mkdir -p $V/a/b/c && cd $V/a/b && git init --quiet c && echo $MARKER >../file
        /bin/pwd && ls -A c && cd / && /bin/pwd
    """
    library = compiled("stale_cwd.c", "-shared", "-fPIC") if keeps_names else ""
    beneath = ["sh", "-c", 'LD_PRELOAD=$LD_PRELOAD:$0 exec "$@"', library]
    assert without_proc(rig, *beneath, "sh", "-c", script) == [f"{rig.prefix}/a/b", ".git", "/"]
    assert rig.read("/a/file") == rig.marker + "\n"
    rig.assert_host_is_clean()


def test_without_proc_no_raw_call_climbs_from_the_volume_to_the_host(rig):
    script = """if True:
        import ctypes, os
        os.makedirs(os.environ["V"] + "/a/b")
        os.chdir(os.environ["V"] + "/a/b")
        creat = ctypes.CDLL("libc.so.6").creat
        print(*{creat(b"../" * up + b"file", 0o600) for up in range(os.getcwd().count("/") + 1)})
    """
    assert without_proc(rig, sys.executable, "-c", script) == ["-1"]


def test_nothing_connects_to_an_open_file(rig):
    """On SGX, Gramine ends a process whose connection is never accepted."""
    script = """if True:
        import ctypes, os
        fd = os.open(os.environ["V"] + "/file", os.O_CREAT)
        print(ctypes.CDLL("libc.so.6").accept(fd, None, None))
    """
    assert rig.output(sys.executable, "-c", script) == "-1\n"
