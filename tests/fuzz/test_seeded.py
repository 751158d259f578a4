"""A short run of each fuzz target, on seeded mutations. `make fuzz` is the guided one."""

from random import Random

import pytest

from tests.fuzz.targets import TARGETS, seeds


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(0, 3)):
        at, size = chance.randint(0, len(data)), chance.choice([1, 1, 2, 4, 8, 100])
        patch = chance.choice([chance.randbytes(size), bytes(size), b"\xff" * size, b""])
        data[at : at + chance.choice([len(patch), len(patch), 0, size])] = patch
    return bytes(data)


@pytest.mark.parametrize("name", TARGETS)
def test_mutated_seeds(name):
    chance, starts = Random(name), seeds(name)
    for _ in range(400 if name == "store" else 10_000):
        TARGETS[name](mutated(chance.choice(starts), chance))
