"""Whether two outcomes agree, and the paper's attack class when they do not.

Never compared: the order of listings, inode numbers, block counts, a directory's size and link
count, and times that no call set. A class names the symptom and not the cause: a dropped write
at the end of a file shows first as A3.
"""

import errno
import os
from typing import NamedTuple

from .caller import Caller
from .calls import MEMORY_CALLS, Call, Failed, Status, call
from .reference import Reference

CLASSES = {
    "A1": "content",
    "A2a": "path",
    "A2b": "descriptor",
    "A3": "size",
    "A4": "error code",
    "memory": "memory",
}

# For a call and the errno that Linux gives, another that POSIX allows.
_ALTERNATIVES = {
    ("rmdir", errno.ENOTEMPTY): errno.EEXIST,
    ("rename", errno.ENOTEMPTY): errno.EEXIST,
    ("unlink", errno.EISDIR): errno.EPERM,
    ("ftruncate", errno.EINVAL): errno.EBADF,
    ("ftruncate", errno.EBADF): errno.EINVAL,
}
_TELLING = 8  # different byte values, without which two files could match by chance
_BY_CALL = {
    "write": "A3",
    "pwrite": "A3",
    "lseek": "A2b",
    "open": "A2b",
    "dup": "A2b",
    "samestat": "A2b",
    "access": "A4",
}


class Deviation(NamedTuple):
    attack: str
    aspect: str  # what differs, without the figures, so that like deviations compare equal
    expected: str
    actual: str
    calls: tuple[Call, ...]  # the last is the one that deviates

    @property
    def symptom(self) -> tuple[str, str, str]:
        if self.expected == "ENAMETOOLONG":  # One missing check shows in every call on a path.
            return self.attack, "", self.expected
        return self.attack, self.calls[-1].name, self.aspect


def agrees(step: Call, expected: object, actual: object, reference: Reference) -> bool:
    if actual == expected:
        return True
    if not (isinstance(expected, Failed) and isinstance(actual, Failed)):
        return False
    if _ALTERNATIVES.get((step.name, expected.errno)) == actual.errno:
        return True
    if expected.errno != errno.EACCES:
        return False
    # A call that is wrong in two ways may report either. Without permissions, the other shows.
    with Reference(enforce_permissions=False) as lenient:
        for earlier in reference.history:
            lenient.outcome(earlier)
        other = lenient.outcome(step)
        return other != expected and agrees(step, other, actual, lenient)


def judge(
    calls: list[Call], expected: object, actual: object, reference: Reference, tested: Caller
) -> Deviation:
    step = calls[-1]
    attack, aspect, wanted, got = _contrast(step, expected, actual)
    if step.name in MEMORY_CALLS:
        attack = "memory"
    elif attack != "A4" and _reached_another_file(step, expected, actual, reference, tested):
        attack, aspect, got = "A2b", "another file", f"{got}, which is another file's"
    return Deviation(attack, aspect, wanted, got, tuple(calls))


def _contrast(step: Call, expected: object, actual: object) -> tuple[str, str, str, str]:
    if isinstance(expected, Failed) or isinstance(actual, Failed):
        wanted, got = (repr(o) if isinstance(o, Failed) else "success" for o in (expected, actual))
        return "A4", f"{got} for {wanted}", wanted, got
    if isinstance(expected, Status) and isinstance(actual, Status):
        field, want, have = next(
            row for row in zip(Status._fields, expected, actual, strict=True) if row[1] != row[2]
        )
        return "A3" if field == "size" else "A2a", field, f"{field} {want}", f"{field} {have}"
    if isinstance(expected, bytes) and isinstance(actual, bytes):
        if len(expected) != len(actual):
            return "A3", "length", f"{len(expected)} bytes", f"{len(actual)} bytes"
        at = next(index for index in range(len(actual)) if actual[index] != expected[index])
        wanted, got = (f"{data[at : at + 8].hex()} at byte {at}" for data in (expected, actual))
        return "A1", "bytes", wanted, got
    wanted, got = ("success" if o is None else ascii(o)[:300] for o in (expected, actual))
    if isinstance(expected, list) and isinstance(actual, list):
        return "A2a", "names missing" if set(expected) - set(actual) else "names added", wanted, got
    return _BY_CALL.get(step.name, "A2a"), "result", wanted, got


def _reached_another_file(
    step: Call, expected: object, actual: object, reference: Reference, tested: Caller
) -> bool:
    if step.handle not in reference.caller.descriptors or step.handle is None:
        return False
    files = reference.files
    own = files.fstat(reference.caller.descriptors[step.handle])
    for path in reference.paths():
        same = call("samestat", step.handle, path)
        if reference.caller.outcome(same) is False and tested.outcome(same) is True:
            return True
        if not (isinstance(actual, bytes) and isinstance(expected, bytes)) or actual in expected:
            continue
        try:
            fd = files.open(path, os.O_RDONLY | os.O_NOFOLLOW)
        except OSError:
            continue
        found = files.fstat(fd)
        is_other = not os.path.samestat(found, own) and Status.of(found).type == "file"
        content = files.read(fd, found.st_size) if is_other else b""
        files.close(fd)
        shorter, longer = sorted((actual, content), key=len)
        if len(set(shorter)) >= _TELLING and shorter in longer:
            return True
    return False
