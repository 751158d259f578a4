"""Seeded random programs. They look at the reference, so that most of their calls succeed."""

import os
import stat
from collections.abc import Iterator
from random import Random

from .calls import Call, Data, Handle, call
from .reference import Reference

_NAMES = ("a", "b", "c", "d", "e")
_MODES = (0o700, 0o755, 0o777, 0o750, 0o700, 0o644, 0o555, 0o300, 0)
_FLAG_ODDS = {os.O_CREAT: 0.6, os.O_EXCL: 0.15, os.O_TRUNC: 0.15, os.O_APPEND: 0.15}
_MOST_OPEN = 8
_DEEPEST = 4
_WEIGHTS = {
    "open": 12, "close": 5, "dup": 1, "read": 6, "pread": 6, "write": 9, "pwrite": 9, "lseek": 4,
    "ftruncate": 4, "fstat": 4, "samestat": 1, "uncache": 2, "fsync": 0.2, "fchmod": 0.5,
    "mkdir": 4, "rmdir": 2, "unlink": 3, "rename": 5, "link": 3, "symlink": 1, "readlink": 0.5,
    "lstat": 6, "listdir": 3, "chmod": 1, "truncate": 2, "samefile": 1,
    "setxattr": 1, "getxattr": 1, "listxattr": 0.5, "removexattr": 0.5,
    "mmap": 1, "munmap": 0.5, "load": 1, "store": 1,
}  # fmt: skip


def random_calls(seed: str, length: int, reference: Reference) -> Iterator[Call]:
    chooser = _Chooser(Random(seed), reference)
    for number in range(1, length + 1):
        yield chooser.next_call(number)


class _Chooser:
    def __init__(self, random: Random, reference: Reference) -> None:
        self._random = random
        self._reference = reference

    def next_call(self, number: int) -> Call:
        caller = self._reference.caller
        name = self._random.choices(list(_WEIGHTS), list(_WEIGHTS.values()))[0]
        if name in ("mmap", "munmap", "load", "store"):
            return self._on_memory(name, number)
        if name in ("open", "dup") and len(caller.descriptors) >= _MOST_OPEN:
            name = "close"
        return self._on_path(name, number) or self._on_descriptor(name, number)

    def _size(self) -> int:
        random = self._random
        if random.random() < 0.5:
            return max(0, 4096 * random.choice((0, 1, 1, 2, 3, 8, 32)) + random.randint(-1, 1))
        return random.randrange(random.choice((20, 300, 10_000)))

    def _known(self) -> str:
        paths = self._reference.paths()
        return self._random.choice(paths) if paths and self._random.random() < 0.9 else self._new()

    def _new(self) -> str:
        """Often a free name, though not always."""
        reference, random = self._reference, self._random
        parents = [
            f"{path}/"
            for path in reference.paths()
            if path.count("/") < _DEEPEST
            and (random.random() < 0.05 or reference.kind(path) == stat.S_IFDIR)
        ]
        return random.choice(["", *parents]) + random.choice(_NAMES)

    def _open(self, number: int) -> Call:
        random = self._random
        flags = random.choice((os.O_RDWR,) * 4 + (os.O_RDONLY, os.O_WRONLY))
        flags |= sum(flag for flag, odds in _FLAG_ODDS.items() if random.random() < odds)
        if flags & os.O_ACCMODE == os.O_RDONLY:  # POSIX leaves both of these cases open.
            flags &= ~os.O_TRUNC
        if not flags & os.O_CREAT:
            return call("open", self._known(), flags & ~os.O_EXCL, gives=Handle(f"f{number}"))
        return call("open", self._new(), flags, 0o666, gives=Handle(f"f{number}"))

    def _on_path(self, name: str, number: int) -> Call | None:
        random = self._random
        match name:
            case "open":
                return self._open(number)
            case "mkdir":
                return call(name, self._new(), 0o777)
            case "rmdir" | "unlink" | "readlink" | "lstat" | "listxattr":
                return call(name, self._known())
            case "listdir":
                return call(name, os.path.dirname(self._new()) or ".")
            case "rename" | "link":
                return call(name, self._known(), self._new())
            case "samefile":
                return call(name, self._known(), self._known())
            case "symlink":
                return call(name, self._known(), self._new())
            case "chmod":
                return call(name, self._known(), random.choice(_MODES))
            case "truncate":
                return call(name, self._known(), self._size())
            case "getxattr" | "removexattr":
                return call(name, self._known(), f"user.{random.choice('xy')}")
            case "setxattr":
                value = Data(number, random.randrange(1, 100))
                return call(name, self._known(), f"user.{random.choice('xy')}", value)
        return None

    def _on_descriptor(self, name: str, number: int) -> Call:
        random = self._random
        if not self._reference.caller.descriptors:
            return self._open(number)
        handle = random.choice(list(self._reference.caller.descriptors))
        match name:
            case "dup":
                return call(name, handle, gives=Handle(f"f{number}"))
            case "read" | "ftruncate":
                return call(name, handle, self._size())
            case "pread":
                return call(name, handle, self._size(), self._size())
            case "write":
                return call(name, handle, Data(number, self._size()))
            case "pwrite":
                return call(name, handle, Data(number, self._size()), self._size())
            case "lseek":
                sign = random.choice((1, 1, -1))
                return call(name, handle, sign * self._size(), random.randrange(3))
            case "samestat":
                return call(name, handle, self._known())
            case "fchmod":
                return call(name, handle, random.choice(_MODES))
        return call(name, handle)

    def _on_memory(self, name: str, number: int) -> Call:
        mappings = self._reference.caller.mappings
        if name == "mmap" or not mappings:
            return call("mmap", self._size(), gives=Handle(f"m{number}"))
        handle = self._random.choice(list(mappings))
        if name == "store":
            return call(name, handle, Data(number, len(mappings[handle])))
        return call(name, handle)
