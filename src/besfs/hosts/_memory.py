"""A store in this process's memory."""

import errno
import os
from collections.abc import Mapping

from ._protocol import Profile


class MemoryHost:
    """For tests and trials. `files` is the whole store, open to inspection and damage."""

    concurrent = True

    def __init__(self, profile: Profile | None = None) -> None:
        self.profile = profile or Profile()
        self.files: dict[str, bytearray] = {}

    def append(self, name: str, offset: int, data: bytes) -> None:
        if offset == 0:
            if name in self.files:
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), name)
            self.files[name] = bytearray()
        content = self._file(name)
        content.extend(bytes(max(0, offset - len(content))))
        content[offset : offset + len(data)] = data

    def read(self, name: str, offset: int, size: int) -> bytes:
        return bytes(self._file(name)[offset : offset + size])

    def sync(self, name: str) -> None:
        self._file(name)

    def delete(self, name: str) -> None:
        self.files.pop(name, None)

    def list(self) -> Mapping[str, int]:
        return {name: len(content) for name, content in list(self.files.items())}

    def _file(self, name: str) -> bytearray:
        if name not in self.files:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)
        return self.files[name]
