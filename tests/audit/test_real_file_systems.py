"""The whole command on real file systems, as root and as an ordinary user."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager

import pytest

from besfs._audit.calls import PREAMBLE

# The interpreter's own files may be closed to the other user, so everything is loaded first.
AS_NOBODY = """
import json, os
import besfs.cli.audit, besfs._audit.running, besfs._audit.suite, besfs._audit.reference
besfs._audit.reference.Reference().__exit__()
if os.geteuid() == 0:
    os.setgroups([]); os.setgid(65534); os.setuid(65534)
besfs.cli.main()
"""
USERS = pytest.mark.parametrize("user", ["as started", "ordinary"])


def assert_clean(directory, user):
    launcher = ["-c", AS_NOBODY] if user == "ordinary" else ["-m", "besfs"]
    os.chmod(directory, 0o777)
    command = [sys.executable, *launcher, "audit", str(directory), "--json", "--calls", "1000"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    report = json.loads(done.stdout)
    assert report["deviations"] == []
    assert report["calls"] > 10_000
    assert report["privileged"] == (user == "as started" and os.geteuid() == 0)
    assert os.listdir(directory) == []
    return report


@contextmanager
def mounted(command, point):
    point.mkdir()
    # No pipes, which the daemon would keep open.
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        subprocess.run(["fusermount3", "-u", point], check=True)


@USERS
@pytest.mark.parametrize("base", [None, "/dev/shm"], ids=["disk", "tmpfs"])
def test_linux_is_clean(base, user):
    with tempfile.TemporaryDirectory(dir=base) as directory:
        assert_clean(directory, user)


@USERS
def test_a_besfs_mount_is_clean(site, public_folder, user):
    site.create().close()
    point = public_folder / "mount"
    shared = ["--allow-other"] * (os.geteuid() == 0)
    command = [sys.executable, "-m", "besfs", "mount", site.store, point, *site.options, *shared]
    with mounted(command, point):
        assert assert_clean(point, user)["unsupported"] == []
    site.open().close()  # which waits for the daemon


def test_it_finds_the_wrong_size_that_gocryptfs_gives_after_link(audit, tmp_path):
    (tmp_path / "cipher").mkdir()
    (tmp_path / "password").write_text("password")
    gocryptfs = ["gocryptfs", "-q", "-nosyslog", "-passfile", tmp_path / "password"]
    subprocess.run([*gocryptfs, "-init", "-scryptn", "10", tmp_path / "cipher"], check=True)
    point = tmp_path / "mount"
    with mounted([*gocryptfs, tmp_path / "cipher", point], point):
        (point / "plain").write_bytes(b"x")
        os.link(point / "plain", point / "linked")
        has_the_fault = os.stat(point / "linked").st_size != 1
        found = audit("link from: a file", directory=point).report["deviations"]
        sizes = [deviation for deviation in found if deviation["class"] == "A3"]
        assert bool(sizes) == has_the_fault
        for deviation in sizes[:1]:
            *setup, last = deviation["calls"]
            assert len(setup) <= 3 and setup[-1].startswith("os.link(")
            script = "\n".join([PREAMBLE, *setup, f"print('size', {last}.st_size)"])
            shown = subprocess.check_output([sys.executable, "-c", script], cwd=point, text=True)
            assert shown.strip() == deviation["actual"] != deviation["expected"]
