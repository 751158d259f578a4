"""What calls cost, in round trips, when each request to S3 is delayed. The anchor is a file."""

import os
import random
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import besfs
from tests.remote.s3_server import S3Server

DELAY = 0.02  # seconds
THREADS = 16
FILES, FILE_SIZE, READS = 4000, 8192, 160
FSYNCS = 80


class RoundTrips(NamedTuple):
    read: float
    read_again: float
    fsync: float
    stat: float


ROWS = {
    f"A random small file, {THREADS} threads": 0.6,
    "The same files again": 0.05,
    "An fsync": 1.6,
    "Nine in ten `stat`s beside fsyncs": 0.25,
}


def _trips(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return (time.perf_counter() - start) / DELAY


def _read(fs: besfs.FileSystem) -> None:
    paths = [fs.path(str(number)) for number in random.Random(0).sample(range(FILES), READS)]
    with ThreadPoolExecutor(THREADS) as pool:
        if set(pool.map(lambda path: len(path.read_bytes()), paths)) != {FILE_SIZE}:
            raise RuntimeError("the volume gave back other bytes than were written")


def _sync(fs: besfs.FileSystem) -> None:
    with fs.open("/log", "ab") as file:
        for _ in range(FSYNCS):
            file.write(bytes(4096))
            fs.os.fsync(file)


def measure(s3: S3Server, anchor: str) -> RoundTrips:
    place, key = s3.new_bucket(), besfs.generate_key()
    with besfs.create(place.url, anchor=anchor, key=key) as fs:
        for number in range(FILES):
            fs.path(str(number)).write_bytes(os.urandom(FILE_SIZE))
    with besfs.open(place.url, anchor=anchor, key=key) as fs, ThreadPoolExecutor(1) as pool:
        s3.inject("*", delay=DELAY)
        read, again = (_trips(lambda: _read(fs)) / READS for _ in range(2))
        fsync = _trips(lambda: _sync(fs)) / FSYNCS
        syncing, stats = pool.submit(_sync, fs), []
        while not syncing.done():
            stats.append(_trips(lambda: fs.os.stat("/log")))
            time.sleep(DELAY / 10)
        syncing.result()
        s3.heal()
    place.restore({})
    return RoundTrips(read, again, fsync, statistics.quantiles(stats, n=10)[-1])


def table(rounds: list[RoundTrips]) -> str:
    lines = [f"| S3 {1000 * DELAY:.0f} ms away | Round trips | Goal |", "|---|--:|--:|"]
    for (row, goal), values in zip(ROWS.items(), zip(*rounds, strict=True), strict=True):
        lines.append(f"| {row} | {statistics.median(values):.2f} | {goal} |")
    return "\n".join(lines)
