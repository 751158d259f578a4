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


def test_what_needs_proc_is_refused_without_it(rig):
    script = """if True:
        import mmap, os
        fd = os.open(os.environ["V"] + "/file", os.O_RDWR | os.O_CREAT)
        os.write(fd, b"text")
        for attempt in (lambda: mmap.mmap(fd, 0), lambda: os.chdir(os.environ["V"])):
            try:
                attempt()
            except OSError as error:
                print(error.errno)
    """
    hiding = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /proc && exec "$@"', "sh"]
    done = rig.execute([*hiding, *rig.command(sys.executable, "-c", script)])
    assert (done.stdout.split(), done.stderr) == ([str(errno.ENODEV), str(errno.EOPNOTSUPP)], "")
    assert rig.read("/file") == "text"
