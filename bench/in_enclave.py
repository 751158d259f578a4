"""What `bench.gramine` runs under Gramine: `SIDE time|append|read` or `SIDE write TEXT`."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import besfs

from .measuring import seconds
from .paper import Steps, large_file, records, single_calls
from .systems import Opened
from .workloads import WORKLOADS, append_durably, finish

_TRAPS = 10_000
_SUITES: dict[str, Callable[[Any, str], Steps]] = {
    "single calls": single_calls,
    "large-file patterns": partial(large_file, transfers=10_000),
    "record patterns": records,
}


@contextmanager
def opened(side: str) -> Iterator[Opened]:
    if side == "encrypted":
        yield Opened(os, "/encrypted")
        return
    key_file, anchor = os.environ["BESFS_KEY_FILE"], os.environ["BESFS_ANCHOR"]
    with besfs.open("/store", key_file=key_file, anchor=anchor) as fs:
        yield Opened(fs.os, "")


def timings(side: str) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {"workloads": {}}
    for workload in WORKLOADS:
        with opened(side) as system:
            found["workloads"][workload.name] = seconds(partial(workload.run, *system))
    for title, suite in _SUITES.items():
        with opened(side) as system:
            found[title] = {name: seconds(step) for name, step in suite(*system)}
    found["trap"] = {"": seconds(lambda: [os.getppid() for _ in range(_TRAPS)]) / _TRAPS}
    return found


def read(side: str) -> str:
    try:
        with opened(side) as (system, top):
            return f"Reads {system.read(system.open(top + '/file', os.O_RDONLY), 99).decode()}"
    except (OSError, besfs.IntegrityError) as error:
        return type(error).__name__


def main(side: str, action: str, text: str = "") -> None:
    if action == "time":
        return print(json.dumps(timings(side)))
    if action == "read":
        return print(read(side))
    with opened(side) as (system, top):
        if action == "append":
            return append_durably(system, top)
        fd = system.open(top + "/file", os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        system.write(fd, text.encode())
        finish(system, fd)


if __name__ == "__main__":
    main(*sys.argv[1:])
