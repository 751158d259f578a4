"""Memory, pauses and requests on large volumes, with the default cache."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from operator import itemgetter
from pathlib import Path
from statistics import median

import click

from tests.remote.s3_server import environment_for, is_foreign

from . import large_phases
from .folder_as_s3 import served
from .large_phases import SMALL_FILE, Shape
from .measuring import print_table, scratch, seconds, warm
from .workloads import MIB

RELEASE = "61119bb"
SHAPES = {
    "1M files": Shape(1_000_000, 1000, 100),
    "10M files": Shape(10_000_000, 1000, 100),
    "1M in one directory": Shape(1_000_000, 1_000_000, 100),
    "32 GiB": Shape(1, 1, 32 << 30),
}
TEN_FILES = Shape(10, 10, 100)
COLUMNS = [
    "Peak memory, MiB",
    "`cat` over ten files'",
    "`cat`'s S3 requests",
    "Cold read, µs",
    "Overwrites/s",
    "Longest call, ms",
    "KiB an fsync on S3",
]


def _phase(
    folder: Path, shape: Shape, duration: float, phase: str, source: Path | None = None
) -> dict[str, float]:
    command = [sys.executable, "-P", large_phases.__file__, phase, folder, duration, *shape]
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    return dict(json.loads(subprocess.check_output(list(map(str, command)), env=environment)))


def _cat(folder: Path, store: str = "", environment: dict[str, str] | None = None) -> None:
    command = [Path(sys.executable).with_name("besfs"), "cat", store or folder / "store"]
    where = ["--key-file", folder / "key", "--anchor", folder / "anchor"]
    subprocess.check_output(list(map(str, [*command, SMALL_FILE, *where])), env=environment)


def _requests_of_cat(folder: Path) -> int:
    with served(folder / "store") as (endpoint, requests):
        clean = {name: value for name, value in os.environ.items() if not is_foreign(name)}
        _cat(folder, "s3://bucket", clean | environment_for(endpoint))
    return len(requests)


def _measure(folder: Path, ten: Path, shape: Shape, duration: float) -> list[str]:
    run = partial(_phase, folder, shape)
    if not (filled := folder / "filled.json").exists():
        filled.write_text(json.dumps(run(0, "fill")))
    warm(folder / "store")
    phases = [
        json.loads(filled.read_text()),
        run(duration / 4, "read_in_order"),
        cold := sorted((run(0, "read_cold") for _ in range(7)), key=itemgetter("call"))[3],
        syncing := run(0, "fsync_as_on_s3"),  # first, or it would pay for the overwrites' upkeep
        busy := run(duration, "overwrite"),
    ]
    cat = median(seconds(partial(_cat, folder)) / seconds(partial(_cat, ten)) for _ in range(11))
    return [
        f"{max(phase['memory'] for phase in phases) / MIB:.0f}",
        f"{cat:.2f}x",
        f"{_requests_of_cat(folder)}",
        f"{cold['call'] * 1e6:.0f}",
        f"{busy['rate']:,.0f}",
        f"{busy['longest'] * 1e3:.0f}",
        f"{syncing['bytes'] / 1024:.0f}",
    ]


def _measure_release(folder: Path, shape: Shape, duration: float) -> list[str]:
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, "src"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    run = partial(_phase, folder, shape, duration, source=folder / "src")
    memory, busy = run("fill")["memory"], run("overwrite")
    memory = max(memory, busy["memory"]) / MIB
    cells = memory, None, None, None, busy["rate"], busy["longest"] * 1e3, None
    return ["" if cell is None else f"{cell:,.0f}" for cell in cells]


@click.command(help=__doc__)
@click.option("--seconds", "duration", default=30.0, show_default=True, help="Of overwriting.")
@click.option("--only", multiple=True, type=click.Choice([*SHAPES, "release"]))
@click.option("--keep", type=Path, help="Keep the filled volumes here, and use them again.")
def main(duration: float, only: tuple[str, ...], keep: Path | None) -> None:
    rows = []
    with scratch() as folder:
        _phase(folder / "ten", TEN_FILES, 0, "fill")
        for title, shape in SHAPES.items():
            if title in (only or SHAPES):
                place = (keep or folder) / title.replace(" ", "-")
                rows.append([title, *_measure(place, folder / "ten", shape, duration)])
                if not keep:
                    shutil.rmtree(place)
        if "release" in only or not only:
            found = _measure_release(folder / "release", SHAPES["1M files"], duration)
            rows.append(["1M files, format 1's release", *found])
    print_table(["Volume", *COLUMNS], rows)


if __name__ == "__main__":
    main()
