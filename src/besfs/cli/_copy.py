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
from itertools import chain, islice
from typing import Any, NamedTuple

from .._errors import BesfsError, HostError, IntegrityError
from ._access import Access
from ._attributes import Node, copy_attributes, drop_inherited_acls

BLOCK = 1 << 20
_NAMES_AT_ONCE = 2048
_DIRECTORY = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW


class Spot(NamedTuple):
    """A name in an open directory, and how to speak of it."""

    directory: int | None
    name: str
    shown: str

    def child(self, fd: int, name: str) -> "Spot":
        return Spot(fd, name, posixpath.join(self.shown, name))

    def node(self, system: Any, fd: int | None = None) -> Node:
        return Node(system, self.shown, self.name if fd is None else fd, self.directory)


def write_fully(system: Any, fd: int, data: bytes) -> None:
    while data:
        data = data[system.write(fd, data) :]


def names_in(system: Any, directory: int | str) -> Iterator[str]:
    """A sorted batch at a time. The first is read at once, so that a refusal comes here."""
    entries = system.scandir(directory)

    def batch() -> list[str]:
        return sorted(entry.name for entry in islice(entries, _NAMES_AT_ONCE))

    def rest() -> Iterator[str]:
        with entries:
            while names := batch():
                yield from names

    first = batch()
    return chain(first, rest()) if len(first) == _NAMES_AT_ONCE else iter(first)


def _refusal(code: int, spot: Spot, reason: str = "") -> OSError:
    return OSError(code, reason or os.strerror(code), spot.shown)


class Copier:
    def __init__(
        self,
        source: Any,
        target: Any,
        advance: Callable[[int], None],
        report: Callable[[str, Exception], None],
        warn: Callable[[str, str], None],
        salvage: bool = False,
        avoid: os.stat_result | None = None,
    ) -> None:
        """`report` hears of each entry that is left out. The directory `avoid` is one.

        `warn` hears of each that is copied, but not with the access or the times it had.
        """
        self._source = source
        self._target = target
        self._advance = advance
        self._report = report
        self._warn = warn
        self._salvage = salvage
        self._avoid = avoid
        self._copied: dict[tuple[int, int], str] = {}
        self._copies: dict[str, tuple[int, int]] = {}  # the reverse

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
            if old is not None:
                if not stat.S_ISLNK(old.st_mode):
                    self._compare(destination.node(system).access(old), draft.node(system))
                system.rename(draft.name, destination.name, src_dir_fd=at, dst_dir_fd=at)
        except BaseException as error:
            if not isinstance(error, FileExistsError):
                with suppress(OSError, BesfsError):
                    system.unlink(draft.name, dir_fd=at)
            if isinstance(error, OSError) and error.filename == draft.name:
                error.filename = destination.shown
            raise

    def _compare(self, old: Access, node: Node) -> None:
        found = node.call("stat")
        if not stat.S_ISLNK(found.st_mode) and (new := node.access(found)).exceeds(old):
            self._warn(node.shown, f"it lets in more than before: it had {old}, and has {new}")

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
        path = posixpath.normpath(destination.shown)
        if path in self._copies:  # A later source has overwritten it, so it is not to be linked.
            del self._copied[self._copies.pop(path)]
        if found.st_nlink > 1 and identity not in self._copied:
            self._copied[identity], self._copies[path] = destination.shown, identity

    def _directory(
        self, origin: Spot, destination: Spot, found: os.stat_result
    ) -> Iterator[tuple[Spot, Spot]]:
        if self._avoid is not None and posixpath.samestat(found, self._avoid):
            raise _refusal(errno.EINVAL, origin, "a store cannot be copied into itself")
        with ExitStack() as held:
            inside = self._source.open(origin.name, _DIRECTORY, dir_fd=origin.directory)
            held.callback(self._source.close, inside)
            names = names_in(self._source, inside)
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
            source, target = origin.node(self._source, inside), destination.node(self._target, copy)
            if old is None:
                drop_inherited_acls(target)
            else:
                before = target.access(old)
                self._prepare_existing(target, old, source.access(found))
            for name in names:
                yield origin.child(inside, name), destination.child(copy, name)
            copy_attributes(source, target, found, self._warn)
            if old is not None:
                if target.acl() not in (b"", source.acl()):
                    self._warn(target.shown, "it keeps its own ACL, which may let in others")
                self._compare(before, target)

    def _prepare_existing(self, directory: Node, old: os.stat_result, wanted: Access) -> None:
        """Opens it to us, and closes it to whoever the source keeps out, before it is filled."""
        allowed = wanted.mode_for(old.st_uid, old.st_gid) | 0o7000
        mode = stat.S_IMODE(old.st_mode) & allowed | 0o700
        if mode != stat.S_IMODE(old.st_mode) and not directory.attempt("chmod", mode):
            self._warn(directory.shown, "its mode cannot be changed to that of its source")
        if old.st_uid != wanted.uid:
            directory.attempt("chown", wanted.uid, -1)

    def _leaf(self, origin: Spot, draft: Spot, found: os.stat_result) -> None:
        system, at = self._target, draft.directory
        if first := self._copied.get((found.st_dev, found.st_ino)):
            with suppress(OSError):  # Where there are no hard links, a second copy will do.
                system.link(first, draft.name, dst_dir_fd=at, follow_symlinks=False)
                return
        if stat.S_ISREG(found.st_mode):
            return self._file(origin, draft, found)
        if stat.S_ISLNK(found.st_mode):
            text = self._source.readlink(origin.name, dir_fd=origin.directory)
            system.symlink(text, draft.name, dir_fd=at)
        else:
            system.mknod(draft.name, stat.S_IFMT(found.st_mode), found.st_rdev, dir_fd=at)
            drop_inherited_acls(draft.node(system))
        copy_attributes(origin.node(self._source), draft.node(system), found, self._warn)

    def _file(self, origin: Spot, draft: Spot, found: os.stat_result) -> None:
        with ExitStack() as held:
            flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
            fd = self._source.open(origin.name, flags, dir_fd=origin.directory)
            held.callback(self._source.close, fd)
            found = self._source.fstat(fd)  # The name may have passed to another file.
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            copy = self._target.open(draft.name, flags, 0o600, dir_fd=draft.directory)
            held.callback(self._target.close, copy)
            target = draft.node(self._target, copy)
            drop_inherited_acls(target)
            if found.st_size > BLOCK and found.st_blocks * 512 < found.st_size:
                self._copy_sparse(fd, copy, found.st_size)
            else:
                self.pour(fd, copy)
            copy_attributes(origin.node(self._source, fd), target, found, self._warn)

    def pour(self, fd: int, copy: int) -> None:
        while data := self._source.read(fd, BLOCK):
            write_fully(self._target, copy, data)
            self._advance(len(data))

    def _copy_sparse(self, fd: int, copy: int, size: int) -> None:
        done = 0
        while done < size:
            start, end = self._next_data(fd, done, size)
            self._advance(start - done)
            done = start
            while done < end:
                data = self._source.pread(fd, min(BLOCK, end - done), done)
                if not data:
                    size = done  # It has shrunk meanwhile.
                    break
                if data != bytes(len(data)):
                    self._target.lseek(copy, done, os.SEEK_SET)
                    write_fully(self._target, copy, data)
                done += len(data)
                self._advance(len(data))
        self._target.ftruncate(copy, done)

    def _next_data(self, fd: int, offset: int, size: int) -> tuple[int, int]:
        """Where the next data starts and ends. A system that cannot say has it all read."""
        try:
            start = self._source.lseek(fd, offset, os.SEEK_DATA)
            end = self._source.lseek(fd, start, os.SEEK_HOLE)
        except OSError as error:
            if error.errno == errno.ENXIO:
                return size, size
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
            return offset, size
        return (start, end) if offset <= start < end else (offset, size)
