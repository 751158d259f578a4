"""`make studies`: runs the case studies, checks them, and prints their overheads."""

import argparse
import signal
import sys
import tempfile
from pathlib import Path
from statistics import median

from .catalogue import MOUNT, PLAIN, RUN, STUDIES, Study
from .search import new_marker
from .trial import Outcome, Setting, StudyFailed, build_tools, run_round

Rounds = list[dict[str, Outcome]]


def _overhead(rounds: Rounds, way: str) -> str:
    ratio = median(outcomes[way].seconds / outcomes[PLAIN].seconds for outcomes in rounds)
    return f"{ratio - 1:+.0%}"


def table(results: dict[Study, Rounds]) -> str:
    lines = ["| Study | Plain | Under `run` | On the mount | Paper |", "|---|--:|--:|--:|--:|"]
    for study, rounds in results.items():
        plain = median(outcomes[PLAIN].seconds for outcomes in rounds)
        overheads = f"{_overhead(rounds, RUN)} | {_overhead(rounds, MOUNT)}"
        lines.append(f"| {study.title} | {plain:.2f} s | {overheads} | {study.paper} |")
    everything = [outcomes for rounds in results.values() for outcomes in rounds]
    fixed = [
        f"{median(each[way].around - each[PLAIN].around for each in everything):.2f} s {where}"
        for way, where in ((RUN, "under `run`"), (MOUNT, "on the mount"))
    ]
    lines += ["", f"Opening and closing the volume adds a median of {' and '.join(fixed)}."]
    return "\n".join(lines)


def main() -> None:
    known = {study.name: study for study in STUDIES}
    parser = argparse.ArgumentParser(prog="python -m evaluation.studies", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"any of {', '.join(known)}")
    parser.add_argument("--rounds", type=int, default=3, help="how often to run each (3)")
    parser.add_argument("--size", type=int, default=10, help="the scale of the inputs (10)")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"there is no study called {unknown[0]}")
    if options.rounds < 1 or options.size < 1:
        parser.error("--rounds and --size are at least 1")

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a mount is undone
    results = {}
    with tempfile.TemporaryDirectory(prefix="besfs-tools-") as tools:
        build_tools(Path(tools))
        setting = Setting(new_marker(), Path(tools), options.size)
        for name in options.names or known:
            try:
                rounds = [run_round(known[name], setting) for _ in range(options.rounds)]
            except StudyFailed as failure:
                sys.exit(str(failure))
            results[known[name]] = rounds
            print(f"{name}: the same output, and no marker on the host", file=sys.stderr)
    print(table(results))


if __name__ == "__main__":
    main()
