"""Compare-and-swap of a whole file, with no lock and no clock.

A lock that can be broken is not atomic, and one that cannot outlives a crash. Here a
contender writes a draft, deletes all other drafts, compares, and renames its draft over
the file. Of two that overlap, the later to list either deletes the other's draft, whose
rename then fails, or compares with what that rename put there.
"""

import errno
import os
import random
import time
from collections.abc import Callable
from contextlib import suppress

from .._disk import sync_directory, write_all

_jitter = random.SystemRandom()  # leaves the program's own generator alone
_COURTESY = 1.0  # seconds that a reader leaves a draft to land. Its owner can write another.

# It is given a test of whether, as yet, no rival has got as far as comparing.
Comparison = Callable[[Callable[[], bool]], bool]


class Drafts:
    def __init__(self, path: str, patience: float) -> None:
        self._path = path
        self._directory = os.path.realpath(path) + ".drafts"  # made at first need, and kept
        self._patience = patience

    def replace(self, content: bytes, is_expected: Comparison) -> bool:
        deadline, pause = time.monotonic() + self._patience, 0.002
        while is_expected(lambda: False):  # One that has already lost deletes nobody's draft.
            if self._try(content, is_expected):
                return True
            if time.monotonic() > deadline:
                raise OSError(errno.EIO, "other processes keep changing it")
            time.sleep(pause * _jitter.random())
            pause = min(2 * pause, 0.5)
        return False

    def have_replaced(self, fd: int) -> bool:
        """For one who wrote in place: if not, no draft that missed the write will ever land."""
        if not os.path.isdir(self._directory):
            return False
        self.revoke()
        return not os.path.samestat(os.fstat(fd), os.stat(self._path))

    def revoke(self, sparing: str = "") -> None:
        for name in self._names() - {sparing}:
            _remove(os.path.join(self._directory, name))

    def outlast(self) -> None:
        """Returns once the drafts that are there now have landed, or never will."""
        try:
            names, deadline = self._names(), time.monotonic() + _COURTESY
            while names and time.monotonic() < deadline:
                time.sleep(0.002)
                names &= self._names()
            for name in names:
                _remove(os.path.join(self._directory, name))
        except OSError as error:
            # A reader that may change nothing here builds on nothing that it reads.
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise

    def _try(self, content: bytes, is_expected: Comparison) -> bool:
        target, name = os.path.realpath(self._path), os.urandom(8).hex()
        draft = os.path.join(self._directory, name)
        with suppress(FileExistsError):  # Every contender uses the same one.
            os.mkdir(self._directory)
            if os.geteuid() == 0 and os.path.exists(target) and (owner := os.stat(target).st_uid):
                os.chown(self._directory, owner, -1, follow_symlinks=False)
        fd = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            try:
                _copy_access(target, fd)
                write_all(fd, content, 0)
                os.fsync(fd)
            finally:
                os.close(fd)
            self.revoke(sparing=name)
            if not is_expected(lambda: name in self._names()):
                return False
            os.rename(draft, target)
        except FileNotFoundError:  # A rival has deleted the draft.
            return False
        finally:
            _remove(draft)
        _sync_name(target)
        return True

    def _names(self) -> set[str]:
        try:
            return set(os.listdir(self._directory))
        except FileNotFoundError:
            return set()


def _sync_name(path: str) -> None:
    """Gramine ignores a directory's sync. On ext4 the file's own saves a rename too."""
    sync_directory(os.path.dirname(path))
    fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def _remove(draft: str) -> None:
    with suppress(FileNotFoundError):  # It has been renamed or deleted, so it can land no more.
        os.unlink(draft)


def _copy_access(path: str, fd: int) -> None:
    """Or one command run as root would lock the file's owner out."""
    if os.path.exists(path):
        old, new = os.stat(path), os.fstat(fd)
        owner = old.st_uid if os.geteuid() == 0 else new.st_uid
        if (owner, old.st_gid) != (new.st_uid, new.st_gid):
            with suppress(PermissionError):  # The group is none of ours, and the value is safe.
                os.fchown(fd, owner, old.st_gid)
        if old.st_mode != new.st_mode:
            os.fchmod(fd, old.st_mode & 0o777)
