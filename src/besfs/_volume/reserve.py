"""Room set aside on a disk that is nearly full.

Deleting a file takes a commit, and getting its room back takes a checkpoint, so both
need room first. The reserve is files of noise that are deleted to make it.
"""

import os

from .._errors import HostError
from .backing import Backing
from .names import is_reserve

_TIGHT = 1 << 30


class Reserve:
    def __init__(self, backing: Backing, listing: dict[str, int]) -> None:
        self._backing = backing
        self._pieces = {name: size for name, size in listing.items() if is_reserve(name)}

    def is_tight(self) -> bool:
        space = self._backing.space()
        return space is not None and space.free < _TIGHT

    def release(self) -> None:
        self._pieces = {n: size for n, size in self._pieces.items() if not self._backing.delete(n)}

    def fill(self, wanted: int) -> bool:
        """Whether `wanted` bytes are now set aside, or the disk is too roomy to need them."""
        space = self._backing.space()
        if space is None or space.free >= 2 * _TIGHT:
            self.release()
            return True
        wanted = min(wanted, space.total // 2)
        missing = wanted - sum(self._pieces.values())
        if space.free >= _TIGHT or missing <= 0:
            return True
        # Some more than is missing, or a growing volume would add a piece at each commit.
        size = min(missing + wanted // 4, (missing + space.free) // 2, space.free)
        return size > 0 and self._add(size) and size >= missing

    def _add(self, size: int) -> bool:
        name = f"reserve-{os.urandom(8).hex()}"
        try:
            for offset in range(0, size, 1 << 20):
                self._backing.append(name, offset, os.urandom(min(1 << 20, size - offset)))
        except HostError:
            self._backing.delete(name)
            return False
        self._pieces[name] = size
        return True
