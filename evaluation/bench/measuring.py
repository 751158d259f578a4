"""Timing, scratch folders and tables."""

import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder on a real disk, which /tmp may not be. BENCH_DIR chooses another."""
    above = os.environ.get("BENCH_DIR", "/var/tmp")
    with tempfile.TemporaryDirectory(prefix="besfs-bench-", dir=above) as folder:
        yield Path(folder)


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def warm(store: Path) -> None:
    """Puts the stored bytes on the disk and in the page cache, for every system alike."""
    os.sync()
    buffer = bytearray(1 << 20)
    for path in store.rglob("*"):
        if path.is_file():
            with path.open("rb", buffering=0) as file:
                while file.readinto(buffer):
                    continue


def print_table(head: list[str], rows: Iterable[list[str]]) -> None:
    for row in head, ["---"] + ["--:"] * (len(head) - 1), *rows:
        print("| " + " | ".join(row) + " |")
    print(flush=True)
