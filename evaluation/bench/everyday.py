"""Unmodified programs on the mount and under `besfs run`, against gocryptfs."""

import os
import subprocess
import sys
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from statistics import geometric_mean, median

from .measuring import print_table, scratch
from .systems import Gocryptfs, Library, Mount

ROUNDS = 3
PROGRAMS = {
    "untar": "mkdir tree && tar -xf $INPUTS/headers.tar -C tree",
    "ls -lR": "ls -lR tree",
    "grep -r": "grep -rc struct tree",
    "git add and status": "git init -q && git add tree && git status --short",
    "rm -r": "rm -r tree",
    "300 SQLite transactions": "sqlite3 db < $INPUTS/transactions.sql",
    "gzip": "cp $INPUTS/headers.tar . && gzip -1 headers.tar",
}
_STAMP = "date +%s.%N"
_SCRIPT = "\n".join(
    ['set -e; cd "$1"', _STAMP] + [f"({line}) > /dev/null; {_STAMP}" for line in PROGRAMS.values()]
)


def _make_inputs(folder: Path) -> None:
    subprocess.run(
        ["tar", "-cf", folder / "headers.tar", "-C", "/usr/include", "linux"], check=True
    )
    inserts = "".join(f"insert into t values ({number});\n" for number in range(300))
    (folder / "transactions.sql").write_text("create table t (n);\n" + inserts)


def _times(inputs: Path, top: str, *launcher: str | Path) -> list[float]:
    os.sync()
    command = [*launcher, "sh", "-c", _SCRIPT, "sh", top]
    stamps = subprocess.check_output(command, env=os.environ | {"INPUTS": str(inputs)}).split()
    return [float(later) - float(earlier) for earlier, later in pairwise(stamps)]


def main() -> None:
    rounds: dict[str, list[list[float]]] = defaultdict(list)
    for _ in range(ROUNDS):
        with scratch() as folder:
            _make_inputs(folder)
            for kind in Gocryptfs, Mount:
                with kind(folder / kind.__name__).opened() as (_, top):
                    rounds[kind.__name__].append(_times(folder, top))
            volume, top = Library(folder / "run"), str(folder / "secure")
            where = [volume.store, "--key-file", volume.key_file, "--anchor", volume.anchor]
            run = sys.executable, "-m", "besfs", "run", *map(str, where), "--at", top, "--"
            rounds["run"].append(_times(folder, top, *run))
    theirs, *ours = ([median(each) for each in zip(*one, strict=True)] for one in rounds.values())
    ratios = [[base / time for base, time in zip(theirs, one, strict=True)] for one in ours]
    rows = [
        [name, f"{theirs[row] * 1e3:.0f}", *(f"{one[row]:.2f}x" for one in ratios)]
        for row, name in enumerate(PROGRAMS)
    ]
    rows.append(["Geometric mean", "", *(f"{geometric_mean(one):.2f}x" for one in ratios)])
    print_table(["Program", "gocryptfs, ms", "Mount's speed", "`run`'s speed"], rows)


if __name__ == "__main__":
    main()
