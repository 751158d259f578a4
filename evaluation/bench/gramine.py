"""The library beside Gramine's encrypted files, under gramine-direct."""

import argparse
import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import geometric_mean, median

from .enclave import Enclave
from .measuring import print_table, scratch

SIDES = {"library": "BesFS library", "encrypted": "Encrypted files"}
_INSIDE = ("-m", "evaluation.bench.in_enclave")

Times = dict[str, dict[str, float]]  # seconds, by suite and by step


@contextmanager
def fresh(side: str) -> Iterator[Enclave]:
    """An enclave whose `store` is where the host keeps that side's files."""
    with scratch() as folder:
        enclave = Enclave(folder)
        enclave.install("evaluation")
        if side == "library":
            enclave.provision()
            enclave.besfs("init", "/store")
        else:
            mount = {"type": "encrypted", "path": "/encrypted", "uri": f"file:{enclave.store}"}
            enclave.manifest["fs"]["mounts"].append(mount)
        yield enclave


def measure(rounds: int) -> list[Times]:
    """Each side's medians."""
    samples: dict[str, list[Times]] = {side: [] for side in SIDES}
    for number in range(rounds):
        for side in sorted(SIDES, reverse=bool(number % 2)):
            with fresh(side) as enclave:
                os.sync()
                samples[side].append(json.loads(enclave.output(*_INSIDE, side, "time")))
    return [
        {
            suite: {name: median(one[suite][name] for one in runs) for name in steps}
            for suite, steps in runs[0].items()
        }
        for runs in samples.values()
    ]


def print_speeds(ours: Times, theirs: Times) -> None:
    def speed(suite: str) -> str:
        ratios = (theirs[suite][name] / time for name, time in ours[suite].items())
        return f"{geometric_mean(ratios):.2f}x"

    rows = []
    for name, time in ours["workloads"].items():
        other = theirs["workloads"][name]
        rows.append([name, f"{time * 1e3:,.1f}", f"{other * 1e3:,.1f}", f"{other / time:.2f}x"])
    rows.append(["Geometric mean", "", "", speed("workloads")])
    for suite in [name for name in ours if name not in ("workloads", "trap")]:
        totals = (f"{sum(side[suite].values()) * 1e3:,.0f}" for side in (ours, theirs))
        rows.append([f"The paper's {suite}: total, and geometric mean", *totals, speed(suite)])
    print_table(["Milliseconds", *SIDES.values(), "Speed"], rows)
    print(f"A system call takes {theirs['trap'][''] * 1e6:.1f} µs to reach Gramine and return.\n")


def behaviour(side: str) -> list[str]:
    with fresh(side) as enclave:
        stored = enclave.store
        log, older, newer = (enclave.folder / name for name in ("log", "older", "newer"))
        tracing = ["strace", "-f", "-o", str(log), "-e", "trace=fsync,fdatasync,/^rename"]
        command = [*tracing, "-e", "signal=none", *enclave.command(*_INSIDE, side, "append")]
        subprocess.run(command, capture_output=True, check=True)
        # A call that traps into Gramine is shown too, but does not return 0.
        done = [line for line in log.read_text().splitlines() if line.endswith("= 0")]
        found = [str(sum(call in line for line in done)) for call in ("sync", "rename")]

        def put_back(copy: Path) -> None:
            shutil.rmtree(stored)
            shutil.copytree(copy, stored)

        for text, copy in ("the old text", older), ("the new text", newer):
            enclave.output(*_INSIDE, side, "write", text)
            shutil.copytree(stored, copy)
        put_back(older)
        found.append(enclave.output(*_INSIDE, side, "read").strip())
        put_back(newer)
        max([*stored.glob("segment-*"), *stored.glob("file")]).unlink()
        return [*found, enclave.output(*_INSIDE, side, "read").strip()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    if rounds := parser.parse_args().rounds:
        print(f"Medians of {rounds} rounds:\n")
        print_speeds(*measure(rounds))
    cases = [
        "Syncs that reach the host in 200 appends and fsyncs",
        "Renames in the same",
        "The host restores an old copy",
        "The host deletes the file that holds the data",
    ]
    print_table(["", *SIDES.values()], map(list, zip(cases, *map(behaviour, SIDES), strict=True)))


if __name__ == "__main__":
    main()
