"""The writer's lease beside an anchor file: a lock, which ends with its process."""

import errno
import fcntl
import os
import weakref
from contextlib import suppress

from ._protocol import LeaseDenied

_DENIALS = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOSPC, errno.EDQUOT)
_TRIES = 16
_FLAGS = os.O_NOFOLLOW | os.O_NONBLOCK

_held: "weakref.WeakSet[FileLease]" = weakref.WeakSet()


class FileLease:
    def __init__(self, anchor: str, holder: str) -> None:
        self._path = os.path.realpath(anchor) + ".lease"
        self._holder = holder
        self._fd: int | None = None

    def take(self) -> str | None:
        tries = 0
        while self._fd is None:
            try:
                fd = self._open()
            except FileNotFoundError:
                return None  # There is no anchor either, and so no writer.
            except OSError as error:
                if error.errno in _DENIALS:
                    raise LeaseDenied(f"{self._path} cannot be made: {error.strerror}") from error
                raise
            try:
                try:
                    fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    return os.read(fd, 256).decode(errors="replace")
                except OSError:
                    return None  # With no locks, the anchor fences.
                # Its holder may just have removed it. But some systems make up inode numbers.
                if self._is_at_its_name(fd) or (tries := tries + 1) == _TRIES:
                    self._fd = fd
                    _held.add(self)
            finally:
                if self._fd != fd:
                    os.close(fd)
        with suppress(OSError):  # Only the name in another's refusal is lost.
            os.ftruncate(self._fd, 0)
            os.pwrite(self._fd, self._holder.encode(errors="replace"), 0)
        return None

    def close(self) -> None:
        if self._fd is not None:
            with suppress(OSError):  # A file that stays locks nobody out.
                if self._is_at_its_name(self._fd):
                    os.unlink(self._path)
            with suppress(OSError):  # Failing this, its last close frees it.
                fcntl.flock(self._fd, fcntl.LOCK_UN)  # A child may share it until its exec.
        self._drop()

    def _open(self) -> int:
        try:
            return os.open(self._path, _FLAGS | os.O_RDWR | os.O_CREAT, 0o644)
        except PermissionError:
            if not os.path.exists(self._path):
                raise
            return os.open(self._path, _FLAGS | os.O_RDONLY)  # It is of a command run under sudo.

    def _is_at_its_name(self, fd: int) -> bool:
        try:
            return os.path.samestat(os.fstat(fd), os.stat(self._path))
        except FileNotFoundError:
            return False

    def _drop(self) -> None:
        fd, self._fd = self._fd, None
        if fd is not None:
            os.close(fd)


def _drop_inherited() -> None:
    """Otherwise a child that outlives a crashed writer would keep its lease."""
    for lease in list(_held):
        lease._drop()


os.register_at_fork(after_in_child=_drop_inherited)
