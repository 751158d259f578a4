"""The command: its arguments, exit codes, signals, commits and alarms."""

import os
import pty
import select
import shutil
import signal
import socket
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import besfs
from besfs._run import checks
from besfs.cli import besfs as command_line


def assert_ends(pid):
    try:
        watch = os.pidfd_open(pid)
    except ProcessLookupError:
        return
    try:
        assert select.select([watch], [], [], 60)[0]
    finally:
        os.close(watch)


def test_the_exit_status_passes_through_and_the_volume_is_committed(rig):
    done = rig.run("sh", "-c", "cat >$V/file; echo out; echo error >&2; exit 42", input="in")
    assert (done.returncode, done.stdout, done.stderr) == (42, "out\n", "error\n")
    assert rig.read("/file") == "in"


def test_death_by_a_signal_passes_through(rig):
    done = rig.run("sh", "-c", "echo kept >$V/file; kill -SEGV $$")
    assert done.returncode == -signal.SIGSEGV
    assert rig.read("/file") == "kept\n"


@pytest.mark.parametrize("name", ["TERM", "INT", "HUP", "USR1"])
def test_a_signal_reaches_the_program(rig, name):
    loop = "while :; do sleep 0.05; done"
    script = f"trap 'echo {name} >$V/heard; exit 7' {name}; echo ready; {loop}"
    number = signal.Signals[f"SIG{name}"]
    process = rig.start(
        "sh", "-c", script, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    )
    process.send_signal(number)
    assert process.wait(60) == 7
    assert rig.read("/heard") == f"{name}\n"


def test_control_c_is_heard_once(rig):
    script = """if True:
        import signal
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        print("ready", flush=True)
        print(signal.sigwaitinfo({signal.SIGINT}).si_pid, signal.sigtimedwait({signal.SIGINT}, 0.5))
    """
    master, terminal = pty.openpty()
    with open(master, "wb", buffering=0) as keyboard, open(terminal):
        name = os.ttyname(terminal)
        process = rig.start(
            sys.executable,
            "-c",
            script,
            start_new_session=True,
            preexec_fn=lambda: os.close(os.open(name, os.O_RDWR)),
        )
        keyboard.write(b"\x03")
        assert (process.stdout.read(), process.wait(60)) == ("0 None\n", 0)


def test_the_program_starts_with_the_signals_that_it_would_have_had(rig):
    command = ["grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status"]
    assert rig.output(*command) == rig.execute(command).stdout


def test_killing_the_command_keeps_what_was_synced_and_ends_the_program(rig):
    script = "echo synced >$V/file; sync $V/file; echo $$ $BESFS_RUN_SOCKET; read never"
    process = rig.start("sh", "-c", script)
    pid, address = process.first_line.split()
    process.kill()
    process.wait()
    shutil.rmtree(Path(address).parent)
    assert_ends(int(pid))
    assert rig.read("/file") == "synced\n"


def test_a_process_that_outlives_the_command_gets_errors(rig):
    script = (
        "exec 3<&0 4>$V/file; (read go <&3; echo $MARKER >&4 || echo $MARKER >$V/new) & echo on"
    )
    process = rig.start("bash", "-c", script)
    assert process.wait(60) == 0
    assert process.communicate("go\n", timeout=60)[1].count("Input/output error") == 2
    rig.assert_host_is_clean()


def test_an_alarm_stops_every_process(rig):
    rig.store_damaged("/file")
    script = "(setsid sleep 1000 & echo $!); (cksum $V/file; echo inner); echo outer"
    done = rig.run("sh", "-c", script)
    assert done.returncode == 3
    assert done.stderr.startswith("besfs: ALARM")
    assert_ends(int(done.stdout))


def test_after_a_rollback_the_program_is_not_started(rig):
    shutil.copytree(rig.site.store, rig.base / "old")
    with rig.site.open() as fs:
        fs.path("/newer").touch()
    shutil.rmtree(rig.site.store)
    (rig.base / "old").rename(rig.site.store)
    done = rig.run("echo", "started")
    assert (done.returncode, done.stdout) == (4, "")


def test_a_wrong_key(rig):
    rig.site.key_file.write_bytes(besfs.generate_key())
    done = rig.run("echo", "started")
    assert (done.returncode, done.stdout) == (5, "")


def test_read_only_beside_a_writer(rig):
    with rig.site.open() as fs:
        fs.path("/file").write_text("there\n")
        fs.sync()
        done = rig.run("sh", "-c", "cat $V/file; touch $V/file", flags=["--read-only"])
    assert (done.returncode, done.stdout) == (1, "there\n")
    assert "Read-only file system" in done.stderr


def test_commands_that_cannot_be_started(rig):
    assert rig.run("no-such-command").returncode == 127
    assert rig.run(rig.site.key_file).returncode == 126


def test_a_command_in_the_volume(rig):
    with rig.site.open() as fs:
        fs.path("/script").write_text('#!/bin/sh\necho "$1"')
        fs.path("/script").chmod(0o700)
    assert rig.output(rig.prefix / "script", "a b") == "a b\n"


def test_the_program_is_not_told_of_the_secret(rig):
    readable, writable = os.pipe()
    os.write(writable, rig.site.key_file.read_bytes())
    os.close(writable)
    secrets = {"BESFS_KEY_FILE": f"/dev/fd/{readable}", "BESFS_ANCHOR": str(rig.site.anchor)}
    command = [sys.executable, "-m", "besfs", "run", rig.site.store, "--at", rig.prefix, "--"]
    script = "env | grep -o '^BESFS_[A-Z]*' | sort -u; ls /proc/$$/fd; ulimit -c"
    with open(readable):
        done = rig.execute(
            [*command, "sh", "-c", script], env=rig.variables | secrets, pass_fds=[readable]
        )
    assert done.stdout.split() == ["BESFS_RUN", "0", "1", "2", "0"]


def test_a_stalled_or_garbled_request_holds_nobody_up(rig):
    process = rig.start("sh", "-c", "echo $BESFS_RUN_SOCKET; read go; echo served >$V/file")
    with socket.socket(socket.AF_UNIX) as stalled, socket.socket(socket.AF_UNIX) as garbled:
        for client, message in ((stalled, b"stat"), (garbled, b"\xff" * 200)):
            client.settimeout(60)
            client.connect(process.first_line)
            client.sendall(message)
        assert garbled.recv(1) == b""
        assert process.communicate("go\n", timeout=60) == ("", "")
    assert rig.read("/file") == "served\n"
    assert not Path(process.first_line).parent.exists()


def test_closed_files_are_let_go(rig):
    script = "for n in $(seq 500); do : >$V/file; done; ls /proc/$PPID/fd | wc -l"
    assert int(rig.output("sh", "-c", script)) < 50


def attempt(rig, prefix):
    arguments = ["run", str(rig.site.store), *rig.site.options, "--at", prefix, "--", "true"]
    return CliRunner().invoke(command_line, arguments)


@pytest.mark.parametrize("prefix", ["relative", "", "/a/../b"])
def test_bad_prefixes(rig, prefix):
    assert attempt(rig, prefix).exit_code == 2


def test_a_missing_library_is_explained(rig, monkeypatch):
    monkeypatch.setattr(checks, "LIBRARY", rig.base / "absent.so")
    result = attempt(rig, str(rig.prefix))
    assert result.exit_code == 1
    assert "C compiler" in result.stderr


def test_a_snapshot_is_made_while_a_program_runs_and_read_by_another(rig):
    program = rig.start(
        "sh", "-c", "echo then > $V/file; echo ready; read line; echo now > $V/file"
    )
    create = ["snapshot", "create", rig.site.store, "one", *rig.site.options]
    assert rig.execute([sys.executable, "-m", "besfs", *create]).returncode == 0
    program.communicate("\n")
    assert rig.output("cat", rig.prefix / "file", flags=["--snapshot", "one"]) == "then\n"
