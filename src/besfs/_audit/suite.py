"""The systematic cases: each call in each situation that meets or breaks its precondition.

A case says what to do and never what to expect, which is the monitor's to say.
"""

import os
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

from .calls import FALLOCATE_MODES, Call, Data, Handle, call
from .reference import Reference

F, G, M, N = map(Handle, "fgmn")
_PAGE = 4096
_NEW = os.O_RDWR | os.O_CREAT | os.O_EXCL
_TIME = 1_000_000_000  # even, for file systems that count in steps of two seconds


@dataclass(frozen=True)
class Case:
    name: str
    calls: list[Call]

    def __call__(self, reference: Reference) -> list[Call]:
        return self.calls


def _open(path: str, flags: int) -> Call:
    mode = [0o640] if flags & os.O_CREAT else []
    return call("open", path, flags, *mode, gives=F)


def _file(path: str, size: int = 100, mode: int = 0o644) -> list[Call]:
    return [
        call("open", path, _NEW, mode, gives=G),
        call("write", G, Data(sum(path.encode()), size)),  # unlike any other file
        call("close", G),
    ]


def _directory(path: str) -> list[Call]:
    return [call("mkdir", path, 0o755)]


def _places() -> dict[str, tuple[list[Call], str]]:
    """The things that a path can lead to, each with the calls that set it up."""
    d = _directory("d")
    read_only = call("chmod", "d", 0o555)
    return {
        "a free name": ([], "a"),
        "a file": (_file("a"), "a"),
        "an empty directory": (d, "d"),
        "a directory with a file": (d + _file("d/a"), "d"),
        "a nested file": (d + _directory("d/e") + _file("d/e/a"), "d/e/a"),
        "a free name in a directory": (d, "d/a"),
        "a missing parent": ([], "d/a"),
        "a parent that is a file": (_file("a"), "a/b"),
        "a removed file": ([*_file("a"), call("unlink", "a")], "a"),
        "a removed directory": ([*d, call("rmdir", "d")], "d"),
        "an open file": (_file("a")[:-1], "a"),
        "a file with two names": ([*_file("a"), call("link", "a", "b")], "b"),
        "a free name in a read-only directory": ([*d, read_only], "d/a"),
        "a file in a read-only directory": ([*d, *_file("d/a"), read_only], "d/a"),
        "a directory in a read-only directory": ([*d, *_directory("d/e"), read_only], "d/e"),
        "a file in a shut directory": ([*d, *_file("d/a"), call("chmod", "d", 0o600)], "d/a"),
        "an unreadable directory": ([*d, call("chmod", "d", 0o300)], "d"),
        "a read-only file": (_file("a", mode=0o444), "a"),
        "a write-only file": (_file("a", mode=0o200), "a"),
        "the empty path": ([], ""),
        "an unusual name": (_file(" -\n\\*"), " -\n\\*"),
        "the longest name": ([], "n" * 255),
        "too long a name": ([], "n" * 256),
        "a link": ([*_file("a"), call("symlink", "a", "l")], "l"),
        "a dangling link": ([call("symlink", "a", "l")], "l"),
        "a named pipe": ([call("mkfifo", "p", 0o644)], "p"),
    }


_USE = [call("fstat", F), call("read", F, 200), call("write", F, Data(2, 10))]
_ON_PATHS: dict[str, Callable[[str], list[Call]]] = {
    "TP2 open to read": lambda p: [_open(p, os.O_RDONLY), call("samestat", F, p), *_USE],
    "TP2 open to write": lambda p: [_open(p, os.O_RDWR), *_USE],
    "TP3 mkdir": lambda p: [call("mkdir", p, 0o770)],
    "TP4 create": lambda p: [_open(p, _NEW), *_USE],
    "TP5 remove": lambda p: [call("unlink", p), call("lstat", p)],
    "TP6 rmdir": lambda p: [call("rmdir", p), call("lstat", p)],
    "TP8 readdir": lambda p: [call("listdir", p)],
    "TP9 chmod": lambda p: [call("chmod", p, 0o751)],
    "POSIX lstat": lambda p: [call("lstat", p)],
    "POSIX O_CREAT": lambda p: [_open(p, os.O_RDWR | os.O_CREAT), *_USE],
    "POSIX O_TRUNC": lambda p: [_open(p, os.O_WRONLY | os.O_TRUNC), *_USE],
    "POSIX O_DIRECTORY": lambda p: [_open(p, os.O_RDONLY | os.O_DIRECTORY)],
    "POSIX O_NOFOLLOW": lambda p: [_open(p, os.O_RDONLY | os.O_NOFOLLOW)],
    "POSIX truncate": lambda p: [call("truncate", p, 50)],
    "POSIX access": lambda p: [call("access", p, mode) for mode in (os.F_OK, os.R_OK, os.W_OK)],
    "POSIX link from": lambda p: [call("link", p, "z"), call("lstat", "z"), call("lstat", p)],
    "POSIX link to": lambda p: [*_file("z", 7), call("link", "z", p), call("samefile", "z", p)],
    "POSIX symlink": lambda p: [call("symlink", "some/target", p), call("readlink", p)],
    "POSIX mkfifo": lambda p: [call("mkfifo", p, 0o666)],
    "POSIX utime": lambda p: [call("utime", p, _TIME), call("mtime", p)],
    "POSIX rename from": lambda p: [call("rename", p, "z"), call("lstat", p)],
    "POSIX rename a file to": lambda p: [*_file("z", 7), call("rename", "z", p)],
    "POSIX rename a directory to": lambda p: [*_directory("z"), call("rename", "z", p)],
}


def _descriptors() -> dict[str, list[Call]]:
    """The states that descriptor `f` can be in. A second file stands by, to be mistaken for it."""
    files = _file("other", 300) + _file("a")
    both = [*files, _open("a", os.O_RDWR)]
    return {
        "an open file": both,
        "a file open to read": [*files, _open("a", os.O_RDONLY)],
        "a file open to write": [*files, _open("a", os.O_WRONLY)],
        "a file open to append": [*files, _open("a", os.O_RDWR | os.O_APPEND)],
        "the end of a file": [*both, call("lseek", F, 0, os.SEEK_END)],
        "a place past the end": [*both, call("lseek", F, 5000, os.SEEK_SET)],
        "a closed descriptor": [*both, call("close", F)],
        "a directory": [*_directory("d"), _open("d", os.O_RDONLY)],
        "a removed file": [*both, call("unlink", "a")],
        "a renamed file": [*both, call("rename", "a", "b")],
        "a replaced file": [*both, call("rename", "other", "a")],
        "a file since shut": [*both, call("chmod", "a", 0)],
        "a duplicate": [*both, call("dup", F, gives=G), call("read", G, 30), call("close", G)],
    }


_WHERE = call("lseek", F, 0, os.SEEK_CUR)
_WHOLE = [call("fstat", F), call("pread", F, 4 * _PAGE, 0)]
_ON_DESCRIPTORS = {
    "TP1 close": [call("close", F), call("fstat", F)],
    "TP7 stat": [call("fstat", F)],
    "TP10 seek": [call("lseek", F, 40, os.SEEK_SET), call("lseek", F, -3, os.SEEK_END), _WHERE],
    "TP10 seek before the start": [call("lseek", F, -1, os.SEEK_SET), _WHERE],
    "TP11 read": [call("read", F, 60), call("read", F, 60), _WHERE],
    "TP12 write": [call("write", F, Data(2, 60)), _WHERE, *_WHOLE],
    "TP12 write nothing": [call("write", F, Data(2, 0)), *_WHOLE],
    "TP13 truncate": [call("ftruncate", F, 20), _WHERE, *_WHOLE],
    "TP13 truncate below zero": [call("ftruncate", F, -1)],
    "POSIX pread": [call("pread", F, 20, 90), call("pread", F, 1, -1), _WHERE],
    "POSIX pwrite": [call("pwrite", F, Data(2, 20), 90), _WHERE, *_WHOLE],
    "POSIX fchmod": [call("fchmod", F, 0o600), call("fstat", F)],
    "POSIX fsync": [call("fsync", F)],
}


def _boundaries() -> Iterator[Case]:
    edges = (0, _PAGE - 1, _PAGE, _PAGE + 1, 2 * _PAGE)
    for size, at in product(edges, edges):
        start = [*_file("a", size), _open("a", os.O_RDWR)]
        actions = {
            "read": [call("pread", F, length, at) for length in (1, 2, _PAGE, _PAGE + 1)],
            "write a byte": [call("pwrite", F, Data(2, 1), at)],
            "write a page": [call("pwrite", F, Data(2, _PAGE), at)],
            "truncate and regrow": [call("ftruncate", F, at), call("ftruncate", F, 3 * _PAGE)],
        }
        for name, calls in actions.items():
            yield Case(f"pages {name}: at {at} of {size}", start + calls + _WHOLE)
    yield Case("pages large file", _file("a", (1 << 20) + 1))
    yield Case("pages large hole", [_open("a", _NEW), call("pwrite", F, Data(2, 9), 1 << 20)])


def _memory() -> Iterator[Case]:
    for first, second in product((1, _PAGE, _PAGE + 1, 16 * _PAGE + 1), repeat=2):
        use = [call("mmap", first, gives=M), call("load", M), call("store", M, Data(1, first))]
        more = [call("mmap", second, gives=N), call("load", N), call("store", N, Data(2, second))]
        yield Case(f"TP14 mmap: {first} and {second} bytes", use + more)
        yield Case(f"TP15 unmap: {first}, then {second} bytes", [*use, call("munmap", M), *more])
    yield Case("TP14 mmap: no bytes", [call("mmap", 0, gives=M)])
    yield Case("TP15 unmap: no mapping", [call("mmap", 1, gives=M), *[call("munmap", M)] * 2])


def _miscellany() -> Iterator[Case]:
    a, d = _file("a"), _directory("d")
    name = "user.audit"
    first, second = (call("setxattr", "a", name, Data(n, 20 * n)) for n in (1, 2))
    remove = call("removexattr", "a", name)
    look = [call("getxattr", "a", name), call("listxattr", "a")]
    linked = [*a, call("link", "a", "b")]
    cases = {
        "setxattr": [*a, first, *look, second, *look],
        "removexattr": [*a, first, remove, *look, remove],
        "XATTR_CREATE": [*a, first, call("setxattr", "a", name, Data(2, 5), os.XATTR_CREATE)],
        "XATTR_REPLACE": [*a, call("setxattr", "a", name, Data(2, 5), os.XATTR_REPLACE), *look],
        "rename onto itself": [*a, call("rename", "a", "a")],
        "rename onto its other name": [*linked, call("rename", "a", "b")],
        "rename into itself": [*d, call("rename", "d", "d/e")],
        "rename onto its parent": [*d, *_directory("d/e"), call("rename", "d/e", "d")],
        "write through another name": [*linked, _open("b", os.O_WRONLY | os.O_APPEND), _USE[2]],
        "readlink of a file": [*a, call("readlink", "a")],
        "two files differ": [*a, *_file("b"), call("samefile", "a", "b")],
        "many names": [step for n in range(150) for step in _directory(f"{n:040}")],
    }
    for title, calls in cases.items():
        yield Case(f"POSIX {title}", calls)


def _acl(owner: int, user: int, group: int, mask: int, other: int) -> bytes:
    """It names the caller, whose id is one that the system can store."""
    entries = (
        (1, owner, -1),
        (2, user, os.geteuid()),
        (4, group, -1),
        (16, mask, -1),
        (32, other, -1),
    )
    return b"\2\0\0\0" + b"".join(
        struct.pack("<HHI", t, bits, who % 2**32) for t, bits, who in entries
    )


def _extensions() -> Iterator[Case]:
    """What Linux adds to POSIX, and `cp -a`, rsync and servers expect."""
    ranges = (
        (10, 20),
        (_PAGE - 1, _PAGE + 2),
        (_PAGE, _PAGE),
        (2 * _PAGE, 3 * _PAGE),
        (9 * _PAGE, 1),
    )
    for name, (offset, length) in product(FALLOCATE_MODES, ranges):
        calls = [*_file("a", 3 * _PAGE + 5), _open("a", os.O_RDWR), call(name, F, offset, length)]
        yield Case(f"POSIX {name} {length} at {offset}", [*calls, call("fstat", F)])
    for title, flags in (
        ("O_TMPFILE", os.O_RDWR),
        ("O_TMPFILE with O_EXCL", os.O_RDWR | os.O_EXCL),
    ):
        made = [call("tmpfile", ".", flags, gives=F), call("write", F, Data(1, 100))]
        look = [call("fstat", F), call("listdir", ".")]
        yield Case(f"POSIX {title}", [*made, *look, call("flink", F, "a"), *look])
    access, default = "system.posix_acl_access", "system.posix_acl_default"
    acl = _acl(7, 6, 5, 6, 1)
    look = [call("lstat", "a"), call("getxattr_acl", "a", access)]
    given = [*_file("a"), call("setxattr_acl", "a", access, acl), *look]
    yield Case("POSIX ACL and chmod", [*given, call("chmod", "a", 0o640), *look])
    yield Case("POSIX ACL removed", [*given, call("removexattr_acl", "a", access), *look])
    above = [*_directory("d"), call("setxattr_acl", "d", default, acl)]
    below = [*_file("d/a", mode=0o666), *_directory("d/e"), call("getxattr_acl", "d/e", default)]
    yield Case("POSIX ACL inherited", [*above, *below, call("getxattr_acl", "d/a", access)])


def cases() -> list[Case]:
    """The paper's calls first, then page boundaries, then the rest of POSIX."""
    found = [
        Case(f"{action}: {place}", setup + calls(path))
        for (action, calls), (place, (setup, path)) in product(_ON_PATHS.items(), _places().items())
    ]
    found += [
        Case(f"{action}: {state}", setup + calls)
        for (action, calls), (state, setup) in product(
            _ON_DESCRIPTORS.items(), _descriptors().items()
        )
    ]
    found += [*_memory(), *_boundaries(), *_miscellany(), *_extensions()]
    return sorted(found, key=lambda case: ("TP", "pa", "PO").index(case.name[:2]))
