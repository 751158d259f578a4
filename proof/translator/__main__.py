"""Usage: python -m translator MONITOR_DIRECTORY OUTPUT_DIRECTORY"""

import sys
from pathlib import Path

from . import OutsideSubset, translate


def main(monitor: Path, output: Path) -> None:
    files = translate(monitor)
    output.mkdir(exist_ok=True)
    for stale in output.glob("*.v"):
        if stale.name not in files:
            stale.unlink()
    for name, text in files.items():
        # An unchanged file keeps its time, so that make rebuilds only what depends on a change.
        if not (output / name).exists() or (output / name).read_text() != text:
            (output / name).write_text(text)


if len(sys.argv) != 3:
    sys.exit(__doc__)
try:
    main(Path(sys.argv[1]), Path(sys.argv[2]))
except OutsideSubset as refusal:
    sys.exit(str(refusal))
