"""Advisory locks. They are the kernel's business under a mount, and so ours here.

A lock is held by a process (fcntl), by an open file (the OFD forms), or by an open file on
the whole of it (flock). The last kind never meets the other two.
"""

from collections.abc import Iterable
from fcntl import F_UNLCK, F_WRLCK
from typing import NamedTuple

PROCESS = 0
OPEN_FILE = 1
WHOLE_FILE = 2
END = 1 << 63


class Holder(NamedTuple):
    kind: int
    id: int


class Lock(NamedTuple):
    node: int
    holder: Holder
    mode: int
    start: int
    end: int

    def excludes(self, other: "Lock") -> bool:
        return (
            self.holder != other.holder
            and (self.holder.kind == WHOLE_FILE) == (other.holder.kind == WHOLE_FILE)
            and F_WRLCK in (self.mode, other.mode)
            and self.start < other.end
            and other.start < self.end
        )


class Locks:
    def __init__(self) -> None:
        self._held: dict[int, list[Lock]] = {}

    def obstacles(self, wanted: Lock) -> list[Lock]:
        if wanted.mode == F_UNLCK:
            return []
        return [lock for lock in self._held.get(wanted.node, ()) if lock.excludes(wanted)]

    def set(self, wanted: Lock) -> None:
        """Replaces whatever the holder has in the range. There must be no obstacle."""
        kept = []
        start, end = wanted.start, wanted.end
        for lock in self._held.pop(wanted.node, ()):
            if lock.holder != wanted.holder or lock.end < wanted.start or wanted.end < lock.start:
                kept.append(lock)
            elif lock.mode == wanted.mode:
                start, end = min(start, lock.start), max(end, lock.end)
            else:
                if lock.start < wanted.start:
                    kept.append(lock._replace(end=wanted.start))
                if wanted.end < lock.end:
                    kept.append(lock._replace(start=wanted.end))
        if wanted.mode != F_UNLCK:
            kept.append(wanted._replace(start=start, end=end))
        if kept:
            self._held[wanted.node] = sorted(kept, key=lambda lock: lock.start)

    def release(self, node: int, holder: Holder) -> None:
        if node in self._held:
            self.set(Lock(node, holder, F_UNLCK, 0, END))

    def release_all(self, holder: Holder) -> None:
        for node in list(self._held):
            self.release(node, holder)

    def would_deadlock(self, wanted: Lock, awaited: Iterable[Lock]) -> bool:
        """Whether waiting would close a ring of processes. As in Linux, only they count."""
        others = [lock for lock in awaited if lock.holder.kind == PROCESS]
        pending = [wanted] if wanted.holder.kind == PROCESS else []
        while pending:
            holders = {lock.holder for lock in self.obstacles(pending.pop())}
            if wanted.holder in holders:
                return True
            pending += [lock for lock in others if lock.holder in holders]
            others = [lock for lock in others if lock.holder not in holders]
        return False
