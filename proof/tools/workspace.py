"""A private copy of the proofs, in which any monitor can be translated and checked."""

import shutil
import subprocess
import sys
from pathlib import Path

PROOF = Path(__file__).resolve().parents[1]
MONITOR = PROOF.parent / "src" / "besfs" / "_monitor"
TIMED_OUT = 124  # timeout(1)'s status


def _run(*command: str | Path, directory: Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command, cwd=directory, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


class Workspace:
    def __init__(self, directory: Path, original: Path = PROOF) -> None:
        """The copy keeps the files' times, so that whatever is built already stays built."""
        self.directory = directory
        skipped = shutil.ignore_patterns("__pycache__", "*.lock", "*.d.*")
        shutil.copytree(original, directory, ignore=skipped)

    def translate(self, monitor: Path = MONITOR) -> subprocess.CompletedProcess[str]:
        command = (sys.executable, "-B", "-m", "translator", monitor, "Generated")
        return _run(*command, directory=self.directory)

    def make(self, *targets: str, seconds: float = 0) -> subprocess.CompletedProcess[str]:
        """Unless `seconds` is 0, it then ends with TIMED_OUT, and so does the Coq that it runs."""
        limit = ("timeout", str(seconds)) if seconds else ()
        return _run(*limit, "make", *targets, directory=self.directory)

    def check(self, file: Path) -> subprocess.CompletedProcess[str]:
        """Compiles a file that is no part of the proofs, but may import them."""
        command = ("coqc", "-q", "-noglob", "-Q", self.directory, "BesFS", file)
        return _run(*command, directory=file.parent)
