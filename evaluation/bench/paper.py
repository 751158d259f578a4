"""The kinds of workload that the paper measures, against a plain directory.

`python -m evaluation.bench.paper`. They follow the paper's description, not FSCQ's or IOZone's
code. Whatever writes ends with an fsync inside the timing.
"""

import os
import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean, median
from typing import Any

from .measuring import print_table, scratch, seconds
from .systems import Library, Plain
from .workloads import MIB, finish

KIB = 1024
ROUNDS = 15
CALLS = 1000
TRANSFERS = 100_000
RECORDS = [4 << shift for shift in range(8)]  # KiB
_DATA = random.Random(0).randbytes(MIB)
_CREATE = os.O_RDWR | os.O_CREAT

Steps = Iterator[tuple[str, Callable[[], object]]]


def single_calls(system: Any, top: str) -> Steps:
    names = [f"{top}/n{number}" for number in range(CALLS)]

    def each(call: Callable[[str], object], durable: bool = True) -> Callable[[], None]:
        def run() -> None:
            for name in names:
                call(name)
            if durable:
                finish(system, system.open(top + "/", os.O_RDONLY))

        return run

    def through(flags: int, call: Callable[[int], object]) -> Callable[[str], None]:
        def run(name: str) -> None:
            call(fd := system.open(name, flags))
            system.close(fd)

        return run

    write = through(_CREATE, lambda fd: system.write(fd, _DATA[:KIB]))
    yield "mkdir", each(system.mkdir)
    yield "rmdir", each(system.rmdir)
    yield "create", each(through(_CREATE, int))
    yield "unlink", each(system.unlink)
    yield "create and write", each(write)
    yield "open and close", each(through(os.O_RDONLY, int), durable=False)
    yield "read", each(through(os.O_RDONLY, lambda fd: system.read(fd, KIB)), durable=False)
    yield "write", each(write)
    yield "stat", each(system.stat, durable=False)
    yield "chmod", each(lambda name: system.chmod(name, 0o600))


def _transfer(system: Any, visits: list[tuple[int, int]], size: int, writing: bool) -> None:
    data = _DATA[:size]
    if not writing:
        for fd, offset in visits:
            system.pread(fd, size, offset)
        return
    for fd, offset in visits:
        system.pwrite(fd, data, offset)
    for fd in {fd for fd, _ in visits[:8]}:
        system.fsync(fd)


def large_file(system: Any, top: str, transfers: int = TRANSFERS) -> Steps:
    """1 KiB transfers in a file of 1 MiB; "multi" takes four such files in turn."""
    fds = [system.open(f"{top}/large{number}", _CREATE) for number in range(5)]
    in_order = [(fds[0], step * KIB % MIB) for step in range(transfers)]
    shuffled = random.Random(1).sample(in_order, transfers)
    in_turn = [(fds[1 + step % 4], step // 4 * KIB % MIB) for step in range(transfers)]
    for name, visits, writing in (
        ("sequential write", in_order, True),
        ("sequential read", in_order, False),
        ("re-read", in_order, False),
        ("random read", shuffled, False),
        ("random write", shuffled, True),
        ("multi-write", in_turn, True),
        ("multi-read", in_turn, False),
    ):
        yield name, partial(_transfer, system, visits, KIB, writing)
    for fd in fds:
        system.close(fd)


def records(system: Any, top: str) -> Steps:
    """Eight files of 512 KiB, for each record size."""
    for kib in RECORDS:
        fds = [system.open(f"{top}/records{kib}-{number}", _CREATE) for number in range(8)]
        offsets = range(0, 512 * KIB, kib * KIB)
        shuffled = random.Random(2).sample(offsets, len(offsets))
        for name, order, writing in (
            ("write", offsets, True),
            ("rewrite", offsets, True),
            ("read", offsets, False),
            ("re-read", offsets, False),
            ("random read", shuffled, False),
            ("random write", shuffled, True),
            ("backward read", offsets[::-1], False),
        ):
            passes = [[(fd, offset) for offset in order] for fd in fds]
            run = partial(_transfer, system, size=kib * KIB, writing=writing)
            yield f"{name}/{kib}", partial(list, map(run, passes))
        for fd in fds:
            system.close(fd)


def slowdowns(suite: Callable[[Any, str], Steps]) -> dict[str, float]:
    samples: dict[str, dict[type, list[float]]] = defaultdict(lambda: defaultdict(list))
    for number in range(ROUNDS):
        for kind in (Library, Plain) if number % 2 else (Plain, Library):
            with scratch() as folder, kind(folder).opened() as opened:
                os.sync()
                for name, step in suite(*opened):
                    samples[name][kind].append(seconds(step))
    return {name: median(by[Library]) / median(by[Plain]) for name, by in samples.items()}


def main() -> None:
    print("The library's time over the plain directory's:\n")
    paper = {"read": "3.7x", "create and write": "5.4x"}
    for title, suite, average in ("Call", single_calls, 3.1), ("Pattern", large_file, 6.7):
        found = slowdowns(suite)
        rows = [[name, f"{value:.2f}x", paper.get(name, "")] for name, value in found.items()]
        mean = ["Mean", f"{sum(found.values()) / len(found):.2f}x", f"{average}x"]
        print_table([title, "Here", "Paper"], [*rows, mean])
    found = slowdowns(records)
    patterns = dict.fromkeys(name.split("/")[0] for name in found)
    print_table(
        ["Record, KiB", *map(str, RECORDS)],
        ([name, *(f"{found[f'{name}/{kib}']:.1f}x" for kib in RECORDS)] for name in patterns),
    )
    print(
        f"Over all records the mean is {sum(found.values()) / len(found):.1f}x and the geometric "
        f"mean {geometric_mean(found.values()):.1f}x. The paper's average is 4.8x.\n"
    )


if __name__ == "__main__":
    main()
