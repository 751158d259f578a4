"""The audit's own folders: made and removed on a file system that may be lying.

Each step is tried several times and checked by another, since one answer proves nothing.
"""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from .confined import Confined, opened

_TRIES = 8
_DEEPEST = 40  # deeper than any sequence goes, in case a directory claims to hold itself


class Folder:
    """A new private directory with a random name. `close` removes it."""

    def __init__(self, parent: int, prefix: str = "") -> None:
        self._parent = parent
        self.hints: set[str] = set()  # names to remove even if no listing shows them
        for remaining in reversed(range(_TRIES)):
            self.name = prefix + secrets.token_hex(6)
            try:
                os.mkdir(self.name, 0o700, dir_fd=parent)
                self.fd = os.open(self.name, os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=parent)
                return
            except BaseException as error:
                with suppress(OSError):
                    os.rmdir(self.name, dir_fd=parent)
                if not remaining or not isinstance(error, OSError):
                    raise

    def drop_inheritance(self) -> None:
        """A default ACL from the parent would change the modes of new files."""
        with suppress(OSError):
            os.removexattr(self.fd, "system.posix_acl_default")
        with suppress(OSError):
            os.fchmod(self.fd, 0o700)

    def close(self) -> bool:
        """Whether the folder is gone."""
        with suppress(OSError):
            os.close(self.fd)
        for attempt in range(_TRIES):
            with suppress(OSError):
                _remove_directory(self._parent, self.name, self.hints if attempt else set(), 0)
            if _is_missing(self._parent, self.name) and _is_missing(self._parent, self.name):
                return True
        return False


def open_parent(path: str) -> int:
    for _ in range(_TRIES):
        with suppress(OSError):
            return os.open(path, os.O_PATH | os.O_DIRECTORY)
    return os.open(path, os.O_PATH | os.O_DIRECTORY)


@contextmanager
def usual_umask() -> Iterator[None]:
    before = os.umask(0o022)
    try:
        yield
    finally:
        os.umask(before)


def _is_missing(directory: int, name: str) -> bool:
    try:
        os.lstat(name, dir_fd=directory)
    except OSError as error:
        return error.errno == errno.ENOENT
    return False


def _remove_directory(parent: int, name: str, hints: set[str], depth: int) -> None:
    with opened(name, os.O_PATH | os.O_DIRECTORY, parent) as fd:
        with suppress(OSError):
            os.chmod(f"/proc/self/fd/{fd}", 0o700)
        children = set(hints)
        with suppress(OSError):
            children.update(Confined(fd).listdir("."))
        for child in children:
            if "/" in child or child in ("", ".", ".."):
                continue
            try:
                os.unlink(child, dir_fd=fd)
            except OSError as error:
                if error.errno != errno.ENOENT and depth < _DEEPEST:
                    with suppress(OSError):
                        _remove_directory(fd, child, hints, depth + 1)
    os.rmdir(name, dir_fd=parent)
