"""Holds a served volume's store up, and checks that other requests are served meanwhile.

`gates.py DIRECTORY ARGUMENT...` is the command, with a store whose calls wait while DIRECTORY
has a file of their name. `gates.py DIRECTORY --probe VOLUME` is the program that it serves.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

CALLS = ["read", "sync", "swap"]
NAMES = ["a", "b", "c"]


def fill(fs):
    for name in NAMES:
        fs.path(name).write_bytes(name.encode() * 9_000)


def until(condition):
    """The limit is only against a hang: a loaded machine may be slow."""
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def gated(gates, method):
    def call(*arguments):
        if (gates / method.__name__).exists():
            (gates / f"{method.__name__}-{os.urandom(4).hex()}").touch()
            until(lambda: not (gates / method.__name__).exists())
        return method(*arguments)

    return call


def serve(gates):
    import runpy

    from besfs._volume import pace
    from besfs.anchors import FileAnchor
    from besfs.hosts import DirectoryHost

    pace.DirectoryHost = None  # which makes it pass for a slow one
    for call in CALLS:
        owner = FileAnchor if call == "swap" else DirectoryHost
        setattr(owner, call, gated(gates, getattr(owner, call)))
    runpy.run_module("besfs", run_name="__main__")


def probe(gates, volume):
    for call in CALLS:
        script = 'cat "$0"' + ("" if call == "read" else ' | tee "$0-new" && sync "$0-new"')
        (gates / call).touch()
        commands = [["sh", "-c", script, volume / name] for name in NAMES]
        waiting = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
        wanted = len(NAMES) if call == "read" else 1
        until(lambda c=call, w=wanted: len(list(gates.glob(f"{c}-*"))) >= w)
        (volume / f"beside-{call}").mkdir()
        assert [process.poll() for process in waiting] == [None] * len(NAMES)
        (gates / call).unlink()
        for name, process in zip(NAMES, waiting, strict=True):
            assert (process.communicate()[0], process.returncode) == (name.encode() * 9_000, 0)


if __name__ == "__main__":
    directory = Path(sys.argv.pop(1))
    if sys.argv[1] == "--probe":
        probe(directory, Path(sys.argv[2]))
    else:
        serve(directory)
