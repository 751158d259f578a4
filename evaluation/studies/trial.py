"""One study, one way, once: a fresh place, the inputs, the timed work, and a search of the host.

The data holds a random marker. It must be found in the plain directory, and otherwise in no name
or file of the store, the anchor, the home and temporary directories, or anything new in /tmp,
/var/tmp and /dev/shm. The store is on the same disk as the plain directory.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import besfs

from .catalogue import MOUNT, PLAIN, RUN, Study
from .search import find_marker, temporary_files

HERE = Path(__file__).resolve().parent
SERVERS = HERE.parents[1] / "build" / "servers"
_PATIENCE = 600  # seconds


class StudyFailed(Exception):
    pass


@dataclass(frozen=True)
class Setting:
    """What every trial of one invocation shares."""

    marker: str
    tools: Path  # holds the compiled C program, node and npm
    size: int  # of the inputs: 1 for a check, 10 for a measurement


@dataclass(frozen=True)
class Outcome:
    output: str
    seconds: float  # of the work, by the workload's own clock
    around: float  # the rest: opening the volume, starting the shell, the last commit


def build_tools(directory: Path) -> None:
    flags = ["-O2", "-D_FORTIFY_SOURCE=2", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "-o", directory / "calls", HERE / "calls.c"], check=True)
    for name in ("node", "npm"):  # which are often installed outside /usr/bin
        if (found := shutil.which(name)) is None:
            raise StudyFailed(f"{name} is not on PATH")
        (directory / name).symlink_to(found)


class _Trial:
    def __init__(self, study: Study, way: str, setting: Setting, base: Path) -> None:
        self.study, self.way, self.base = study, way, base
        self.data = base / "data"
        self.store, self.anchor, self.key = base / "store", base / "anchor", base / "key"
        for name in ("home", "tmp", "start"):
            (base / name).mkdir()
        self.variables = {
            "PATH": f"{setting.tools}:/usr/bin:/bin:/usr/games",
            "HOME": str(base / "home"),
            "TMPDIR": str(base / "tmp"),
            "LC_ALL": "C.UTF-8",
            "TZ": "UTC",
            "PYTHON": sys.executable,
            "PYTHONPATH": str(HERE.parents[1]),
            "OPENBLAS_NUM_THREADS": "1",
            "SERVERS": str(SERVERS),
            "MARKER": setting.marker,
            "SIZE": str(setting.size),
        }
        if way != RUN:
            self.data.mkdir()
        if way != PLAIN:
            self.key.write_bytes(besfs.generate_key())
            besfs.create(self.store, anchor=self.anchor, key_file=self.key).close()

    def _execute(self, *command: str | Path) -> subprocess.CompletedProcess[str]:
        done = subprocess.run(
            command,
            cwd=self.base / "start",
            env=self.variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_PATIENCE,
        )
        if done.returncode != 0:
            raise StudyFailed(
                f"{self.study.name} ({self.way}) exited with {done.returncode}:\n{done.stderr}"
            )
        return done

    def _besfs(self, subcommand: str) -> list[str | Path]:
        options: list[str | Path] = ["--anchor", self.anchor, "--key-file", self.key]
        return [sys.executable, "-m", "besfs", subcommand, self.store, *options]

    @contextmanager
    def _mounted(self) -> Iterator[None]:
        self._execute(*self._besfs("mount"), self.data)
        try:
            yield
        finally:
            self._execute("fusermount3", "-u", "-z", self.data)
            # A new mount namespace elsewhere can keep the mount, and so its last commit, waiting.
            besfs.open(self.store, anchor=self.anchor, key_file=self.key, wait=_PATIENCE).close()

    def phase(self, name: str) -> subprocess.CompletedProcess[str]:
        """Each phase opens the volume anew, so the work reads its inputs from the store."""
        script = HERE / "workloads" / f"{self.study.name}.sh"
        command: list[str | Path] = ["bash", HERE / "phase.sh", script, name, self.data]
        if self.way == MOUNT:
            with self._mounted():
                return self._execute(*command)
        if self.way == RUN:
            command = [*self._besfs("run"), "--at", self.data, "--", *command]
        return self._execute(*command)


def run_trial(study: Study, way: str, setting: Setting) -> Outcome:
    before = temporary_files()
    base = Path(tempfile.mkdtemp(prefix="besfs-study-")).resolve()
    try:
        trial = _Trial(study, way, setting, base)
        trial.phase("prepare")
        start = time.perf_counter()
        done = trial.phase("work")
        whole = time.perf_counter() - start
        marker = setting.marker.encode()
        if way == PLAIN:
            if not find_marker(marker, [trial.data]):
                raise StudyFailed(f"{study.name}: the search misses the marker in plain files")
        elif found := find_marker(marker, [base, *(temporary_files() - before)]):
            raise StudyFailed(f"{study.name} ({way}) left the marker on the host: {found}")
        seconds = int(done.stderr.split()[-1]) / 1e6
        return Outcome(done.stdout, seconds, whole - seconds)
    finally:
        if not os.path.ismount(base / "data"):
            shutil.rmtree(base)


def run_round(study: Study, setting: Setting) -> dict[str, Outcome]:
    """Every way once. Raises unless all give the plain directory's output."""
    outcomes = {way: run_trial(study, way, setting) for way in study.ways}
    expected = outcomes[PLAIN].output
    if not expected:
        raise StudyFailed(f"{study.name} has no output to compare")
    for way, outcome in outcomes.items():
        if outcome.output != expected:
            raise StudyFailed(
                f"{study.name} ({way}) printed\n{outcome.output}\nwhere plain printed\n{expected}"
            )
    return outcomes
