"""A file of a directory store, from its first append until it is closed.

A write error may be reported only once, at a sync or at any close. So the file stays open
until it is synced, and whatever reports an error, every later sync fails.
"""

import _thread
import errno
import os
import threading
from collections.abc import Callable
from contextlib import suppress

from .._disk import write_all
from ._linux import Medium, look_at

_PADDING = 256 << 10


class GrowingFile:
    def __init__(self, directory: int, name: str, medium: Medium) -> None:
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_NOFOLLOW
        self.fd = os.open(name, flags, 0o666, dir_fd=directory)
        self.error: OSError | None = None
        self.is_writing_back = False
        self._directory = directory
        self._name = name
        self._medium = medium
        self._end = 0  # of all that was appended, which no truncation cuts
        self._zeros_end = 0
        self._on_its_way = 0  # the end of what a sync or a write-back has begun on
        self._syncing = threading.RLock()  # A sync may run beside an append, but not a close.
        # Counts of appends: all that have ended, and those before the last sync began and ended.
        self._appends = self._before_sync = self._synced = 0

    @property
    def unsynced(self) -> bool:
        return self._synced != self._appends

    def append(self, offset: int, data: bytes, is_roomy: Callable[[], bool]) -> None:
        follows_sync = offset > 0 and self._before_sync == self._appends
        try:
            write_all(self.fd, data, offset)
        except OSError:
            self._cut()  # On a full disk the part that fitted is room wasted.
            raise
        else:
            self._end = max(self._end, offset + len(data))
        finally:
            self._appends += 1
        if self._medium is Medium.FUSE:
            self._collect_errors()
        elif self._medium is Medium.LOCAL_DISK and follows_sync and self._end >= self._zeros_end:
            if (self._zeros_end or len(data) < _PADDING // 16) and is_roomy():
                self._pad()

    def sync(self) -> None:
        """Leaves a failure in `error`."""
        with self._syncing:
            if self.unsynced:
                self._before_sync, end = self._appends, self._end
                self._on_its_way = end
                try:
                    os.fdatasync(self.fd)
                    self._require_kept(end)
                except OSError as error:
                    self.error = error
                self._synced = self._before_sync

    def is_at_its_name(self) -> bool:
        return look_at(self.fd).inode == look_at(self._directory, self._name).inode

    def unpad(self) -> None:
        if self._end < self._zeros_end:
            self._cut()

    def start_write_back(self) -> None:
        """Of what no sync has begun on. The hint would push the rest out of the cache."""
        if self._end == self._on_its_way:
            return
        span, self._on_its_way = (self._on_its_way, self._end - self._on_its_way), self._end
        self.is_writing_back = True
        try:  # Starting and freeing a `threading.Thread` can each swallow a KeyboardInterrupt.
            _thread.start_new_thread(self._write_back, span)
        except RuntimeError:  # With no thread to spare, the sync does the work.
            self.is_writing_back = False

    def close(self) -> None:
        self.unpad()
        with self._syncing:
            fd, self.fd = self.fd, -1
            try:
                os.close(fd)
            except OSError as error:
                self.error = error

    def _write_back(self, offset: int, size: int) -> None:
        with self._syncing:
            if self.fd >= 0 and self._medium is Medium.LOCAL_DISK:
                with suppress(OSError):  # Unlike a sync or a close, this consumes no write error.
                    os.posix_fadvise(self.fd, offset, size, os.POSIX_FADV_DONTNEED)
            elif self.fd >= 0:  # It may take no hint.
                self.sync()
            self.is_writing_back = False

    def _collect_errors(self) -> None:
        """Now, because sshfs would tell the next child of this process to close the file."""
        try:
            copy = os.dup(self.fd)
        except OSError:
            return  # The sync asks again.
        try:
            os.close(copy)
        except OSError as error:
            self.error = error

    def _require_kept(self, end: int) -> None:
        """A sync can succeed on a file that has lost its end, or its name."""
        held = look_at(self.fd)
        if held.size < end:
            raise OSError(errno.EIO, "the end of a file did not reach it")
        if self._medium is Medium.LOCAL_DISK or not held.links:  # Shares may renumber files.
            # A later writer may delete it, and then the anchor refuses the commit.
            with suppress(FileNotFoundError):
                if held.inode != look_at(self._directory, self._name).inode:
                    raise OSError(errno.EIO, "another program replaced a file being written")

    def _pad(self) -> None:
        """Writes zeros ahead of small commits, so that their syncs need not record a new size."""
        self._zeros_end = self._end + _PADDING
        with suppress(OSError):  # The zeros hold no data.
            os.pwrite(self.fd, bytes(_PADDING), self._end)

    def _cut(self) -> None:
        self._zeros_end = 0
        with suppress(OSError):  # What stays, here or after a crash, is only dead space.
            os.ftruncate(self.fd, self._end)
