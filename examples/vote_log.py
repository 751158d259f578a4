"""A false ENOENT wipes a vote log (BesFS paper, section 2.3), unless the log is on BesFS.

From the repository's root: python -m examples.vote_log
"""

import errno
import os
import tempfile
from typing import Any

import besfs
from besfs.anchors import MemoryAnchor
from evaluation.experiment.lies import Liar, Lie, Plan

NO_SUCH_FILE = Plan(Lie.FALSE_ERRNO, one_in=0, value=errno.ENOENT)  # told once, at the first call


def log_vote(files: Any, log: str, vote: str) -> None:
    """Correct on any honest POSIX system. `files` is `os`, or `fs.os`."""
    try:
        fd = files.open(log, os.O_WRONLY | os.O_APPEND)
    except FileNotFoundError:
        fd = files.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
    files.write(fd, f"{vote}\n".encode())
    files.close(fd)


def without_besfs(liar: Liar, folder: str) -> None:
    log = f"{folder}/votes.log"
    log_vote(os, log, "yes")
    log_vote(os, log, "yes")
    with liar.lying(folder, NO_SUCH_FILE):
        log_vote(os, log, "no")
    with open(log) as votes:
        print(f"  lies told: {liar.delivered}; the log holds {votes.read().split()}")


def with_besfs(liar: Liar, folder: str) -> None:
    store, key, anchor = f"{folder}/store", besfs.generate_key(), MemoryAnchor()
    with besfs.create(store, key=key, anchor=anchor) as fs:
        log_vote(fs.os, "/votes.log", "yes")
        log_vote(fs.os, "/votes.log", "yes")
    try:
        with besfs.open(store, key=key, anchor=anchor) as fs, liar.lying(folder, NO_SUCH_FILE):
            log_vote(fs.os, "/votes.log", "no")
    except (besfs.IntegrityError, besfs.HostError) as error:
        print(f"  the vote is refused with {type(error).__name__}: {error}")
    with besfs.open(store, key=key, anchor=anchor) as fs, fs.open("/votes.log") as votes:
        print(f"  lies told: {liar.delivered}; the log holds {votes.read().split()}")


if __name__ == "__main__":
    hostile_os = Liar()
    print("Two votes are in the log. As the third is cast, the OS says that a file is missing.")
    with tempfile.TemporaryDirectory() as scratch:
        print("Without BesFS:")
        without_besfs(hostile_os, scratch)
        print("With BesFS:")
        with_besfs(hostile_os, scratch)
