"""Runs one target under atheris: python -m tests.fuzz.guided TARGET CORPUS [libFuzzer flags]"""

import sys
from pathlib import Path

import atheris


def main(name, corpus, *flags):
    with atheris.instrument_imports(include=["besfs"]):
        from tests.fuzz.targets import TARGETS, seeds

    Path(corpus).mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds(name)):
        Path(corpus, f"seed-{index}").write_bytes(seed)
    atheris.Setup([sys.argv[0], corpus, f"-artifact_prefix={corpus}-", *flags], TARGETS[name])
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
