"""Directory listings, which go on from a position with no open handle.

The kernel caches listings and shares them among programs, so a position must mean the same
to all of them, whatever has changed since. It stands for a name, and means "after this one".
"""

import errno
import os
from bisect import bisect_right
from collections.abc import Iterator

from .. import _monitor as monitor
from .._door import Door
from .._fs.arguments import as_flags

_FLAGS = as_flags(os.O_RDONLY | os.O_DIRECTORY)
_DOTS = (b".", b"..")
_LOWEST = 1 << 61  # position of a name
_REMEMBERED = 1 << 16  # names, and up to as many again
_BATCH = 4096  # names
_LISTINGS_KEPT = 16


class Listings:
    def __init__(self, volume: Door) -> None:
        self._volume = volume
        self._recent: dict[int, bytes] = {}
        self._older: dict[int, bytes] = {}
        self._ahead: dict[int, tuple[bytes, list[bytes]]] = {}  # a name, and a batch after it

    def position_of(self, name: bytes) -> int:
        """Also remembers the name, which is all that is left of it once it is removed."""
        if len(self._recent) >= _REMEMBERED:
            self._older, self._recent = self._recent, {}
        position = _LOWEST + hash(name) % _LOWEST  # The hash has a secret key.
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
            names = self._children_after(directory, last, _BATCH) if position >= _LOWEST else []
            if not names:  # To guess would be to skip or repeat names in silence.
                raise OSError(errno.ESTALE, "the listing's place is lost")
            name = next((one for one in names if self.position_of(one) == position), None)
            last = names[-1]
        return name

    def _children_after(self, directory: int, last: bytes, count: int) -> list[bytes]:
        """Up to `count` names. The monitor is asked for more, and at every start."""
        start, names = self._ahead.pop(directory, (None, []))
        exhausted = len(names) == _BATCH and last >= names[-1]
        if start is None or not last or last < start or exhausted:
            start, names = last, self._children(directory, last)
        index = bisect_right(names, last)
        if index < len(names):
            self._ahead[directory] = start, names
            if len(self._ahead) > _LISTINGS_KEPT:
                del self._ahead[next(iter(self._ahead))]
        return names[index : index + count]

    def _children(self, directory: int, last: bytes) -> list[bytes]:
        fd = self._volume.call(monitor.open_node, directory, _FLAGS, 0)
        try:
            return [child.name for child in self._volume.query(monitor.children, fd, last, _BATCH)]
        finally:
            self._volume.call(monitor.close, fd)
