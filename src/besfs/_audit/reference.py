"""The monitor as the audit's reference: what each call should give, and which are fair to make."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Self

from .._api import create
from .._door import generate_key
from ..anchors import MemoryAnchor
from ..hosts import MemoryHost
from .caller import Caller
from .calls import Call, Failed, Handle, call

# These act on a link itself. Any other call would follow it, which the audit never does.
_ON_LINKS = frozenset(
    "lstat mkdir mkfifo readlink rename rmdir samefile samestat symlink unlink".split()
)


class _IdealHost(MemoryHost):
    """Takes no memory from the OS, which is under test."""

    def __init__(self) -> None:
        super().__init__()
        self._addresses = count(1 << 32, 1 << 32)

    def map_memory(self, length: int) -> tuple[int, bytes]:
        return next(self._addresses), bytes(length)

    def unmap_memory(self, address: int, length: int) -> None:
        pass


class Reference:
    """An empty volume in memory."""

    def __init__(self, *, enforce_permissions: bool = True) -> None:
        self._volume = create(
            _IdealHost(),
            anchor=MemoryAnchor(),
            key=generate_key(),
            enforce_permissions=enforce_permissions,
            commit_interval=None,
        )
        self.files = self._volume.os
        self.files.umask(0o022)
        self.caller = Caller(self.files, self._volume.core)
        self.origins: dict[Handle, Call] = {}
        self.history: list[Call] = []  # the calls that succeeded

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._volume.close()

    def outcome(self, step: Call) -> object:
        result = self.caller.outcome(step)
        if not isinstance(result, Failed):
            self.history.append(step)
            if step.gives:
                self.origins[step.gives] = self.origins[step.handle] if step.handle else step
        return result

    def kind(self, path: str) -> int:
        """The file type's bits, or 0 if the path leads nowhere."""
        try:
            return stat.S_IFMT(self.files.lstat(path).st_mode)
        except OSError:
            return 0

    def admits(self, step: Call) -> bool:
        """False for a call that would follow a link, or whose outcome POSIX leaves open."""
        if step.handle and not self._admits_on(step.handle, step.name):
            return False
        for path in step.paths:
            parents = (path[:end] for end, letter in enumerate(path) if letter == "/")
            if any(self.kind(parent) == stat.S_IFLNK for parent in parents):
                return False
            if step.name in _ON_LINKS:
                continue
            kind = self.kind(path)
            if kind == stat.S_IFLNK:
                if not (step.name == "open" and step.arguments[1] & (os.O_NOFOLLOW | os.O_EXCL)):
                    return False
            elif kind == stat.S_IFIFO and step.name in ("open", "truncate"):
                return False
        if step.name == "mtime":  # Only a time that a call has set is the same on both sides.
            set_times = [made.arguments[1] for made in self.history if made.name == "utime"]
            return self.caller.outcome(step) in set_times
        return True

    def _admits_on(self, handle: Handle, name: str) -> bool:
        if handle not in self.origins:
            return False
        if name in ("load", "store"):
            return handle in self.caller.mappings
        if handle not in self.caller.descriptors:
            return True
        found = self.files.fstat(self.caller.descriptors[handle])
        if stat.S_ISDIR(found.st_mode):
            return name not in ("lseek", "fsync") and (found.st_nlink > 0 or name == "close")
        return name != "pwrite" or not self.origins[handle].arguments[1] & os.O_APPEND

    def paths(self, directory: str = ".") -> list[str]:
        """Every path that the caller can list."""
        try:
            entries = list(self.files.scandir(directory))
        except OSError:
            return []
        found = []
        for entry in entries:
            found.append(path := entry.path.removeprefix("./"))
            if entry.is_dir(follow_symlinks=False):
                found += self.paths(path)
        return found

    def closing(self) -> Iterator[Call]:
        for handle in list(self.caller.descriptors):
            yield call("close", handle)
        for handle in list(self.caller.mappings):
            yield call("load", handle)
            yield call("munmap", handle)

    def survey(self) -> Iterator[Call]:
        """Calls that look at the whole tree. Each must be made before the next is asked for."""
        handles = (Handle(f"r{number}") for number in count(1))
        pending = ["."]
        while pending:
            directory = pending.pop()
            yield call("listdir", directory)
            for name in self.files.listdir(directory):
                path = f"{directory}/{name}".removeprefix("./")
                found = self.files.lstat(path)
                yield call("lstat", path)
                needed = 0o500 if stat.S_ISDIR(found.st_mode) else 0o400
                if found.st_mode & needed != needed:
                    yield call("chmod", path, 0o700)
                if stat.S_ISDIR(found.st_mode):
                    pending.append(path)
                elif stat.S_ISLNK(found.st_mode):
                    yield call("readlink", path)
                elif stat.S_ISREG(found.st_mode):
                    yield call("open", path, os.O_RDONLY, gives=(handle := next(handles)))
                    yield call("uncache", handle)
                    yield call("read", handle, found.st_size + 1)
                    yield call("close", handle)


# A program may look at the reference to choose its next call.
Program = Callable[[Reference], Iterable[Call]]


def surveyed(program: Program) -> Program:
    """The program, and then a look at everything that it left behind."""

    def calls(reference: Reference) -> Iterator[Call]:
        yield from program(reference)
        yield from reference.closing()
        yield from reference.survey()

    return calls
