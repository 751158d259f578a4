"""Which process may change a store through a host object."""

import errno
import os


class Owner:
    """The first process to write. It goes by the id, because C can fork and run no hook."""

    def __init__(self) -> None:
        self._pid: int | None = None

    def is_another(self) -> bool:
        return self._pid not in (None, os.getpid())

    def claim(self) -> None:
        pid = os.getpid()
        if self._pid not in (None, pid):
            raise OSError(errno.EIO, "a forked child cannot write through its parent's host")
        self._pid = pid
