"""A volume's host and anchor, behind one error type.

Whatever they raise as `OSError` leaves here as `HostError`, so no errno of the host's
choosing reaches a caller. What the host returns is cut to the size asked for.
"""

import errno
from collections.abc import Callable
from contextlib import suppress

from .._errors import BusyError, FormatError, HostError, host_error
from ..anchors import Anchor
from ..hosts import Host, Profile, Space


class Backing:
    def __init__(self, host: Host, anchor: Anchor, owned: tuple[object, ...] = ()) -> None:
        self.host = host
        self.anchor = anchor
        self.profile: Profile = getattr(host, "profile", Profile())
        self.finish: Callable[[str], None] = getattr(host, "finish", lambda name: None)
        self.refresh: Callable[[], None] = getattr(host, "refresh", lambda: None)
        self._owned = owned

    def append(self, name: str, offset: int, data: bytes) -> None:
        try:
            self.host.append(name, offset, data)
        except OSError as error:
            raise host_error("write to the store", error) from error

    def read(self, name: str, offset: int, size: int) -> bytes:
        """Fewer than `size` bytes only if the file ends there, or is missing."""
        try:
            data = self.host.read(name, offset, size)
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
        try:
            self.host.sync(name)
        except OSError as error:
            raise host_error("sync the store", error) from error

    def delete(self, name: str) -> bool:
        try:
            self.host.delete(name)
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return True

    def list(self) -> dict[str, int]:
        try:
            return dict(self.host.list())
        except OSError as error:
            raise host_error("list the store", error) from error

    def space(self) -> Space | None:
        """None where the host has no limit, or does not say."""
        if hasattr(self.host, "space"):
            with suppress(OSError):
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
        try:
            return self.anchor.swap(expected or None, new)
        except OSError as error:
            raise host_error("update the anchor", error) from error
        except FormatError as error:  # It was whole when the volume was opened.
            raise HostError(errno.EIO, f"cannot update the anchor: {error}") from error

    def close(self) -> None:
        for part in self._owned:
            with suppress(OSError):
                getattr(part, "close", lambda: None)()
        self._owned = ()
