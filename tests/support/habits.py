"""Machines whose storage is honest, but slow or odd."""

import errno
import itertools
from dataclasses import replace

from besfs._volume.paging import SMALLEST_CACHE

from .machine import SMALL, File, Machine


class Late(Machine):
    """Carries out, some calls later, a request that timed out. A power cut does not stop it."""

    DELAY = 9

    def __init__(self, profile=SMALL):
        super().__init__(profile)
        self.late = ()  # (calls to go, name, the file or None for a delete)
        self.timed_out = frozenset()

    def times_out(self, name, file):
        """Each request does, the first time."""
        if (name, file is None) not in self.timed_out:
            self.timed_out |= {(name, file is None)}
            self.late += ((self.DELAY, name, file),)
            raise TimeoutError(errno.ETIMEDOUT, "timed out")

    def _file(self, name):
        self.late = tuple((calls - 1, *rest) for calls, *rest in self.late)
        while self.late and self.late[0][0] <= 0:
            (_, landing, file), *self.late = self.late
            self.late = tuple(self.late)
            if file is None:
                self.files.pop(landing, None)
            else:
                self.files[landing] = file
        return super()._file(name)

    def _another(self):
        other = super()._another()
        other.late, other.timed_out = self.late, self.timed_out
        return other


class LateDeletes(Late):
    def delete(self, name):
        self.times_out(name, None)
        super().delete(name)


class LateUploads(Late):
    """Every other one times out, until the power is cut."""

    def __init__(self, profile=SMALL):
        super().__init__(profile._replace(append_after_sync=False))
        self.outcomes = itertools.cycle([True, False])

    def deliver(self, name):
        if error := self.before("deliver"):
            raise error
        data = self._file(name).data
        if not next(self.outcomes):
            self.times_out(name, File(data, len(data), True))

    def _another(self):
        other = super()._another()
        other.outcomes = itertools.repeat(True)
        return other


class ErrorAtClose(Machine):
    """Takes the fifth append, loses it, and says so once, when the file is let go."""

    def __init__(self, profile=SMALL):
        super().__init__(profile)
        self.appends, self.failed = 0, set()

    def append(self, name, offset, data):
        self.appends += 1
        if self.appends == 5:
            self.failed.add(name)
            data = bytes(len(data))
        super().append(name, offset, data)

    def read(self, name, offset, size):
        if name in self.failed:
            raise OSError(errno.EIO, "a write was lost")
        return super().read(name, offset, size)

    def sync(self, name):
        super().sync(name)
        if name in self.failed:
            self.failed.remove(name)
            raise OSError(errno.EIO, "a write was lost")

    def _another(self):
        return Machine(self.profile)


class Stale(Machine):
    """After a power cut it is a second machine, whose view of the last file lags."""

    lagging = None

    def after_power_cut(self, fate):
        survivor = super().after_power_cut(fate)
        survivor.lagging = max(survivor.files, default=None)
        return survivor

    def refresh(self):
        self.lagging = None

    def _file(self, name):
        file = super()._file(name)
        return replace(file, data=file.data[:100]) if name == self.lagging else file

    def list(self):
        return {name: size for name, size in super().list().items() if name != self.lagging}


class NoDeletes(Machine):
    def delete(self, name):
        self.before("delete")
        raise PermissionError(errno.EACCES, "denied")


class Cramped(Machine):
    """With a cache of a few blocks, so that nearly every call misses."""

    OPTIONS = Machine.OPTIONS | {"cache_size": SMALLEST_CACHE}


class ReadOnly(Machine):
    def read_only(self):
        return True

    def append(self, name, offset, data):
        raise AssertionError("a write to a store that can only be read")

    delete = sync = append


HABITS = [LateDeletes, LateUploads, ErrorAtClose, Stale, NoDeletes]


def as_a(kind, machine):
    """Another machine, of this kind, with the same files and anchor."""
    other = kind(machine.profile)
    other.files, other.anchor.value = dict(machine.files), machine.anchor.value
    return other
