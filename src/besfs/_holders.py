"""Naming the process that has a volume, for whoever is turned away."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress


def this_process() -> str:
    return _describe(os.getpid(), sys.orig_argv)


def holder_of_flock(fd: int) -> str:
    """Who has locked the file that `fd` is open on, or "" if this machine cannot tell."""
    with suppress(OSError, ValueError):  # Only a hint is lost.
        file = os.fstat(fd)
        device = f"{os.major(file.st_dev):02x}:{os.minor(file.st_dev):02x}"
        for line in _read("/proc/locks").splitlines():
            _, kind, *_, pid, place, _, _ = line.split()
            if kind != "FLOCK" or not place.endswith(f":{file.st_ino}") or int(pid) <= 0:
                continue
            # On btrfs and overlayfs the table has another device than `stat` gives.
            if place.startswith(f"{device}:") or _has_open(pid, file):
                return _describe(int(pid), _read(f"/proc/{pid}/cmdline").split("\0"))
    return ""


def _read(path: str) -> str:
    with open(path, "rb") as file:
        return os.fsdecode(file.read())


def _has_open(pid: str, file: os.stat_result) -> bool:
    with suppress(OSError):  # It has ended, or is another user's.
        for name in os.listdir(f"/proc/{pid}/fd"):
            with suppress(FileNotFoundError):  # closed since it was listed
                if os.path.samestat(os.stat(f"/proc/{pid}/fd/{name}"), file):
                    return True
    return False


def _describe(pid: int, words: Sequence[str]) -> str:
    return f"process {pid} on {os.uname().nodename} ({_command(words)[:64]})"


def _command(words: Sequence[str]) -> str:
    """Without its arguments, which may hold a secret."""
    names = [os.path.basename(word) for word in words] or ["python"]
    for at, name in enumerate(names if names[0].startswith("python") else names[:1]):
        if name == "-c":
            break
        if name == "besfs":
            return " ".join(names[at : at + 2]).strip()
        if name.endswith(".py") or names[at - 1 : at] == ["-m"]:
            return name
    return names[0]
