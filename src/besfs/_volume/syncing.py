"""A commit's syncs, made without the lock before the monitor asks for them.

The monitor is told that a segment is synced only if nothing has been appended to it since
before that sync began. It always hears of a failure, which a second sync might not show.
"""

from .._errors import HostError
from .backing import Backing
from .errands import Errand
from .names import segment_name


class EarlySync:
    def __init__(self, backing: Backing, segments: tuple[bytes, ...], commit: bytes) -> None:
        self.commit = commit  # its value for the anchor
        self.untouched = set(segments)
        self.errand = Errand(backing.errands, self._work)
        self._backing = backing
        self._names = list(map(segment_name, segments))
        self._refusal: HostError | None = None

    def refused_delivery(self) -> HostError | None:
        """That loses nothing, and no sync has followed it. A failed sync is not raised here."""
        self.errand.run()
        return self._refusal

    def covers(self, segment: bytes) -> bool:
        """Raises if any sync failed."""
        return self.errand.outcome() and segment in self.untouched

    def has_failed(self) -> bool:
        """Waits to know."""
        self.errand.run()
        return self.errand.error is not None

    def _work(self) -> bool:
        try:
            for name in () if self._backing.profile.append_after_sync else self._names:
                self._backing.deliver(name)
        except HostError as error:
            self._refusal = error
            return False
        for name in self._names:
            self._backing.sync(name)
        return True
