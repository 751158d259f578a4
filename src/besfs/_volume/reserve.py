"""Room set aside on a disk that is nearly full, or may be for all that its host can say.

Deleting a file takes a commit, and getting its room back takes a checkpoint, so both
need room first. The reserve is files of noise that are deleted to make it.
"""

import errno
import os
import time
from contextlib import suppress

from .._errors import HostError
from .._sealing.cipher import noise
from ..hosts._protocol import Space
from .backing import Backing
from .names import is_reserve

_TIGHT = 1 << 30
_STEP = 64 << 10
_MEASURE_LASTS = 60  # seconds, since others may free room and measuring fills the disk


class Reserve:
    def __init__(self, backing: Backing, listing: dict[str, int]) -> None:
        self._backing = backing
        self._pieces = {name: size for name, size in listing.items() if is_reserve(name)}
        self._measured_total = 0
        self._measured_until = 0.0

    def is_tight(self) -> bool:
        space = self._backing.space()
        return self._size_is_unknown() if space is None else space.free < _TIGHT

    def release(self) -> None:
        self._pieces = {n: size for n, size in self._pieces.items() if not self._backing.delete(n)}

    def fill(self, wanted: int) -> bool:
        """Whether `wanted` bytes are now set aside, or the disk is too roomy to need them."""
        space = self._backing.space()
        if space is None and self._size_is_unknown():
            return self._fill_by_trial(wanted)
        if space is None or space.free >= 2 * _TIGHT:
            self.release()
            return True
        return space.free >= _TIGHT or self._fill_within(space, wanted)

    def _size_is_unknown(self) -> bool:
        """As opposed to having no limit, which a host says by having no `space`."""
        if hasattr(self._backing.host, "space"):
            with suppress(OSError):  # It only steers cleaning.
                return bool(self._backing.host.space().total == 0)
        return False

    def _fill_by_trial(self, wanted: int) -> bool:
        """A piece that does not fit shows how much room there is."""
        if time.monotonic() < self._measured_until:
            wanted = min(wanted, self._measured_total // 2)
        if (missing := wanted - sum(self._pieces.values())) <= 0:
            return True
        size = missing + wanted // 4
        if (free := self._add(size)) == size:
            return True
        if free is None:
            return False
        self._measured_total = free + sum(self._backing.list().values())
        self._measured_until = time.monotonic() + _MEASURE_LASTS
        return self._fill_within(Space(self._measured_total, free), wanted)

    def _fill_within(self, space: Space, wanted: int) -> bool:
        wanted = min(wanted, space.total // 2)
        if (missing := wanted - sum(self._pieces.values())) <= 0:
            return True
        # Some more than is missing, or a growing volume would add a piece at each commit.
        size = min(missing + wanted // 4, (missing + space.free) // 2, space.free)
        return size > 0 and self._add(size) == size and size >= missing

    def _add(self, size: int) -> int | None:
        """How much fitted, or None after another error. Only a whole piece is kept."""
        name = f"reserve-{os.urandom(8).hex()}"
        for offset in range(0, size, _STEP):
            try:
                self._backing.append(name, offset, noise(min(_STEP, size - offset)))
            except HostError as error:
                self._backing.delete(name)
                return offset if error.errno == errno.ENOSPC else None
        self._pieces[name] = size
        return size
