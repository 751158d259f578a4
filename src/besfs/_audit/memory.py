"""Anonymous memory, from the OS or through a volume, behind one interface."""

import ctypes
import mmap
import os
from typing import Protocol

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_ssize_t
_libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long]
_libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]


class Memory(Protocol):
    """The memory calls of `fs.core`."""

    def fs_mmap(self, length: int) -> int: ...

    def fs_unmmap(self, address: int) -> None: ...

    def memory(self, address: int) -> memoryview: ...


def _checked(result: int) -> int:
    if result == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


class SystemMemory:
    """What libc gives, unchecked."""

    def __init__(self) -> None:
        self._lengths: dict[int, int] = {}

    def fs_mmap(self, length: int) -> int:
        protection = mmap.PROT_READ | mmap.PROT_WRITE
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANON
        address = _checked(_libc.mmap(None, length, protection, flags, -1, 0))
        self._lengths[address] = length
        return address

    def fs_unmmap(self, address: int) -> None:
        # A length of zero unmaps nothing, so an address that is not ours is safe to pass on.
        _checked(_libc.munmap(address, self._lengths.pop(address, 0)))

    def memory(self, address: int) -> memoryview:
        cells = (ctypes.c_ubyte * self._lengths[address]).from_address(address)
        return memoryview(cells).cast("B")
