"""The package installs from a git URL and from a wheel, and works outside the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


def test_a_wheel_built_from_git_works_on_its_own(tmp_path):
    def run(*command):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    pip = [sys.executable, "-m", "pip", "--quiet"]
    run(*pip, "wheel", "--no-deps", f"git+{CHECKOUT.as_uri()}")
    (wheel,) = tmp_path.glob("besfs-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "besfs/py.typed" in archive.namelist()
    run(sys.executable, "-m", "venv", "--without-pip", "alone")
    run(*pip, "--python", "alone/bin/python", "install", "--no-compile", wheel)

    besfs = str(tmp_path / "alone/bin/besfs")
    assert "RollbackError" in run(besfs, "demo")
    assert "mount" in run(besfs, "--help")  # with none of the extras
    run(besfs, "keygen", "key")
    run(besfs, "init", "store", "--key-file", "key")
    inside = [besfs, "run", "store", "--key-file", "key", "--at", "/besfs-test", "--"]
    assert run(*inside, "sh", "-c", "echo hello > /besfs-test/f; cat /besfs-test/f") == "hello\n"
