"""What a volume asks of its anchor. Its answers are believed."""

from typing import Protocol


class LeaseDenied(Exception):
    """No lease can be had here, for the reason given. The writer goes on without."""


class Lease(Protocol):
    """Keeps a second writer out while the first lives. Nothing but lost work depends on it."""

    def take(self) -> str | None:
        """None once it is taken. Otherwise a live writer has it, and this says which, or is ""."""

    def close(self) -> None:
        """Gives it back, if it was taken."""


class Anchor(Protocol):
    """One register of at most 256 bytes. Either method may raise `OSError`.

    An anchor may also have `close()`, called only if BesFS made it from a path or a URL,
    `writer_lease() -> Lease`, called for a host that has `needs_lease`, and `whereabouts`,
    a string for messages.
    """

    def read(self) -> bytes | None:
        """The latest value, or None if there has never been one."""

    def swap(self, expected: bytes | None, new: bytes) -> bool:
        """Atomically and durably sets `new`, if the value is `expected` or already `new`.

        False means that the value is neither. `OSError` means that the outcome is
        unknown: the swap may have happened, and may still happen. The volume then
        repeats this same swap before it tries another, and never uses a value twice.
        """
