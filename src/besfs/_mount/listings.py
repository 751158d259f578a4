"""Directory listings, which go on from a position with no open handle.

The kernel caches listings and shares them among programs, so a position must mean the same
to all of them, whatever has changed since. It stands for a name, and means "after this one".
"""

import errno
from bisect import bisect_right
from collections.abc import Iterator
from functools import partial

from .. import _monitor as monitor
from .._monitor.state import State
from .._volume.listing import in_batches
from .._volume.volume import Volume
from .descriptors import DIRECTORY_FLAGS

_DOTS = (b".", b"..")
_REMEMBERED = 1 << 16  # names, and up to as many again
_LISTINGS_KEPT = 32
_SEARCH_STEP = 1024  # names


class Listings:
    def __init__(self, volume: Volume) -> None:
        self._volume = volume
        self._recent: dict[int, bytes] = {}
        self._older: dict[int, bytes] = {}
        self._under_way: dict[int, list[bytes]] = {}

    def position_of(self, name: bytes) -> int:
        """Also remembers the name, which is all that is left of it once it is removed."""
        if len(self._recent) >= _REMEMBERED:
            self._older, self._recent = self._recent, {}
        position = hash(name) & (1 << 61) - 1 | 1 << 61  # The hash has a secret key.
        self._recent[position] = name
        return position

    def names(self, directory: int, position: int, count: int) -> Iterator[tuple[bytes, int]]:
        """What follows `position`, each with its own. Some may have been removed by now."""
        for index in range(position, len(_DOTS)):
            yield _DOTS[index], index + 1
        last = b"" if position <= len(_DOTS) else self._name_at(directory, position)
        for name in self._children_after(directory, last, count):
            yield name, self.position_of(name)

    def _name_at(self, directory: int, position: int) -> bytes:
        name = self._recent.get(position) or self._older.get(position)
        last = b""
        while name is None:
            names = self._children_after(directory, last, _SEARCH_STEP)
            if not names:  # To guess would be to skip or repeat names in silence.
                raise OSError(errno.ESTALE, "the listing's place is lost")
            name = next((one for one in names if self.position_of(one) == position), None)
            last = names[-1]
        return name

    def _children_after(self, directory: int, last: bytes, count: int) -> list[bytes]:
        """The monitor sorts a directory for each batch, so a listing keeps all the names."""
        names = self._under_way.pop(directory, None)
        if names is None or not last:
            fd = self._volume.call(monitor.open_node, directory, DIRECTORY_FLAGS, 0)
            try:
                names = self._volume.query(_children, fd)
            finally:
                self._volume.call(monitor.close, fd)
        start = bisect_right(names, last)
        if start < len(names):
            self._under_way[directory] = names
            if len(self._under_way) > _LISTINGS_KEPT:
                del self._under_way[next(iter(self._under_way))]
        return names[start : start + count]


def _children(state: State, fd: int) -> list[bytes]:
    return [child.name for child in in_batches(partial(monitor.children, state, fd))]
