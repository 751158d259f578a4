"""Costs at one size and at ten times it: `python -m bench.scale`."""

import os
import random
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

from .measuring import print_table, scratch, seconds
from .systems import Library, Plain
from .workloads import MIB, finish

COUNTS = (10_000, 100_000)
SAMPLE = 2000
ROUNDS = 7
_PEAK = """
import besfs, os, sys
def peak():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) << 10 for line in status if line.startswith("VmHWM"))
before = peak()
with besfs.open(sys.argv[1], key_file=sys.argv[2], anchor=sys.argv[3]) as fs:
    fd = fs.os.open("/large", os.O_RDWR | os.O_CREAT)
    for _ in range(int(sys.argv[4])):
        fs.os.write(fd, bytes(1 << 20))
    fs.os.lseek(fd, 0, 0)
    while fs.os.read(fd, 1 << 20):
        pass
print(peak(), peak() - before)
"""


def _peak_memory(volume: Library, mebibytes: int) -> tuple[int, int]:
    """Of a process that opens the volume, writes and reads: in all, and beyond its imports."""
    where = map(str, (volume.store, volume.key_file, volume.anchor, mebibytes))
    whole, added = subprocess.check_output([sys.executable, "-c", _PEAK, *where]).split()
    return int(whole), int(added)


def _write(system: Any, name: str, data: bytes = bytes(100)) -> None:
    fd = system.open(name, os.O_WRONLY | os.O_CREAT)
    system.write(fd, data)
    system.close(fd)


def _read(system: Any, name: str) -> None:
    fd = system.open(name, os.O_RDONLY)
    system.read(fd, 100)
    system.close(fd)


def _commit(system: Any, name: str) -> None:
    fd = system.open(name, os.O_WRONLY)
    system.write(fd, b"x")
    finish(system, fd)


def _fill(place: Plain, names: list[str], data: bytes) -> None:
    with place.opened() as (system, top):
        for directory in {os.path.dirname(name) for name in names}:
            system.mkdir(top + directory)
        for name in names:
            _write(system, top + name, data)


def _lstat_all(top: str) -> None:
    for directory, _, files in os.walk(top):
        for name in files:
            os.lstat(f"{directory}/{name}")


def _per_call(volume: Library, names: list[str], times: dict[str, list[float]]) -> None:
    chosen = random.Random(len(times["stat"])).sample(names, SAMPLE)
    fresh = [name + "-new" for name in chosen]
    start = time.perf_counter()
    with volume.open() as fs:
        times["open"].append(time.perf_counter() - start)
        calls: dict[str, tuple[Callable[[str], object], list[str]]] = {
            "stat": (fs.os.stat, chosen),
            "open, read, close": (partial(_read, fs.os), chosen),
            "create, write, close": (partial(_write, fs.os), fresh),
            "rename": (lambda name: fs.os.rename(name, name + "2"), fresh),
            "unlink": (lambda name: fs.os.unlink(name + "2"), fresh),
            "write, fsync": (partial(_commit, fs.os), chosen[:100]),
        }
        for label, (call, some) in calls.items():
            fs.sync()
            times[label].append(seconds(partial(list, map(call, some))) / len(some))


def many_files(title: str, per_directory: int) -> None:
    with scratch() as folder:
        names = {n: [f"/d{i // per_directory}/file-{i}" for i in range(n)] for n in COUNTS}
        volumes = {n: Library(folder / f"volume{n}") for n in COUNTS}
        plains = {n: Plain(folder / f"plain{n}") for n in COUNTS}
        times: dict[int, dict[str, list[float]]] = {n: defaultdict(list) for n in COUNTS}
        for n in COUNTS:
            _fill(volumes[n], names[n], bytes(100))
            _fill(plains[n], names[n], b"")
        os.sync()
        for _ in range(ROUNDS):
            for n in COUNTS:
                times[n]["walk"].append(seconds(partial(_lstat_all, str(plains[n].store))))
                _per_call(volumes[n], names[n], times[n])
        memory = [f"{_peak_memory(volumes[n], 0)[1] / n:.0f}" for n in COUNTS]
    small, large = ({label: median(each) for label, each in times[n].items()} for n in COUNTS)
    opening = [f"{found.pop('open') / found.pop('walk'):.2f}x" for found in (small, large)]
    rows = [
        [
            f"{k}, µs",
            f"{small[k] * 1e6:.1f}",
            f"{large[k] * 1e6:.1f}",
            f"{large[k] / small[k]:.2f}x",
        ]
        for k in small
    ]
    rows += [
        ["Peak memory, bytes a file", *memory, ""],
        ["Opening over an lstat walk", *opening, ""],
    ]
    print_table([title, *(f"{n:,} files" for n in COUNTS), "Growth"], rows)


def much_data() -> None:
    rows = []
    for size in 1, 10:
        with scratch() as folder:
            volume = Library(folder)
            peak = max(_peak_memory(volume, size << 10)[0], _peak_memory(volume, 0)[0])
            stored = sum(path.stat().st_size for path in volume.store.iterdir())
            with volume.open() as fs:
                commit = median(seconds(partial(_commit, fs.os, "/large")) for _ in range(200))
        extra = f"{stored / (size << 30) - 1:.2%}"
        rows.append([f"{size} GiB", f"{peak / MIB:.0f}", extra, f"{commit * 1e6:.0f}"])
    print_table(["Data", "Peak memory, MiB", "Extra on the store", "write, fsync, µs"], rows)


def start_up() -> None:
    with scratch() as folder:
        volume = Library(folder)
        _fill(volume, [f"/d/file-{number}" for number in range(20)], b"x")
        where = ["--key-file", str(volume.key_file), "--anchor", str(volume.anchor)]
        script = os.path.join(os.path.dirname(sys.executable), "besfs")
        commands = (
            [script, "ls", str(volume.store), *where],
            [sys.executable, "-c", "import cryptography.hazmat.primitives.ciphers.aead, click"],
        )
        pairs = [
            [seconds(partial(subprocess.check_output, c)) for c in commands] for _ in range(31)
        ]
    ours, floor = (median(column) * 1e3 for column in zip(*pairs, strict=True))
    print(
        f"`besfs ls` takes {ours:.0f} ms, {ours / floor:.2f}x the {floor:.0f} ms that Python takes "
        "to import `cryptography`'s ciphers and `click`.\n"
    )


def main() -> None:
    start_up()
    many_files("100 files a directory", 100)
    many_files("One directory", max(COUNTS))
    much_data()


if __name__ == "__main__":
    main()
