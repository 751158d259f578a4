"""A disk and an anchor that can lose power, and refuse any call."""

import errno
from dataclasses import dataclass, replace

import besfs
from besfs.hosts import Profile

from .tampering import KEY

SMALL = Profile(segment_size=64 << 10, journal_depth=4)
SECTOR = 512


@dataclass(frozen=True)
class File:
    data: bytes = b""
    synced: int = 0  # how many bytes are safe
    named: bool = False  # whether its name is safe


class Machine:
    """The host and the anchor in one, so that their calls have one order.

    It keeps no promise beyond the protocols': a deletion may be undone by any later cut.
    `before(call)` runs ahead of each call, and may give an error for that call to end in.
    """

    OPTIONS = {"commit_interval": None}

    def __init__(self, profile=SMALL):
        self.profile = profile
        self.files = {}
        self.deleted = {}
        self.anchor = _Anchor(self)
        self.before = lambda call: None
        self.half_done = False  # whether a refused call has some effect all the same

    def create(self, key=KEY):
        return besfs.create(self, key=key, anchor=self.anchor, **self.OPTIONS)

    def open(self, key=KEY, **options):
        return besfs.open(self, key=key, anchor=self.anchor, **self.OPTIONS | options)

    def append(self, name, offset, data):
        error = self.before("append")
        if error and not self.half_done:
            raise error
        if offset == 0:
            if name in self.files:
                raise FileExistsError(errno.EEXIST, name)
            self.files[name] = File()
        file = self._file(name)
        assert offset == len(file.data), "an append must be at the end"
        accepted = bytes(data[: len(data) * 2 // 3] if error else data)
        self.files[name] = replace(file, data=file.data + accepted)
        if error:
            raise error

    def read(self, name, offset, size):
        if error := self.before("read"):
            raise error
        return self._file(name).data[offset : offset + size]

    def sync(self, name):
        error = self.before("sync")
        file = self._file(name)
        data = file.data
        if error and not self.half_done:  # As Linux does: drop the bytes, and pass the next sync.
            data = data[: file.synced].ljust(len(data), b"\0")
        self.files[name] = File(data, len(data), True)
        self.deleted.pop(name, None)
        if error:
            raise error

    def delete(self, name):
        error = self.before("delete")
        if name in self.files and (self.half_done or not error):
            self.deleted.setdefault(name, self.files[name])
            del self.files[name]
        if error:
            raise error

    def list(self):
        if error := self.before("list"):
            raise error
        return {name: len(file.data) for name, file in self.files.items()}

    def _file(self, name):
        if name not in self.files:
            raise FileNotFoundError(errno.ENOENT, name)
        return self.files[name]

    def _another(self):
        return type(self)(self.profile)

    def copy(self):
        twin = self._another()
        twin.files, twin.deleted = dict(self.files), dict(self.deleted)
        twin.anchor.value = self.anchor.value
        return twin

    def after_power_cut(self, fate):
        """What comes up again. `fate` is "keep", "drop", or a `Random` that tears and reorders."""
        survivor = self._another()
        survivor.anchor.value = self.anchor.value
        undeleted = {
            name: file
            for name, file in self.deleted.items()
            if fate == "drop" or (fate != "keep" and fate.random() < 0.5)
        }
        for name, file in (self.files | undeleted).items():
            if (data := _remains(file, fate)) is not None:
                survivor.files[name] = File(data, len(data), True)
        return survivor


def _remains(file, fate):
    if fate == "keep":
        return file.data
    if not file.named and (fate == "drop" or fate.random() < 0.3):
        return None
    if fate == "drop":
        return file.data[: file.synced]
    data = bytearray(file.data)
    for start in range(file.synced, len(data), SECTOR):
        if fate.random() < 0.2:
            size = min(SECTOR, len(data) - start)
            data[start : start + size] = fate.choice([bytes(size), fate.randbytes(size)])
    return bytes(data[: fate.choice([len(data), fate.randint(file.synced, len(data))])])


class _Anchor:
    def __init__(self, machine):
        self._machine = machine
        self.value = None

    def read(self):
        if error := self._machine.before("read anchor"):
            raise error
        return self.value

    def swap(self, expected, new):
        error = self._machine.before("swap")
        matches = self.value in (expected, new)
        if matches and (self._machine.half_done or not error):
            self.value = new
        if error:
            raise error
        return matches
