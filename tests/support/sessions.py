"""Short things to do with a `Machine`'s volume."""

import besfs

from .tampering import KEY
from .trees import noise, write


def put(machine, name, size=10):
    with machine.open() as fs:
        write(fs, name, noise(name, size))


def names(machine, **options):
    """The root's entries, once everything has been read."""
    with machine.open(read_only=True, **options) as fs:
        assert not fs.verify().damaged
        return fs.os.listdir("/")


def digest(machine):
    with machine.open(read_only=True) as fs:
        return fs.info().commit.digest


def adopt(machine, key=KEY, **options):
    """Gives the warnings, as one text."""
    commit = besfs.adopt(machine, key=key, anchor=machine.anchor, confirm=bool, **options)
    return "\n".join(commit.warnings)


def crash_before_swap(machine, work):
    """A copy of the machine on which the last commit of `work` is synced but not anchored."""
    machine, moments = machine.copy(), []
    with machine.open() as fs:
        machine.before = lambda call: moments.append(machine.copy()) if call == "swap" else None
        work(fs)
        fs.sync()
        return moments[-1]
