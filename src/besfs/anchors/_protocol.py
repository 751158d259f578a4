"""What a volume asks of its anchor. Its answers are believed."""

from typing import Protocol


class Anchor(Protocol):
    """One register of at most 256 bytes. Either method may raise `OSError`.

    Calls come one at a time, unless the body of its own class has `concurrent = True`. It may
    also have `close()`, called only if BesFS made it from a path or a URL.
    """

    def read(self) -> bytes | None:
        """The latest value, or None if there has never been one."""

    def swap(self, expected: bytes | None, new: bytes) -> bool:
        """Atomically and durably sets `new`, if the value is `expected` or already `new`.

        False means that the value is neither. `OSError` means that the outcome is
        unknown: the swap may have happened, and may still happen. The volume then
        repeats this same swap before it tries another, and never uses a value twice.
        """
