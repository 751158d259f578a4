"""Several processes append to one file of a served volume, whose store and anchor often refuse.

`crowd.py SIGN ARGUMENT...` is the command, with a store that does so while the file SIGN exists.
`crowd.py SIGN --work VOLUME STORE KEY_FILE ANCHOR` is the program that it serves.
"""

import errno
import os
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from random import Random

import besfs
from besfs._volume import pace
from besfs.anchors import FileAnchor
from besfs.hosts import DirectoryHost

WORKERS, RECORDS = 4, 25
SIZE = 4096  # The kernel may split a write that ends within a page.


def flaky(method, chance, sign):
    def call(*arguments):
        refuses = os.path.exists(sign) and chance.random() < 0.15
        if not refuses or chance.random() < 0.5:
            result = method(*arguments)
        if refuses:
            raise OSError(errno.EIO, "refused")
        return result

    return call


def serve(sign):
    pace.DirectoryHost = None  # which makes it pass for a slow one
    for owner, call in (DirectoryHost, "append"), (DirectoryHost, "read"), (FileAnchor, "swap"):
        setattr(owner, call, flaky(getattr(owner, call), Random(call), sign))
    runpy.run_module("besfs", run_name="__main__")


def persist(refusals, call, *arguments):
    while True:
        try:
            return call(*arguments)
        except OSError as error:
            assert error.errno == errno.EIO and len(refusals) < 1000
            refusals.append(error)


def records(data):
    return [(data[at], data[at + 1]) for at in range(0, len(data), SIZE)]


def anchored(store, key_file, anchor):
    while True:
        with suppress(besfs.OvertakenError):
            with besfs.open(store, key_file=key_file, anchor=anchor, read_only=True) as fs:
                return records(fs.path("/log").read_bytes())


def work(worker, log, site):
    """Gives each log that it saw, and how often it was refused."""
    fd, seen, refusals = os.open(log, os.O_RDWR | os.O_APPEND), [], []
    for number in range(RECORDS):
        assert persist(refusals, os.write, fd, bytes([worker, number]) * (SIZE // 2)) == SIZE
        seen.append(records(persist(refusals, os.pread, fd, 1 << 20, 0)))
        persist(refusals, os.fsync, fd)
        seen.append(anchored(*site))
        assert (worker, number) in seen[-2] and seen[-1][: len(seen[-2])] == seen[-2]
    return seen, len(refusals)


def crowd(sign, volume, *site):
    log = os.path.join(volume, "log")
    open(log, "x").close()
    open(sign, "x").close()
    with ProcessPoolExecutor(WORKERS, get_context("fork")) as pool:
        results = list(pool.map(work, range(WORKERS), [log] * WORKERS, [site] * WORKERS))
    os.unlink(sign)
    whole = anchored(*site)
    for worker, (seen, _) in enumerate(results):
        assert [number for one, number in whole if one == worker] == list(range(RECORDS))
        assert all(view == whole[: len(view)] for view in seen)
    assert sum(refusals for _, refusals in results) > 0


if __name__ == "__main__":
    sign = sys.argv.pop(1)
    if sys.argv[1] == "--work":
        crowd(sign, *sys.argv[2:])
    else:
        serve(sign)
