"""Ordinary users. The tests start as root, as in CI, and give that up."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from besfs._run.checks import LIBRARY

USER = 54321
AS_USER = ["setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups"]
SCRIPTS = Path(__file__).with_name("scripts")

# Python and the package may lie where only root can read, so they are loaded first.
LAUNCHER = f"""
import os, pathlib, sys
import besfs.cli._requests
import besfs, besfs.cli.run, besfs._run.session as session, besfs._run.checks as checks
import encodings.ascii
checks.LIBRARY = session.LIBRARY = pathlib.Path({LIBRARY.name!r}).absolute()
os.setgroups([]); os.setgid({USER}); os.setuid({USER})
besfs.create("store", anchor="anchor", key_file="key").close()
sys.argv[1:1] = ["run", "store", "--anchor=anchor", "--key-file=key", "--at", os.environ["V"], "--"]
besfs.cli.main()
"""

MODES = """
mkdir closed; echo "$MARKER" >closed/file; echo text >file; chmod 400 file
attempt() { (eval "$1") 2>&1 || echo "failed: $1"; }
attempt 'echo more >>file'; attempt 'test -w file'; chmod 0 file; attempt 'cat file'
chmod 500 closed; attempt 'rm -f closed/file'; attempt 'mkdir closed/new'
chmod 600 closed; attempt 'cd closed'; attempt 'cat closed/file'
chmod 700 closed; stat -c '%u %g %n' file closed/file
git init -q repository; cd repository; cp ../closed/file .; git add file
git -c user.name=User -c user.email=user@example.invalid commit -q -m First; git fsck; git ls-files
cd ..; rm -rf repository; sqlite3 db 'create table t (a); pragma integrity_check'
sqlite3 db 'pragma journal_mode = wal; insert into t values (1); select * from t'
"""


@pytest.fixture
def home():
    """With a space in it, which LD_PRELOAD cannot hold."""
    with tempfile.TemporaryDirectory(prefix="besfs user ") as name:
        os.chown(name, USER, USER)
        shutil.copy(LIBRARY, name)
        Path(name, "key").write_text("5a" * 32)
        Path(name, "tmp").mkdir()
        os.chown(Path(name, "tmp"), USER, USER)
        yield Path(name)


@pytest.mark.parametrize("name", ["modes", "redirection.sh", "tools.sh"])
def test_an_ordinary_user_sees_what_a_plain_directory_shows(rig, home, name):
    script = MODES if name == "modes" else (SCRIPTS / name).read_text()
    prefix = home / "secure"
    places = {"V": str(prefix), "HOME": str(home), "TMPDIR": str(home / "tmp")}
    options = {"env": rig.variables | places, "cwd": home}
    command = ["env", f"--chdir={prefix}", "bash", "-c", script]
    subprocess.run([*AS_USER, "mkdir", prefix], check=True)
    plain = rig.execute([*AS_USER, *command], **options)
    shutil.rmtree(prefix)
    done = rig.execute([sys.executable, "-c", LAUNCHER, *command], **options)
    assert (plain.returncode, plain.stderr, done.returncode, done.stderr) == (0, "", 0, "")
    assert done.stdout.splitlines() == plain.stdout.splitlines()


def test_another_user_cannot_reach_the_channel(rig, home):
    rig.variables["TMPDIR"] = "/tmp"
    process = rig.start("sh", "-c", "echo $MARKER >$V/file; echo $BESFS_RUN_SOCKET; read go")
    address, library = Path(process.first_line), f"./{LIBRARY.name}"
    variables = {
        "BESFS_RUN_PREFIX": str(rig.prefix),
        "BESFS_RUN_SOCKET": str(address),
        "BESFS_RUN_LIBRARY": str(home / LIBRARY.name),
        "LD_PRELOAD": library,
    }
    command = ["env", *(f"{name}={value}" for name, value in variables.items())]
    command += ["cat", rig.prefix / "file"]
    assert rig.execute(command, cwd=home).stdout == f"{rig.marker}\n"
    assert address.parent.stat().st_mode & 0o777 == 0o700
    for _ in range(2):
        done = rig.execute([*AS_USER, *command], cwd=home)
        assert (done.returncode, done.stdout) == (1, "")
        address.parent.chmod(0o755)  # Both ends check the other's user too.
        address.chmod(0o777)
    process.communicate("go\n", timeout=60)


def test_a_program_that_changes_user_keeps_only_what_it_had_open(rig):
    script = f"""if True:
        import os
        path = os.environ["V"] + "/file"
        fd = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
        os.setuid({USER})
        os.write(fd, b"still open")
        try:
            os.open(path, os.O_RDONLY)
        except PermissionError:
            print("refused")
    """
    assert rig.output(sys.executable, "-c", script) == "refused\n"
    assert rig.read("/file") == "still open"
