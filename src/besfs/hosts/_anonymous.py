"""Anonymous memory from the OS, for the paper's `fs_mmap`."""

import ctypes
import errno
import mmap
import os
import sys

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_ssize_t
_libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long]
_libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]


def map_memory(length: int) -> tuple[int, bytes]:
    """The address that the OS gave, and a copy of what it put there."""
    if length > sys.maxsize:
        raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))
    protection = mmap.PROT_READ | mmap.PROT_WRITE
    address: int = _libc.mmap(None, length, protection, mmap.MAP_PRIVATE | mmap.MAP_ANON, -1, 0)
    if address == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    if address <= 0:
        return address, b""
    return address, (ctypes.c_char * length).from_address(address).raw


def unmap_memory(address: int, length: int) -> None:
    _libc.munmap(address, length)
