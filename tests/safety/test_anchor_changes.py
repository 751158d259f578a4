"""Whoever controls the anchor but has no key can choose among real commits, and do no more."""

import struct

import pytest

import besfs
from tests.support.machine import Machine
from tests.support.sessions import put
from tests.support.trees import read_tree

EPOCH = range(16, 32)


@pytest.fixture
def machine():
    machine = Machine()
    machine.create().close()
    for name in "abc":
        put(machine, name, 10_000)
    return machine


def check_refused(machine, value):
    changed = machine.copy()
    changed.anchor.value = value
    for read_only in (True, False):
        with pytest.raises((besfs.IntegrityError, besfs.FormatError)):
            changed.open(read_only=read_only)
    assert changed.files == machine.files


def check_same(machine, value):
    changed = machine.copy()
    changed.anchor.value = value
    with machine.open(read_only=True) as honest, changed.open() as fs:
        assert read_tree(fs) == read_tree(honest) and changed.files == machine.files


def test_every_changed_byte(machine, tally):
    value = machine.anchor.value
    for at in range(len(value)):
        for byte in {(value[at] + step) % 256 for step in (-1, 1, 128)} | {0, 255} - {value[at]}:
            changed = value[:at] + bytes([byte]) + value[at + 1 :]
            check = check_same if at in EPOCH else check_refused
            tally.attempt("tampering: anchor", (at, byte), check, machine, changed)


@pytest.mark.parametrize("depth", [0, 1, 3, 5, 1 << 63])
def test_another_depth_is_blamed_on_the_anchor(machine, depth):
    value = machine.anchor.value
    machine.anchor.value = value[:96] + struct.pack("<Q", depth) + value[104:]
    with pytest.raises(besfs.IntegrityError, match="anchor has been changed"):
        machine.open(read_only=True)
