"""Copying as `cp -a` does, between `os` and `fs.os` in either direction.

Every step is relative to an open directory and follows no link, so nothing lands
outside the destination. A file that is replaced stays until its copy is whole.
"""

import errno
import os
import posixpath
import stat
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from .._errors import BesfsError, HostError, IntegrityError

BLOCK = 1 << 20
_DIRECTORY = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW


class Spot(NamedTuple):
    """A name in an open directory, and how to speak of it."""

    directory: int | None
    name: str
    shown: str

    def child(self, fd: int, name: str) -> "Spot":
        return Spot(fd, name, posixpath.join(self.shown, name))


def write_fully(system: Any, fd: int, data: bytes) -> None:
    while data:
        data = data[system.write(fd, data) :]


def _refusal(code: int, spot: Spot, reason: str = "") -> OSError:
    return OSError(code, reason or os.strerror(code), spot.shown)


class Copier:
    def __init__(
        self,
        source: Any,
        target: Any,
        advance: Callable[[int], None],
        report: Callable[[str, Exception], None],
        salvage: bool = False,
        avoid: os.stat_result | None = None,
    ) -> None:
        """`report` hears of each entry that is left out. The directory `avoid` is one."""
        self._source = source
        self._target = target
        self._advance = advance
        self._report = report
        self._salvage = salvage
        self._avoid = avoid
        self._copied: dict[tuple[int, int], str] = {}

    def copy(self, origin: Spot, destination: Spot) -> None:
        # A stack of generators, since a tree may be deeper than Python can recurse.
        stack = [(origin, self._entry(origin, destination))]
        try:
            while stack:
                spot, steps = stack[-1]
                try:
                    child, copy = next(steps)
                    stack.append((child, self._entry(child, copy)))
                except StopIteration:
                    stack.pop()
                except (OSError, IntegrityError) as error:
                    survivable = self._salvage and isinstance(error, IntegrityError | HostError)
                    if isinstance(error, BesfsError) and not survivable:
                        raise
                    self._report(spot.shown, error)
                    stack.pop()
        finally:
            for _, steps in reversed(stack):
                with suppress(OSError, BesfsError):
                    steps.close()

    def replace(self, destination: Spot, make: Callable[[Spot], None]) -> None:
        """Has `make` create the entry, beside the old one if there is one."""
        system, at = self._target, destination.directory
        old = self._find(destination)
        if old is not None and stat.S_ISDIR(old.st_mode):
            raise _refusal(errno.EISDIR, destination, "a directory cannot be overwritten")
        draft = destination
        if old is not None:
            name = posixpath.join(posixpath.dirname(draft.name), f".besfs-{os.urandom(8).hex()}")
            draft = draft._replace(name=name)
        try:
            make(draft)
            if draft is not destination:
                system.rename(draft.name, destination.name, src_dir_fd=at, dst_dir_fd=at)
        except BaseException as error:
            if not isinstance(error, FileExistsError):
                with suppress(OSError, BesfsError):
                    system.unlink(draft.name, dir_fd=at)
            if isinstance(error, OSError) and error.filename == draft.name:
                error.filename = destination.shown
            raise

    def _find(self, spot: Spot) -> os.stat_result | None:
        try:
            found: os.stat_result = self._target.lstat(spot.name, dir_fd=spot.directory)
        except FileNotFoundError:
            return None
        return found

    def _entry(self, origin: Spot, destination: Spot) -> Generator[tuple[Spot, Spot], None, None]:
        found = self._source.lstat(origin.name, dir_fd=origin.directory)
        if stat.S_ISDIR(found.st_mode):
            yield from self._directory(origin, destination, found)
            return
        identity = found.st_dev, found.st_ino
        self.replace(destination, lambda draft: self._leaf(origin, draft, found))
        if found.st_nlink > 1:
            self._copied.setdefault(identity, destination.shown)

    def _directory(
        self, origin: Spot, destination: Spot, found: os.stat_result
    ) -> Iterator[tuple[Spot, Spot]]:
        if self._avoid is not None and posixpath.samestat(found, self._avoid):
            raise _refusal(errno.EINVAL, origin, "a store cannot be copied into itself")
        with ExitStack() as held:
            inside = self._source.open(origin.name, _DIRECTORY, dir_fd=origin.directory)
            held.callback(self._source.close, inside)
            names = sorted(self._source.listdir(inside))
            old = self._find(destination)
            if old is None:
                try:
                    self._target.mkdir(destination.name, 0o700, dir_fd=destination.directory)
                except FileNotFoundError:
                    raise _refusal(errno.ENOENT, destination) from None
            elif not stat.S_ISDIR(old.st_mode):
                raise _refusal(errno.ENOTDIR, destination, "only a directory can take a directory")
            copy = self._target.open(destination.name, _DIRECTORY, dir_fd=destination.directory)
            held.callback(self._target.close, copy)
            if old is not None and old.st_mode & 0o700 != 0o700:
                self._target.chmod(copy, stat.S_IMODE(old.st_mode) | 0o700)
            for name in names:
                yield origin.child(inside, name), destination.child(copy, name)
            self._copy_attributes(inside, copy, found)

    def _leaf(self, origin: Spot, draft: Spot, found: os.stat_result) -> None:
        system, at = self._target, draft.directory
        if first := self._copied.get((found.st_dev, found.st_ino)):
            with suppress(OSError):  # Where there are no hard links, a second copy will do.
                system.link(first, draft.name, dst_dir_fd=at, follow_symlinks=False)
                return
        if stat.S_ISREG(found.st_mode):
            return self._file(origin, draft, found)
        is_link = stat.S_ISLNK(found.st_mode)
        if is_link:
            text = self._source.readlink(origin.name, dir_fd=origin.directory)
            system.symlink(text, draft.name, dir_fd=at)
        else:
            system.mknod(draft.name, stat.S_IFMT(found.st_mode), found.st_rdev, dir_fd=at)
        with suppress(PermissionError):
            system.chown(draft.name, found.st_uid, found.st_gid, dir_fd=at, follow_symlinks=False)
        if not is_link:
            system.chmod(draft.name, stat.S_IMODE(found.st_mode), dir_fd=at)
        times = found.st_atime_ns, found.st_mtime_ns
        system.utime(draft.name, ns=times, dir_fd=at, follow_symlinks=False)

    def _file(self, origin: Spot, draft: Spot, found: os.stat_result) -> None:
        with ExitStack() as held:
            flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
            fd = self._source.open(origin.name, flags, dir_fd=origin.directory)
            held.callback(self._source.close, fd)
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            copy = self._target.open(draft.name, flags, 0o600, dir_fd=draft.directory)
            held.callback(self._target.close, copy)
            if found.st_size > BLOCK and found.st_blocks * 512 < found.st_size:
                self._copy_sparse(fd, copy, found.st_size)
            else:
                self.pour(fd, copy)
            self._copy_attributes(fd, copy, found)

    def pour(self, fd: int, copy: int) -> None:
        while data := self._source.read(fd, BLOCK):
            write_fully(self._target, copy, data)
            self._advance(len(data))

    def _copy_sparse(self, fd: int, copy: int, size: int) -> None:
        end = 0
        while end < size:
            try:
                start = self._source.lseek(fd, end, os.SEEK_DATA)
            except OSError as error:
                if error.errno != errno.ENXIO:
                    raise
                break
            self._advance(start - end)
            end = self._source.lseek(fd, start, os.SEEK_HOLE)
            self._target.lseek(copy, start, os.SEEK_SET)
            for offset in range(start, end, BLOCK):
                data = self._source.pread(fd, min(BLOCK, end - offset), offset)
                write_fully(self._target, copy, data)
                self._advance(len(data))
        self._target.ftruncate(copy, max(size, end))

    def _copy_attributes(self, fd: int, copy: int, found: os.stat_result) -> None:
        mode = stat.S_IMODE(found.st_mode)
        try:
            self._target.chown(copy, found.st_uid, found.st_gid)
        except OSError as error:
            _unless_unsupported(error)
            if not stat.S_ISDIR(found.st_mode):  # or it would run as the wrong user
                mode &= ~(stat.S_ISUID | stat.S_ISGID)
        try:
            names = self._source.listxattr(fd)
        except OSError as error:
            _unless_unsupported(error)
            names = []
        for name in names:
            try:
                self._target.setxattr(copy, name, self._source.getxattr(fd, name))
            except OSError as error:
                _unless_unsupported(error)
        self._target.chmod(copy, mode)
        self._target.utime(copy, ns=(found.st_atime_ns, found.st_mtime_ns))


def _unless_unsupported(error: OSError) -> None:
    """Like `cp -a`, passes over an owner or an attribute that cannot be kept there."""
    if error.errno not in (errno.EPERM, errno.EACCES, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
        raise error
