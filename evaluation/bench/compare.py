"""The eight workloads on every system: `python -m evaluation.bench.compare`."""

import argparse
import os
from collections import defaultdict
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from . import systems
from .chart import draw
from .measuring import print_table, scratch, seconds, warm
from .systems import Cryfs, Gocryptfs, Library, Mount, Plain, Securefs
from .workloads import LARGE, MIB, WORKLOADS

# These sit most rounds out, which leaves time for enough rounds of the others.
_SLOW_TO_MOUNT = (Securefs, Cryfs)
_SELDOM = 5


def cipher_seconds() -> float:
    """What one core takes to seal the large file, with nothing else to do."""
    cipher, text, sealed = AESGCM(os.urandom(32)), bytes(MIB), bytearray(MIB + 16)
    nonces = [os.urandom(12) for _ in range(LARGE // MIB)]
    return seconds(lambda: [cipher.encrypt_into(nonce, text, None, sealed) for nonce in nonces])


def measure(kinds: list[type[Plain]], rounds: int) -> dict[tuple[str, str], list[float]]:
    samples = defaultdict(list)
    for number in range(rounds):
        with scratch() as folder:
            turn = number % len(kinds)
            contenders = [
                kind(folder / kind.__name__)
                for kind in kinds[turn:] + kinds[:turn]
                if kind not in _SLOW_TO_MOUNT or number % _SELDOM == 0
            ]
            for workload in WORKLOADS:
                for system in contenders:
                    warm(system.store)
                    with system.opened() as opened:
                        time = seconds(partial(workload.run, *opened))
                    samples[workload.name, system.name].append(time)
        samples["cipher", ""].append(cipher_seconds())
    return samples


def main() -> None:
    by_name = {kind.__name__.lower(): kind for kind in systems.ALL}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--without", nargs="*", default=[], choices=["securefs", "cryfs", "plain"])
    parser.add_argument("--chart", type=Path, help="where to write the chart, as SVG")
    options = parser.parse_args()
    kinds = [kind for name, kind in by_name.items() if name not in options.without]
    samples = measure(kinds, options.rounds)
    times = {key: median(values) for key, values in samples.items()}

    print(f"Milliseconds, medians of {options.rounds} rounds:\n")
    print_table(
        ["Workload", *(kind.name for kind in kinds)],
        ([w.name, *(f"{times[w.name, k.name] * 1e3:,.1f}" for k in kinds)] for w in WORKLOADS),
    )
    speeds = {
        kind.name: [times[w.name, Gocryptfs.name] / times[w.name, kind.name] for w in WORKLOADS]
        for kind in kinds
    }
    rows = []
    for at, workload in enumerate(WORKLOADS):
        pairs = zip(*(samples[workload.name, k.name] for k in (Gocryptfs, Library)), strict=True)
        each = [theirs / ours for theirs, ours in pairs]
        library, mount = (f"{speeds[kind.name][at]:.2f}x" for kind in (Library, Mount))
        spread = f"{min(each):.2f} to {max(each):.2f}"
        rows.append([workload.name, library, spread, f"{workload.goal}x", mount])
    library, mount = (f"{geometric_mean(speeds[kind.name]):.2f}x" for kind in (Library, Mount))
    print("Speed against gocryptfs:\n")
    print_table(
        ["Workload", "Library", "In single rounds", "Goal", "Mount"],
        [*rows, ["Geometric mean", library, "", "", mount]],
    )
    limit = times["cipher", ""]
    print(f"AES-256-GCM on one core: {256 / limit:,.0f} MiB/s, {limit * 1e3:.0f} ms for 256 MiB.\n")
    if options.chart:
        speeds.pop(Plain.name, None)
        del speeds[Gocryptfs.name]
        options.chart.write_text(draw([workload.name for workload in WORKLOADS], speeds))


if __name__ == "__main__":
    main()
