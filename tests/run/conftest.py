"""Runs of the real command, and the same programs on a plain directory to compare with."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from evaluation.studies.search import find_marker, new_marker

HERE = Path(__file__).parent


class Rig:
    def __init__(self, site, base):
        self.site, self.base = site, base
        self.prefix = base / "secure"
        self.marker = new_marker()
        self.processes = []
        (base / "tmp").mkdir()
        self.variables = {
            "PATH": "/usr/bin:/bin",
            "HOME": str(base),
            "TMPDIR": str(base / "tmp"),
            "LC_ALL": "C.UTF-8",
            "PYTHON": sys.executable,
            "MARKER": self.marker,
            "V": str(self.prefix),
        }
        site.create().close()

    def command(self, *command, flags=()):
        options = [self.site.store, *self.site.options, "--at", self.prefix, *flags]
        return [sys.executable, "-m", "besfs", "run", *map(str, [*options, "--", *command])]

    def execute(self, command, **options):
        options = {"env": self.variables, "cwd": self.base, "input": "", **options}
        return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)

    def run(self, *command, flags=(), **options):
        return self.execute(self.command(*command, flags=flags), **options)

    def output(self, *command, **options):
        done = self.run(*command, **options)
        assert (done.returncode, done.stderr) == (0, ""), done.stdout
        return done.stdout

    def start(self, *command, **options):
        """Gives the process once the program has printed a line."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        options = {"env": self.variables, "cwd": self.base, "text": True, **pipes, **options}
        process = subprocess.Popen(self.command(*command), **options)
        self.processes.append(process)
        process.first_line = process.stdout.readline().strip()
        assert process.first_line, process.communicate()
        return process

    def same_as_plain(self, *command):
        """Runs it at the prefix, first a plain directory and then the volume."""
        inside = ["env", f"--chdir={self.prefix}", *map(str, command)]
        self.prefix.mkdir(0o755)
        plain = self.execute(inside)
        assert (plain.returncode, plain.stderr) == (0, ""), plain.stdout
        assert plain.stdout
        shutil.rmtree(self.prefix)
        assert self.output(*inside).splitlines() == plain.stdout.splitlines()
        self.assert_host_is_clean()

    def assert_host_is_clean(self):
        assert not os.path.lexists(self.prefix)
        assert find_marker(self.marker.encode(), [self.base]) == []

    def store_damaged(self, path):
        with self.site.open() as fs:
            fs.path(path).write_bytes(bytes(range(256)) * 4096)
        largest = max((p for p in self.site.store.rglob("*") if p.is_file()), key=os.path.getsize)
        damaged = bytearray(largest.read_bytes())
        damaged[500_000] ^= 1
        largest.write_bytes(damaged)

    def read(self, path):
        with self.site.open(read_only=True) as fs:
            return fs.path(path).read_text()


@pytest.fixture
def rig(site, tmp_path):
    made = Rig(site, tmp_path)
    yield made
    for process in made.processes:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    def compile_program(name, *flags):
        program = tmp_path_factory.mktemp("program") / name.split(".")[0]
        compiler = "c++" if name.endswith(".cc") else "cc"
        source = HERE / "programs" / name
        subprocess.run([compiler, "-Wall", "-Werror", *flags, "-o", program, source], check=True)
        return program

    return compile_program
