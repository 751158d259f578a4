"""An anchor in a file, on a disk that is trusted.

The file has two slots, a block apart. A swap overwrites the older one in place, so it
costs one sync, needs no free space, and leaves the newer one whole if it is torn. Where
there is no `flock`, a process first replaces the whole file with one that it has claimed.
"""

import errno
import fcntl
import os
import time
from collections.abc import Callable

from .._disk import absolute, make_directories, open_or_explain, sync_directory, write_all
from .._holders import this_process
from ._claims import Claim, leave_receipt, may_be_undone
from ._drafts import Drafts
from ._file_lease import FileLease
from ._image import Image, first_image, read_data, read_image

_PATIENCE = 30.0  # seconds that another process may take over one swap
_NO_LOCKS = (errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOLCK, errno.EINVAL)


class FileAnchor:
    concurrent = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = self.whereabouts = absolute(os.fspath(path))
        self._drafts = Drafts(self.path, _PATIENCE)
        self._claim = Claim(self.path, self._drafts)
        self._synced: bytes | None = None  # the last value known to be on the disk
        self._left: Image | None = None  # by the last swap under a lock, which spares parsing

    def read(self) -> bytes | None:
        image = self._image()
        while image and may_be_undone(image):
            self._drafts.outlast()
            seen, image = image, self._image()
            if image and image.claim == seen.claim:
                return seen.value
        return image.value if image else None

    def swap(self, expected: bytes | None, new: bytes) -> bool:
        if self._claim.swap(expected, new):
            return True
        if expected is None and self._create(new):
            self._synced = new
            return True
        while (fd := self._open(os.O_RDWR)) is not None:
            try:
                if not _flock(fd):
                    return self._swap_by_rename(expected, first_image(new, claimed=True))
                try:
                    image = self._left
                    if not image or read_data(fd) != image.data:
                        image = read_image(fd, self.path)
                    if image.claim:  # Its claimant knows nothing of our lock.
                        return self._swap_by_rename(expected, first_image(new))
                    swapped = self._swap_locked(fd, image, expected, new)
                    if not self._drafts.have_replaced(fd):
                        return swapped
                finally:
                    fcntl.flock(fd, fcntl.LOCK_UN)  # A child forked meanwhile shares the lock.
            finally:
                os.close(fd)
        return False

    def writer_lease(self) -> FileLease:
        return FileLease(self.path, this_process())

    def _open(self, access: int) -> int | None:
        try:
            return open_or_explain(self.path, access | os.O_NONBLOCK)
        except FileNotFoundError:
            return None

    def _image(self) -> Image | None:
        if (fd := self._open(os.O_RDONLY)) is None:
            return None
        try:
            return read_image(fd, self.path)
        finally:
            os.close(fd)

    def _swap_by_rename(self, expected: bytes | None, new: Image) -> bool:
        def is_expected(is_unrivalled: Callable[[], bool]) -> bool:
            if (fd := self._open(os.O_RDWR)) is None:
                return expected is None
            try:
                image = read_image(fd, self.path)
                leave_receipt(fd, image, is_unrivalled)
                return image.value in (expected, new.value)
            finally:
                os.close(fd)

        swapped = self._drafts.replace(new.whole_file, is_expected)
        if swapped and new.claim:
            self._claim.hold(new)
        return swapped

    def _swap_locked(self, fd: int, image: Image, expected: bytes | None, new: bytes) -> bool:
        if image.value not in (expected, new):
            return False
        if image.value not in (self._synced, new):
            # Its writer may have died before the sync. Then the slot about to be
            # overwritten is the only one on the disk.
            os.fdatasync(fd)
        if image.count == 0 and image.value != self._synced:
            sync_directory(os.path.dirname(self.path))
        # `new` may be there only in the cache, after a failed sync: write it again.
        self._left = image.write(fd, image.count + (image.value != new), new)
        self._synced = new
        return True

    def _create(self, value: bytes) -> bool:
        """The file appears whole or not at all, and never replaces another."""
        if os.path.lexists(self.path):
            return False
        directory = os.path.dirname(self.path)
        make_directories(directory)
        draft = os.path.join(directory, f".besfs-{os.urandom(8).hex()}")
        fd = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            try:
                write_all(fd, first_image(value).whole_file, 0)
                os.fsync(fd)
            finally:
                os.close(fd)
            try:
                os.link(draft, self.path)
            except FileExistsError:
                return False
            except OSError:  # no hard links here
                return self._swap_by_rename(None, first_image(value))
        finally:
            os.unlink(draft)
        sync_directory(directory)
        return True


def _flock(fd: int) -> bool:
    """False where the file system has no locks."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, InterruptedError):
            time.sleep(0.002)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            return False
        else:
            return True
    raise OSError(errno.EIO, "another process keeps it locked")
