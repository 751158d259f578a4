"""One phase of `large.py`, in a process of its own so that its peak memory is its own.

It uses only what the first release had too, so that it can time that release.
"""

import json
import os
import random
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import besfs
from besfs.anchors import FileAnchor
from besfs.hosts import DirectoryHost, Profile

SMALL_FILE = "/small"
_MIB = 1 << 20
_CALLS_AN_FSYNC = 100


class Shape(NamedTuple):
    files: int
    per_directory: int
    size: int  # of each file

    def name(self, number: int) -> str:
        return f"/d{number // self.per_directory}/file-{number}"


class Meter:
    waited = 0.0  # seconds in the host's syncs and the anchor's
    appended = 0

    def install(self) -> None:
        """In the classes themselves, since a volume takes a subclass for a stranger's host."""
        for kind, name in (DirectoryHost, "sync"), (FileAnchor, "swap"), (DirectoryHost, "append"):
            setattr(kind, name, self._metered(getattr(kind, name)))

    def _metered(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = method(*arguments)
            if method.__name__ == "append":
                self.appended += len(arguments[-1])
            else:
                self.waited += time.perf_counter() - start
            return result

        return call


METER = Meter()


def fill(fs: Any, shape: Shape, seconds: float) -> dict[str, float]:
    piece = os.urandom(min(shape.size, _MIB))
    start = time.perf_counter()
    for number in range(shape.files):
        if number % shape.per_directory == 0:
            fs.os.mkdir(os.path.dirname(shape.name(number)))
        fd = fs.os.open(shape.name(number), os.O_WRONLY | os.O_CREAT)
        for _ in range(shape.size // len(piece)):
            fs.os.write(fd, piece)
        fs.os.close(fd)
    fs.path(SMALL_FILE).write_bytes(bytes(100))
    return {"seconds": time.perf_counter() - start}


def read_in_order(fs: Any, shape: Shape, seconds: float) -> dict[str, float]:
    """Lists and reads, for as long as it takes to fill the cache many times over."""
    end = time.perf_counter() + seconds
    for directory in fs.os.listdir("/"):
        if directory.startswith("d"):
            with fs.os.scandir(f"/{directory}") as entries:
                for entry in entries:
                    fd = fs.os.open(entry.path, os.O_RDONLY)
                    while fs.os.read(fd, _MIB) and time.perf_counter() < end:
                        pass
                    fs.os.close(fd)
                    if time.perf_counter() > end:
                        return {}
    return {}


def _random_places(shape: Shape) -> Iterator[tuple[str, int, int]]:
    chance, size = random.Random(shape.files), min(shape.size, 4096)
    while True:
        offset = chance.randrange(shape.size // size) * size
        yield shape.name(chance.randrange(shape.files)), offset, size


def read_cold(fs: Any, shape: Shape, seconds: float) -> dict[str, float]:
    """No directory is visited twice while there are others, or a small volume would be warm."""
    times: list[float] = []
    visited: set[str] = set()
    for name, offset, size in _random_places(shape):
        directory = os.path.dirname(name)
        if directory in visited and len(visited) < shape.files // shape.per_directory:
            continue
        visited.add(directory)
        start = time.perf_counter()
        fd = fs.os.open(name, os.O_RDONLY)
        fs.os.pread(fd, size, offset)
        fs.os.close(fd)
        times.append(time.perf_counter() - start)
        if len(times) == 1000:
            break
    return {"call": median(times)}


def overwrite(fs: Any, shape: Shape, seconds: float) -> dict[str, float]:
    longest = 0.0

    def timed(call: Callable[..., Any], *arguments: object) -> Any:
        nonlocal longest
        start = time.perf_counter() - METER.waited
        result = call(*arguments)
        longest = max(longest, time.perf_counter() - METER.waited - start)
        return result

    data, start, count = os.urandom(4096), time.perf_counter(), 0
    for count, (name, offset, size) in enumerate(_random_places(shape), 1):
        fd = timed(fs.os.open, name, os.O_WRONLY)
        timed(fs.os.pwrite, fd, data[:size], offset)
        if count % _CALLS_AN_FSYNC == 0:
            timed(fs.os.fsync, fd)
        timed(fs.os.close, fd)
        if time.perf_counter() > start + seconds:
            break
    return {"rate": count / (time.perf_counter() - start), "longest": longest}


def fsync_as_on_s3(fs: Any, shape: Shape, seconds: float) -> dict[str, float]:
    """Checkpoints and merging take their share, and closing moves the rows into the tree."""
    before, commits = METER.appended, 5000
    for _, (name, offset, _) in zip(range(commits), _random_places(shape), strict=False):
        fd = fs.os.open(name, os.O_WRONLY)
        fs.os.pwrite(fd, bytes(100), offset)
        fs.os.fsync(fd)
        fs.os.close(fd)
    fs.close()
    return {"bytes": (METER.appended - before) / commits}


PHASES = {f.__name__: f for f in (fill, read_in_order, read_cold, overwrite, fsync_as_on_s3)}


def _peak_memory() -> int:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) << 10 for line in status if line.startswith("VmHWM"))


def main(phase: str, place: str, seconds: str, *shape: str) -> None:
    folder = Path(place)
    if phase == "fill":
        (folder / "store").mkdir(parents=True)
        (folder / "key").write_bytes(besfs.generate_key())
    METER.install()
    host = DirectoryHost(folder / "store")
    if phase == "fsync_as_on_s3":
        host.profile = Profile(append_after_sync=False, journal_depth=3)
    opener = besfs.create if phase == "fill" else besfs.open
    with opener(host, key_file=folder / "key", anchor=folder / "anchor") as fs:
        found = PHASES[phase](fs, Shape(*map(int, shape)), float(seconds))
    print(json.dumps({**found, "memory": _peak_memory()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
