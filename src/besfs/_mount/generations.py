"""Telling a node from an earlier one that had its id.

A file handle, such as NFS gives out, is an id and a generation. A crash gives back the ids
that no commit holds, so each mount draws a generation for the nodes that it makes. The
range of their ids is noted in an attribute of the root. No commit has the note without
the nodes, so an id that was given back is in no range.
"""

import os
from bisect import bisect_right
from contextlib import suppress
from struct import Struct

from .. import _monitor as monitor
from .._door import Door, NoRoom, Refusal, State
from .protocol import ROOT

ATTRIBUTE = b"trusted.besfs.generations"
_RANGE = Struct("<QQI")  # first id, last id, generation
_MOST_RANGES = 128  # Every change of the root writes them out again.


class Generations:
    def __init__(self, volume: Door) -> None:
        self._volume = volume
        noted = volume.query(_read)
        self._ranges = sorted(_RANGE.iter_unpack(b"" if len(noted) % _RANGE.size else noted))
        self._firsts = [first for first, _, _ in self._ranges]
        self._earlier = b""
        self._own = int.from_bytes(os.urandom(4)) or 1
        self._own_first = 1 << 64

    def of(self, node: int) -> int:
        if node >= self._own_first:
            return self._own
        if index := bisect_right(self._firsts, node):
            _, last, generation = self._ranges[index - 1]
            if ROOT < node <= last:
                return int(generation)
        return 0

    def note(self, node: int) -> None:
        """For each node that this mount has made."""
        if node < self._own_first:
            self._own_first = node
            kept = [one for one in self._ranges if one[1] < node][1 - _MOST_RANGES :]
            self._earlier = b"".join(_RANGE.pack(*one) for one in kept)
        self._volume.call(_write, self._earlier + _RANGE.pack(self._own_first, node, self._own))


def _read(state: State) -> bytes:
    noted = ATTRIBUTE in monitor.listxattr(state, ROOT)
    return monitor.getxattr(state, ROOT, ATTRIBUTE) if noted else b""


def _write(state: State, ranges: bytes) -> None:
    with suppress(Refusal, NoRoom):  # With no note, handles only go stale at the next mount.
        monitor.setxattr(state, ROOT, ATTRIBUTE, ranges, 0, monitor.stat(state, ROOT).ctime)
