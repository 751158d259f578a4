"""Makes calls on anything shaped like the `os` module, and gives outcomes that compare."""

import os
from contextlib import suppress
from typing import Any

from .._errors import BesfsError
from .calls import FALLOCATE_MODES, MEMORY_CALLS, ON_ACL, Call, Data, Failed, Handle, Status
from .memory import Memory

# A closed descriptor's own number may be some other file's by now. This one is never open.
_CLOSED = 2**31 - 1
_UNMAPPED = 1


class Caller:
    def __init__(self, files: Any, memory: Memory) -> None:
        self.files = files
        self.descriptors: dict[Handle, int] = {}
        self.mappings: dict[Handle, range] = {}
        self._memory = memory
        self._open: set[int] = set()  # with those whose handle has since been given to another

    def outcome(self, call: Call) -> object:
        """The result, or `Failed`. An alarm or a host error is no outcome, and is raised."""
        arguments = [bytes(a) if isinstance(a, Data) else a for a in call.arguments]
        try:
            if call.name in MEMORY_CALLS:
                return self._on_memory(call, *arguments)
            if call.handle:
                arguments[0] = self.descriptors.get(call.handle, _CLOSED)
            return self._on_files(call, *arguments)
        except BesfsError:
            raise
        except OSError as error:
            return Failed(error.errno or 0)

    def release(self) -> None:
        self.descriptors.clear()
        while self._open:
            with suppress(OSError):
                self.files.close(self._open.pop())
        while self.mappings:
            with suppress(OSError):
                self._memory.fs_unmmap(self.mappings.popitem()[1].start)

    def _on_files(self, call: Call, *arguments: Any) -> object:
        files, name = self.files, call.name.removesuffix(ON_ACL)
        match name:
            case _ if name in FALLOCATE_MODES:
                return files.fallocate(arguments[0], FALLOCATE_MODES[name], *arguments[1:])
            case "tmpfile":
                name, arguments = "open", (arguments[0], os.O_TMPFILE | arguments[1], 0o640)
            case "flink":
                name = "link"
            case "samestat":
                return os.path.samestat(files.fstat(arguments[0]), files.lstat(arguments[1]))
            case "samefile":
                return os.path.samestat(files.lstat(arguments[0]), files.lstat(arguments[1]))
            case "mtime":
                return files.lstat(arguments[0]).st_mtime
            case "utime":
                return files.utime(arguments[0], (arguments[1], arguments[1]))
            case "uncache":
                with suppress(OSError):  # It is advice, and a volume has no cache to drop.
                    if hasattr(files, "posix_fadvise"):
                        files.posix_fadvise(arguments[0], 0, 0, os.POSIX_FADV_DONTNEED)
                return None
            case "close":
                self._open.discard(self.descriptors.pop(call.arguments[0], _CLOSED))
        result = getattr(files, name)(*arguments)
        if call.gives:
            if result in self._open:
                return "a descriptor that is already in use"
            self._open.add(result)
            self.descriptors[call.gives] = result
            return None
        if isinstance(result, os.stat_result):
            return Status.of(result)
        if call.name == "listxattr":  # Security modules add attributes of their own.
            return sorted(name for name in result if name.startswith("user."))
        return sorted(result) if call.name == "listdir" else result

    def _on_memory(self, call: Call, subject: Any, data: bytes = b"") -> object:
        if call.gives:
            start = self._memory.fs_mmap(subject)
            if any(start < m.stop and m.start < start + subject for m in self.mappings.values()):
                return "memory that overlaps a live mapping"
            self.mappings[call.gives] = range(start, start + subject)
        elif call.name == "munmap":
            mapping = self.mappings.pop(subject, None)
            self._memory.fs_unmmap(mapping.start if mapping else _UNMAPPED)
        elif call.name == "load":
            return bytes(self._memory.memory(self.mappings[subject].start))
        else:
            self._memory.memory(self.mappings[subject].start)[: len(data)] = data
        return None
