"""Unmodified programs."""

import os
import subprocess
import sys
from pathlib import Path

from evaluation.studies.search import find_marker, new_marker

RUN = ("-m", "besfs", "run", "/store", "--at", "/secure", "--")
GIT = """
export GIT_CONFIG_NOSYSTEM=1 GIT_{AUTHOR,COMMITTER}_{NAME=Test,EMAIL=test@example.invalid}
mkdir -p /secure/some/project && cd /secure/some/project
git init --quiet
echo $0 >$0.txt
git add .
git commit --quiet --message $0
git fsck --strict
cd ..
git -C project show HEAD:$0.txt
pwd -P
"""


def shell(enclave, script, *arguments):
    enclave.variables["PATH"] = "/usr/bin"
    return enclave.besfs(*RUN[2:], "/bin/bash", "-ec", script, *arguments)


def test_git_leaves_no_plaintext(enclave):
    marker = new_marker()
    assert shell(enclave, GIT, marker) == f"{marker}\n/secure/some\n"
    assert (
        find_marker(marker.encode(), [enclave.store, enclave.host, enclave.folder / "root"]) == []
    )


def test_two_sqlite_writers(enclave):
    script = """
        sqlite3 /secure/db 'create table t (n)'
        write() { seq -f 'insert into t values (%g);' 20 | sqlite3 -bail -cmd '.timeout 99999' $1; }
        write /secure/db & write /secure/db
        wait $!
        sqlite3 /secure/db 'pragma integrity_check' 'select count(*) from t'
    """
    assert shell(enclave, script) == "ok\n40\n"


def test_inference_gives_the_same_labels(enclave, tmp_path):
    enclave.install("numpy", "evaluation")
    enclave.variables["OPENBLAS_NUM_THREADS"] = "1"
    inference = "$0 -Bm evaluation.studies.inference"
    script = f"{inference} make marker 5; {inference} classify"
    variables = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = ["bash", "-ec", script, sys.executable]
    plain = subprocess.check_output(command, cwd=tmp_path, env=variables, text=True)
    assert shell(enclave, "cd /secure; " + script, "python3") == plain != ""


def test_a_script_in_the_volume_runs(enclave):
    script = "cd /secure; printf '#!/bin/sh\\necho ran' >script; chmod +x script; ./script"
    assert shell(enclave, script) == "ran\n"


def test_what_needs_memfd_is_refused(enclave):
    script = """if True:
        import errno, mmap, os, shutil
        shutil.copyfile("/bin/true", "/secure/true")
        os.chmod("/secure/true", 0o755)
        try:
            mmap.mmap(os.open("/secure/true", os.O_RDWR), 0)
        except OSError as error:
            print(errno.errorcode[error.errno], flush=True)
        try:
            os.execv("/secure/true", ["true"])
        except OSError:
            print("refused")
    """
    assert enclave.output(*RUN, "/usr/bin/python3", "-c", script) == "ENODEV\nrefused\n"


def test_a_file_is_always_ready_and_its_lock_goes_with_it(enclave):
    script = """if True:
        import fcntl, os, select
        for _ in range(2):
            with open("/secure/file", "w+") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                print(select.select([file], [], [], 60)[0] == [file])
    """
    assert enclave.output(*RUN, "/usr/bin/python3", "-c", script) == "True\nTrue\n"


def test_more_files_are_open_than_one_process_could_hold(enclave):
    script = """if True:
        import os
        held = [os.open(f"/secure/{n}", os.O_CREAT | os.O_WRONLY) for n in range(600)]
        if os.fork() == 0:
            for fd in held:
                os.close(fd)
            held = [os.open(f"/secure/{n}", os.O_RDONLY) for n in range(600)]
            print(len(held), flush=True)
        else:
            os.wait()
            print(sum(os.write(fd, b"x") for fd in held))
    """
    assert enclave.output(*RUN, "/usr/bin/python3", "-c", script) == "600\n600\n"


def test_a_call_that_gets_past_the_library_fails(enclave):
    script = """if True:
        import ctypes, os
        libc = ctypes.CDLL("libc.so.6")
        os.makedirs("/secure/a/b")
        os.chdir("/secure/a/b")
        for name in b"file", b"../file", b"../../file":
            print(libc.creat(name, 0o600))
        print(libc.write(os.open("file", os.O_CREAT | os.O_WRONLY), b"text", 4))
    """
    done = enclave.run(*RUN, "/usr/bin/python3", "-c", script)
    assert done.stdout.split() == ["-1"] * 4


def test_an_alarm_stops_every_process(enclave):
    shell(enclave, "head -c 1000000 /dev/zero | tr '\\0' x >/secure/file")
    largest = max(enclave.store.glob("segment-*"), key=os.path.getsize)
    damaged = bytearray(largest.read_bytes())
    damaged[500_000] ^= 1
    largest.write_bytes(damaged)
    script = "sleep 1000 & (cksum /secure/file; echo inner); echo outer"
    done = enclave.run(*RUN, "/bin/sh", "-c", script)
    assert done.returncode == 3
    assert [line[:12] for line in done.stdout.splitlines()] == ["besfs: ALARM"]


def test_no_process_outlives_a_killed_command(enclave):
    """The output ends only once every process that could add to it has."""
    enclave.variables["AGAIN"] = 'exec /bin/sh -c "$AGAIN"'
    script = 'for _ in 1 2 3 4; do eval "$AGAIN" & done; /bin/sleep 1; echo started; wait'
    command = enclave.command(*RUN, "/bin/sh", "-c", script)
    for _ in range(3):
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout.readline() == "started\n"
            process.kill()
            assert process.communicate(timeout=60)[0] == ""
