"""Looking for a marker in the names and the contents of the host's files."""

import errno
import os
import secrets
import stat
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_BLOCK = 1 << 22


def new_marker() -> str:
    """Short and plain enough to be a tor relay's nickname."""
    return "Mark" + secrets.token_hex(7)


def temporary_files() -> set[Path]:
    """What lies in the directories that programs use whatever they are told."""
    directories = {"/tmp", "/var/tmp", "/dev/shm", tempfile.gettempdir()}
    return {path for directory in directories for path in Path(directory).glob("*")}


def _holds(path: Path, marker: bytes) -> bool:
    with path.open("rb", buffering=0) as file:
        tail = b""
        while block := file.read(_BLOCK):
            if marker in tail + block:
                return True
            tail = block[-len(marker) :]
            try:
                file.seek(file.tell(), os.SEEK_DATA)  # Another program's file may be one vast hole.
            except OSError as error:
                if error.errno == errno.ENXIO:
                    break
    return False


def find_marker(marker: bytes, roots: Iterable[Path]) -> list[Path]:
    """Other file systems mounted below the roots are not entered."""
    lines = Path("/proc/self/mounts").read_text(errors="replace").splitlines()
    mounts = {Path(line.split()[1].replace("\\040", " ")) for line in lines}
    found = []
    pending = list(dict.fromkeys(roots))
    while pending:
        path = pending.pop()
        if path in mounts:
            continue
        with suppress(OSError):  # Temporary files come and go.
            mode = path.lstat().st_mode
            if (
                marker in os.fsencode(path.name)
                or (stat.S_ISLNK(mode) and marker in os.fsencode(path.readlink()))
                or (stat.S_ISREG(mode) and _holds(path, marker))
            ):
                found.append(path)
            elif stat.S_ISDIR(mode):
                pending += path.iterdir()
    return found
