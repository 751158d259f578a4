"""Commit latency and throughput with the S3 store and the etcd anchor.

The servers are the tests': moto, and three etcd members with TLS, on loopback and on this
machine's disk and cores. So the figures leave out the network, and include the servers' work.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click

import besfs
from tests.remote.etcd_cluster import EtcdCluster
from tests.remote.s3_server import S3Server, environment_for, is_foreign

from . import round_trips

MIB = 1 << 20
COMMITS = 20
THREADS = 8
BULK_MIB = 64
SETUPS = [(store, anchor) for store in ("directory", "S3") for anchor in ("file", "etcd")]
COLUMNS = ("Commit, ms", f"fsyncs/s, {THREADS} threads", "Write, MiB/s", "Read, MiB/s")


class Figures(NamedTuple):
    latency: float
    fsyncs: float
    write: float
    read: float


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def commit_times(fs: besfs.FileSystem, number: int) -> list[float]:
    """Appends a page to a file and fsyncs it, again and again."""
    page = os.urandom(4096)
    fd = fs.os.open(f"/log-{number}", os.O_WRONLY | os.O_CREAT)

    def commit() -> None:
        fs.os.write(fd, page)
        fs.os.fsync(fd)

    return [seconds(commit) for _ in range(COMMITS)]


def commit_together(fs: besfs.FileSystem) -> None:
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(partial(commit_times, fs), range(1, THREADS + 1)))


def write_bulk(fs: besfs.FileSystem, block: bytes) -> None:
    with fs.open("/bulk", "wb") as file:
        for _ in range(BULK_MIB):
            file.write(block)
        fs.os.fsync(file)


def read_bulk(fs: besfs.FileSystem, block: bytes) -> None:
    with fs.open("/bulk", "rb") as file:
        if any(file.read(MIB) != block for _ in range(BULK_MIB)):
            raise click.ClickException("the volume gave back other bytes than were written")


def measure(store: str, anchor: str) -> Figures:
    key, block = besfs.generate_key(), os.urandom(MIB)
    with besfs.create(store, anchor=anchor, key=key, commit_interval=None) as fs:
        latency = 1000 * statistics.median(commit_times(fs, 0))
        fsyncs = THREADS * COMMITS / seconds(partial(commit_together, fs))
        write = BULK_MIB / seconds(partial(write_bulk, fs, block))
    with besfs.open(store, anchor=anchor, key=key, read_only=True) as fs:
        return Figures(latency, fsyncs, write, BULK_MIB / seconds(partial(read_bulk, fs, block)))


def one_round(scratch: Path, s3: S3Server, etcd: EtcdCluster) -> list[Figures]:
    figures = []
    for store, anchor in SETUPS:
        place = s3.new_bucket()
        with tempfile.TemporaryDirectory(dir=scratch) as directory:
            figures.append(
                measure(
                    place.url if store == "S3" else f"{directory}/store",
                    etcd.url() if anchor == "etcd" else f"{directory}/anchor",
                )
            )
        place.restore({})
    return figures


def table(rounds: list[list[Figures]]) -> str:
    lines = [f"| Store | Anchor | {' | '.join(COLUMNS)} |", "|---|---|" + "--:|" * len(COLUMNS)]
    for row, setup in enumerate(SETUPS):
        cells = list(setup)
        for column in range(len(COLUMNS)):
            value = statistics.median(lap[row][column] for lap in rounds)
            ratio = statistics.median(lap[row][column] / lap[0][column] for lap in rounds)
            cells.append(f"{value:,.{2 if column == 0 else 0}f} ({ratio:.2f}×)")
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


@click.command(help=__doc__)
@click.option("--rounds", type=click.IntRange(1), default=5, show_default=True)
@click.option(
    "--directory",
    type=click.Path(exists=True, file_okay=False),
    help="Where the stores and the servers keep their files. Default: the temporary directory.",
)
def main(rounds: int, directory: str | None) -> None:
    with (
        tempfile.TemporaryDirectory(dir=directory) as scratch,
        S3Server(Path(scratch)) as s3,
        EtcdCluster(Path(scratch, "etcd")) as etcd,
    ):
        for name in list(os.environ):
            if is_foreign(name) or name.startswith("BESFS_"):
                del os.environ[name]
        os.environ.update(environment_for(s3.endpoint))
        click.echo(table([one_round(Path(scratch), s3, etcd) for _ in range(rounds)]))
        click.echo(f"\nMedians of {rounds} interleaved rounds, with the ratio to the first row.\n")
        anchors = [f"{scratch}/anchor-{number}" for number in range(rounds)]
        click.echo(round_trips.table([round_trips.measure(s3, anchor) for anchor in anchors]))


if __name__ == "__main__":
    main()
