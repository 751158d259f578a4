"""The monitor's descriptors for the files in use.

The kernel opens and closes files without a word, and names them by node. It has checked the
caller's rights by then, so one descriptor serves everyone.
"""

import os

from .. import _monitor as monitor
from .._door import Door
from .._fs.arguments import as_flags

_MOST = 256


class Descriptors(dict[int, int]):
    """By node. One is opened when it is first asked for."""

    def __init__(self, volume: Door, read_only: bool) -> None:
        self._volume = volume
        self._flags = as_flags(os.O_RDONLY if read_only else os.O_RDWR)

    def __missing__(self, node: int) -> int:
        if len(self) >= _MOST:
            self.close(next(iter(self)))
        fd = self[node] = self._volume.call(monitor.open_node, node, self._flags, 0)
        return fd

    def close(self, node: int) -> None:
        self._volume.call(monitor.close, self[node])
        del self[node]
