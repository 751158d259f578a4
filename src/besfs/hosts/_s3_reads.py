"""Read-ahead over objects that never change.

How far a request reaches is earned by what was read just before, so a long sequential
read takes few requests and a random one fetches little more than it needs.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

_MOST_AHEAD = 8 << 20
_MOST_KEPT = 64 << 20
_MOST_EXTENTS = 256
_MOST_STREAMS = 8
_GROWTH = 4
_NEARBY = 8 << 10  # more than lies between the two copies of a record
_LONGEST_SKIP = 2 << 20
_WORTH_A_REQUEST = 256 << 10  # bytes that cost about as much time as asking again


class _Extent(NamedTuple):
    name: str
    start: int
    data: bytes
    total: int  # the object's size


class _Stream(NamedTuple):
    """The latest of a series of reads, each a little past the one before."""

    name: str
    start: int
    end: int
    total: int
    delivered: int

    def leads_to(self, name: str, offset: int) -> bool:
        skip = _NEARBY + min(2 * (self.delivered - (self.end - self.start)), _LONGEST_SKIP)
        if name == self.name:
            return self.start <= offset <= self.end + skip
        return self.total - self.end <= skip and offset <= min(skip, _WORTH_A_REQUEST)


class ReadAhead:
    def __init__(self, get: Callable[[str, int, int], tuple[bytes, int]]) -> None:
        self._get = get
        self._extents: deque[_Extent] = deque()  # most recently used first
        self._kept = 0
        self._streams: deque[_Stream] = deque(maxlen=_MOST_STREAMS)
        self._misses: deque[str] = deque(maxlen=128)

    def read(self, name: str, offset: int, size: int) -> bytes:
        delivered = self._continue_stream(name, offset)
        data, total = b"", offset + size
        while len(data) < size and offset + len(data) < total:
            at, rest = offset + len(data), size - len(data)
            extent = self._find(name, at) or self._fetch(name, at, rest, delivered)
            piece = extent.data[at - extent.start : at - extent.start + rest]
            total = extent.total
            if not piece:
                break
            data += piece
        end = offset + len(data)
        self._streams.appendleft(_Stream(name, offset, end, total, delivered + len(data)))
        return data

    def remember(self, name: str, data: bytes) -> None:
        self._keep(_Extent(name, 0, data, len(data)))

    def forget(self, name: str | None = None) -> None:
        """Drops what is kept of one object, or of all."""
        self._extents = deque(kept for kept in self._extents if name not in (None, kept.name))
        self._kept = sum(len(kept.data) for kept in self._extents)

    def _continue_stream(self, name: str, offset: int) -> int:
        """The bytes delivered so far in the series that this read continues."""
        for stream in self._streams:
            if stream.leads_to(name, offset):
                self._streams.remove(stream)
                again = max(0, stream.end - offset) if name == stream.name else 0
                return stream.delivered - again
        return 0

    def _find(self, name: str, offset: int) -> _Extent | None:
        for position, extent in enumerate(self._extents):
            if extent.name == name and extent.start <= offset:
                end = extent.start + len(extent.data)
                if offset < end or end >= extent.total:
                    del self._extents[position]
                    self._extents.appendleft(extent)
                    return extent
        return None

    def _fetch(self, name: str, offset: int, size: int, delivered: int) -> _Extent:
        # Twice a small read covers a record's second copy.
        ahead = max(min(size, _WORTH_A_REQUEST) + _NEARBY, min(_GROWTH * delivered, _MOST_AHEAD))
        start, length = offset, size + ahead
        self._misses.append(name)
        total = next((kept.total for kept in self._extents if kept.name == name), 0)
        # Small files read in any order keep missing in one object: take it whole.
        if offset < total and self._misses.count(name) >= max(8, total // _WORTH_A_REQUEST):
            self.forget(name)
            self._misses = deque((n for n in self._misses if n != name), self._misses.maxlen)
            start, length = 0, total
        extent = _Extent(name, start, *self._get(name, start, length))
        if 0 < len(extent.data) <= _MOST_KEPT // 2:
            self._keep(extent)
        return extent

    def _keep(self, extent: _Extent) -> None:
        self._extents.appendleft(extent)
        self._kept += len(extent.data)
        while self._kept > _MOST_KEPT or len(self._extents) > _MOST_EXTENTS:
            self._kept -= len(self._extents.pop().data)
