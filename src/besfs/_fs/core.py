"""The paper's fifteen calls. A broken precondition raises `OSError`."""

import errno
import os
from time import time_ns
from typing import Any, NamedTuple

from .. import _monitor as monitor
from .._volume.volume import Volume
from .arguments import AnyPath, as_bytes, as_int, as_path, like


class CoreStat(NamedTuple):
    permissions: int
    name: str
    size: int


class CoreCalls:
    def __init__(self, volume: Volume) -> None:
        self._call = volume.call
        self._volume = volume
        self._memory: dict[int, bytearray] = {}

    def fs_open(self, path: AnyPath) -> int:
        return self._call(monitor.fs_open, as_path(path))

    def fs_close(self, handle: int) -> None:
        self._call(monitor.fs_close, as_int(handle))

    def fs_mkdir(self, path: AnyPath, permissions: int = 0o755) -> None:
        self._call(monitor.fs_mkdir, as_path(path), as_int(permissions), time_ns())

    def fs_create(self, path: AnyPath, permissions: int = 0o644) -> None:
        self._call(monitor.fs_create, as_path(path), as_int(permissions), time_ns())

    def fs_remove(self, path: AnyPath) -> None:
        self._call(monitor.fs_remove, as_path(path), time_ns())

    def fs_rmdir(self, path: AnyPath) -> None:
        self._call(monitor.fs_rmdir, as_path(path), time_ns())

    def fs_stat(self, handle: int) -> CoreStat:
        found = self._call(monitor.fs_stat, as_int(handle))
        return CoreStat(found.permissions, like(found.name, ""), found.size)

    def fs_readdir(self, path: AnyPath) -> list[Any]:
        return [like(name, path) for name in self._call(monitor.fs_readdir, as_path(path))]

    def fs_chmod(self, path: AnyPath, permissions: int) -> None:
        self._call(monitor.fs_chmod, as_path(path), as_int(permissions), time_ns())

    def fs_seek(self, handle: int, position: int) -> None:
        self._call(monitor.fs_seek, as_int(handle), as_int(position))

    def fs_read(self, handle: int, length: int) -> bytes:
        return self._call(monitor.fs_read, as_int(handle), as_int(length))

    def fs_write(self, handle: int, position: int, data: Any) -> None:
        self._call(monitor.fs_write, as_int(handle), as_int(position), as_bytes(data), time_ns())

    def fs_truncate(self, handle: int, length: int) -> None:
        self._call(monitor.fs_truncate, as_int(handle), as_int(length), time_ns())

    def fs_mmap(self, length: int) -> int:
        """The address of `length` zeroed bytes. Reach them through `memory`."""
        region = self._call(monitor.fs_mmap, as_int(length))
        self._memory[region.address] = bytearray(region.content)
        return region.address

    def fs_unmmap(self, address: int) -> None:
        address = as_int(address)
        with self._volume.alone():  # or another thread could be given the address in between
            self._call(monitor.fs_unmmap, address)
            del self._memory[address]

    def memory(self, address: int) -> memoryview:
        """The trusted copy of the mapping that starts at `address`."""
        if address not in self._memory:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        return memoryview(self._memory[address])
