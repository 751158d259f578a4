"""Swaps in place, with no lock.

Whoever renames a file into place may claim it, and nobody else ever writes a slot of that
file. A rival replaces it, so what a paused claimant writes later goes to a file with no name.

A draft that was compared before a write in place can still land after it. So the write
counts only once the drafts of that time are gone and the file still has its name. The
claimant, a reader or a rival may be the first to see that. A rival goes on to replace the
file, and so leaves a receipt in it, by which the claimant knows that its write counted.
"""

import os
import weakref
from collections.abc import Callable

from .._disk import open_or_explain, write_all
from ._drafts import Drafts
from ._image import FILE_SIZE, Image, read_data

_MOST_SWAPS = 4095  # under one claim, since each has a byte for its receipt

# Not in the object, which may be copied. The id is there because C can fork and run no hook.
_held: "weakref.WeakKeyDictionary[Claim, tuple[int, Image]]" = weakref.WeakKeyDictionary()
os.register_at_fork(after_in_child=_held.clear)


class Claim:
    def __init__(self, path: str, drafts: Drafts) -> None:
        self._path = path
        self._drafts = drafts

    def hold(self, image: Image) -> None:
        """It is that of a file which this object has put in place, and is synced."""
        _held[self] = os.getpid(), image

    def swap(self, expected: bytes | None, new: bytes) -> bool:
        """False if it took no effect. Then, or after an error, the claim is gone."""
        pid, image = _held.pop(self, (0, None))  # Until it is back, other threads are rivals.
        if not image or pid != os.getpid() or image.value != expected or image.count == _MOST_SWAPS:
            return False
        try:
            fd = open_or_explain(self._path, os.O_RDWR | os.O_NONBLOCK)
        except FileNotFoundError:
            return False
        try:
            if read_data(fd) != image.data:
                return False
            image = image.write(fd, image.count + 1, new)
            self._drafts.revoke()
            if self._data_by_name() != image.data:
                return os.pread(fd, 1, FILE_SIZE + image.count) == b"\1"
        finally:
            os.close(fd)
        _held[self] = pid, image
        return True

    def _data_by_name(self) -> bytes:
        """It tells files apart where inode numbers are made up."""
        fd = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            return read_data(fd)
        finally:
            os.close(fd)


def may_be_undone(image: Image) -> bool:
    return bool(image.claim) and 0 < image.count <= _MOST_SWAPS


def leave_receipt(fd: int, image: Image, is_unrivalled: Callable[[], bool]) -> None:
    """It needs no sync: only a claimant that is still running reads it."""
    if may_be_undone(image) and is_unrivalled():
        write_all(fd, b"\1", FILE_SIZE + image.count)
