"""An anchor in this process's memory."""

import threading


class MemoryAnchor:
    """For tests, and for volumes that need not outlive the process."""

    concurrent = True

    def __init__(self, value: bytes | None = None) -> None:
        self.value = value
        self._lock = threading.Lock()

    def read(self) -> bytes | None:
        return self.value

    def swap(self, expected: bytes | None, new: bytes) -> bool:
        with self._lock:
            if self.value not in (expected, new):
                return False
            self.value = new
            return True
