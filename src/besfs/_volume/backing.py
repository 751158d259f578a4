"""A volume's host and anchor, behind one error type.

Whatever they raise as `OSError` leaves here as `HostError`, so no errno of the host's
choosing reaches a caller. What the host returns is cut to the size asked for.
"""

import errno
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from time import monotonic

from .._errors import BusyError, FormatError, HostError, UnusableError, host_error
from ..anchors import Anchor
from ..hosts import Host, Profile, Space
from .deletions import DENIALS, Deletions
from .errands import Errands
from .pace import SLOW_READ, Pace
from .parts import Parts, join_parts, part_name
from .turns import is_concurrent, taking_turns

FORKED = (
    "this volume was opened before a fork, and a child must never use its parent's keys. "
    "Open the volume again in the child"
)
_FARTHEST = 1 << 62  # No file reaches this far, and the OS takes no offset much beyond it.


class Backing:
    def __init__(self, host: Host, anchor: Anchor, owned: tuple[object, ...] = ()) -> None:
        self.pace = Pace(host)
        self.errands = Errands()
        apart = self.errands if is_concurrent(host) else None
        turn = threading.RLock()  # one for both, since they may be one object underneath
        self.host = host = taking_turns(host, turn)
        self.anchor = taking_turns(anchor, turn)
        self.profile: Profile = getattr(host, "profile", Profile())
        self.refresh: Callable[[], None] = getattr(host, "refresh", lambda: None)
        self.parts: Parts = {}  # as of the last listing
        self.deletions = Deletions(host, apart)
        self.denies_writes = False  # as far as the last one showed
        self._owned = owned
        self._pid = os.getpid()

    def is_forked(self) -> bool:
        """A fork made behind Python's back runs no hook."""
        return os.getpid() != self._pid

    def require_unforked(self) -> None:
        if os.getpid() != self._pid:
            raise UnusableError(FORKED)

    def is_read_only(self) -> bool:
        try:
            return hasattr(self.host, "read_only") and bool(self.host.read_only())
        except OSError as error:
            raise host_error("open the store", error) from error

    def append(self, name: str, offset: int, data: bytes) -> None:
        self.require_unforked()
        try:
            self.host.append(name, offset, data)
        except OSError as error:
            raise self._refused_write(error) from error
        self.denies_writes = False
        self.deletions.note_write()

    def finish(self, name: str) -> None:
        self.require_unforked()
        if hasattr(self.host, "finish"):
            self.host.finish(name)

    def deliver(self, name: str) -> None:
        self.require_unforked()
        try:
            if hasattr(self.host, "deliver"):
                self.host.deliver(name)
        except OSError as error:
            raise self._refused_write(error) from error

    def _refused_write(self, error: OSError) -> HostError:
        self.denies_writes = error.errno in DENIALS
        return host_error("write to the store", error)

    def read(self, name: str, offset: int, size: int) -> bytes:
        """Fewer than `size` bytes only if the file ends there, or is missing."""
        if offset + size > _FARTHEST:
            return b""
        starts = self.parts.get(name)
        if starts is None:
            return self._read_file(name, offset, size)
        data = b""
        for start, end in pairwise([0, *starts, _FARTHEST]):
            if start <= offset + len(data) < end and len(data) < size:
                at = offset + len(data)
                data += self._read_file(part_name(name, start), at - start, size - len(data))
        return data

    def files_of(self, name: str) -> list[str]:
        return [part_name(name, start) for start in (0, *self.parts.get(name, ()))]

    def look_afresh(self) -> None:
        """A share may have shown an old view, and a backup may have a segment in parts."""
        self.refresh()
        with suppress(HostError):  # The read that follows will say what is wrong.
            self.list()

    def _read_file(self, name: str, offset: int, size: int) -> bytes:
        try:
            start = monotonic()
            data = self.host.read(name, offset, size)
            if (seconds := monotonic() - start) > SLOW_READ or self.pace.evidence:
                self.pace.note_read(seconds, size)
            if len(data) == size and type(data) is bytes:
                return data
            whole = bytearray(data)
            while data and len(whole) < size:
                data = self.host.read(name, offset + len(whole), size - len(whole))
                whole += data
            return bytes(whole[:size])
        except FileNotFoundError:
            return b""
        except OSError as error:
            raise host_error("read from the store", error) from error

    def sync(self, name: str) -> None:
        self.require_unforked()
        try:
            self.host.sync(name)
        except OSError as error:
            raise host_error("sync the store", error) from error

    def delete(self, name: str) -> bool:
        """Whether the host says that the file is gone."""
        self.require_unforked()
        return all(map(self.deletions.delete, reversed(self.files_of(name))))

    def is_being_deleted(self, name: str) -> bool:
        """Has that done in the background, where it may be. Once it is over, `delete` says how."""
        self.require_unforked()
        return name not in self.parts and self.deletions.is_under_way(name)

    def list(self) -> dict[str, int]:
        try:
            listing = dict(self.host.list())
        except OSError as error:
            raise host_error("list the store", error) from error
        self.parts.clear()
        self.parts.update(join_parts(listing))
        return listing

    def under(self, anchor: Anchor) -> "Backing":
        """The same store with another anchor, which it will close."""
        other = Backing(self.host, anchor, (anchor,))
        other.parts = self.parts
        return other

    def space(self) -> Space | None:
        """None where the host has no limit, or does not say."""
        if hasattr(self.host, "space"):
            with suppress(OSError):  # It only steers cleaning.
                space: Space = self.host.space()
                return space if space.total > 0 else None
        return None

    def lock(self) -> None:
        try:
            free = self.host.lock() if hasattr(self.host, "lock") else True
        except OSError as error:
            raise host_error("lock the store", error) from error
        if not free:
            raise BusyError(
                errno.EBUSY,
                "the volume is busy: another writer has it open. Close that one, or open read-only",
            )

    def read_anchor(self) -> bytes:
        try:
            return self.anchor.read() or b""
        except OSError as error:
            raise host_error("read the anchor", error) from error

    def swap_anchor(self, expected: bytes, new: bytes) -> bool:
        self.require_unforked()
        try:
            return self.anchor.swap(expected or None, new)
        except OSError as error:
            raise host_error("update the anchor", error) from error
        except FormatError as error:  # It was whole when the volume was opened.
            raise HostError(errno.EIO, f"cannot update the anchor: {error}") from error

    def close(self) -> None:
        if not self.is_forked():
            self.errands.close()
        for part in () if self.is_forked() else self._owned:
            with suppress(OSError):  # What matters was synced, and the sync reported on it.
                getattr(part, "close", lambda: None)()
        self._owned = ()
