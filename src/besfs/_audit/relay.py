"""Runs a program on the monitor and on the file system under test, to the first deviation.

It stops there because the two sides differ from then on.
"""

import errno
import os
from contextlib import suppress

from .caller import Caller
from .calls import Call, Data, Failed
from .confined import Confined
from .folder import Folder
from .judging import Deviation, agrees, judge
from .memory import SystemMemory
from .reference import Program, Reference

_NAME_MAX = 255
_CAP_DAC = 0b110  # CAP_DAC_OVERRIDE and CAP_DAC_READ_SEARCH
_SHORTAGES = (errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE, errno.ENOMEM)
_UNSUPPORTED = (errno.EOPNOTSUPP, errno.ENOSYS)
# The calls that a file system may lack: their feature, and a further errno that says so.
_OPTIONAL = {
    "link": ("hard links", errno.EPERM),
    "symlink": ("symbolic links", errno.EPERM),
    "mkfifo": ("named pipes", errno.EPERM),
    "chmod": ("chmod", errno.EPERM),
    "fchmod": ("chmod", errno.EPERM),
    "utime": ("utime", None),
    "fsync": ("fsync", errno.EINVAL),
    "rename": ("rename", None),
    "truncate": ("truncate", None),
    "ftruncate": ("ftruncate", None),
    "setxattr": ("extended attributes", None),
    "getxattr": ("extended attributes", None),
    "listxattr": ("extended attributes", None),
    "removexattr": ("extended attributes", None),
    "setxattr_acl": ("ACLs", None),
    "getxattr_acl": ("ACLs", None),
    "removexattr_acl": ("ACLs", None),
    "allocate": ("fallocate", None),
    "preallocate": ("FALLOC_FL_KEEP_SIZE", None),
    "punch": ("FALLOC_FL_PUNCH_HOLE", None),
    "zero": ("FALLOC_FL_ZERO_RANGE", None),
    "tmpfile": ("O_TMPFILE", errno.EISDIR),
    "flink": ("hard links", errno.EPERM),
}


class _Unsupported(Exception):
    """The monitor has made a call that the file system lacks, so the program starts again."""


def is_privileged() -> bool:
    """Whether permission bits might not bind this process."""
    with suppress(OSError), open("/proc/self/status", "rb") as status:
        if any(line[:7] == b"CapEff:" and int(line[7:], 16) & _CAP_DAC for line in status):
            return True
    return os.geteuid() == 0


class Relay:
    def __init__(self, folder: Folder) -> None:
        self.unsupported: set[str] = set()
        self.compared = 0
        self.made: list[Call] = []  # by the program that is running
        self.privileged = is_privileged()
        self._folder = folder
        self._working: set[str] = set()
        self._name_max = _NAME_MAX
        with suppress(OSError):
            self._name_max = os.fstatvfs(folder.fd).f_namemax or _NAME_MAX

    def run(self, program: Program) -> Deviation | None:
        """Raises `OSError` if there is no room to find out."""
        while True:
            folder = Folder(self._folder.fd)
            tested = Caller(Confined(folder.fd), SystemMemory())
            try:
                with suppress(_Unsupported), Reference() as reference:
                    return self._compare(program, reference, tested, folder.hints)
            finally:
                tested.release()
                if not folder.close():
                    self._folder.hints |= {folder.name, *folder.hints}

    def _compare(
        self, program: Program, reference: Reference, tested: Caller, used: set[str]
    ) -> Deviation | None:
        made = self.made = []
        for step in program(reference):
            if not self._is_fair(step) or not reference.admits(step):
                continue
            expected = reference.outcome(step)
            denied = expected == Failed(errno.EACCES) or step.name == "access" and not expected
            if denied and self.privileged:
                continue  # A refusal changes nothing, so the two sides still match.
            made.append(step)
            used.update(name for path in step.paths for name in path.split("/"))
            actual = tested.outcome(step)
            self.compared += 1
            if not agrees(step, expected, actual, reference):
                self._excuse(step, actual, tested)
                return judge(made, expected, actual, reference, tested)
            if not isinstance(actual, Failed):
                self._working.add(step.name)
        return None

    def _is_fair(self, step: Call) -> bool:
        if step.name in _OPTIONAL and _OPTIONAL[step.name][0] in self.unsupported:
            return False
        # Each file system sets its own limit on names. Between its limit and ours, they differ.
        shorter, longer = sorted((self._name_max, _NAME_MAX))
        names = (name for path in step.paths for name in path.split("/"))
        return not any(shorter < len(os.fsencode(name)) <= longer for name in names)

    def _excuse(self, step: Call, actual: object, tested: Caller) -> None:
        """Raises if the file system has an honest reason for the difference."""
        if step.name in ("write", "pwrite") and isinstance(actual, int):
            # A short write is honest if the disk is full, and then the next one says so.
            position = [offset + actual for offset in step.arguments[2:]]
            rest = step._replace(arguments=(step.handle, Data(0, 1 << 16), *position))
            again = tested.outcome(rest)
            if isinstance(again, Failed) and again.errno in _SHORTAGES:
                actual = again
        if not isinstance(actual, Failed):
            return
        if actual.errno in _SHORTAGES:
            raise OSError(actual.errno, os.strerror(actual.errno))
        # A call that has worked before is not one that the file system lacks.
        if step.name in _OPTIONAL and step.name not in self._working:
            feature, other = _OPTIONAL[step.name]
            if actual.errno in (*_UNSUPPORTED, other):
                self.unsupported.add(feature)
                raise _Unsupported
