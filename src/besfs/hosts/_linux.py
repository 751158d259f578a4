"""What the directory host asks of Linux that `os` does not offer, or hides the errno of."""

import ctypes
import errno
import os
from enum import Enum

_LOCAL_DISKS = {
    0xEF53: "ext2, ext3, ext4",
    0x58465342: "XFS",
    0x9123683E: "Btrfs",
    0xF2F52010: "F2FS",
    0x2FC12FC1: "ZFS",
}
_FUSE = 0x65735546
_AT_EACCESS = 0x200
_AT_EMPTY_PATH = 0x1000
_AT_STATX_FORCE_SYNC = 0x2000
_STATX_BASIC_STATS = 0x7FF

_libc = ctypes.CDLL(None, use_errno=True)


class Medium(Enum):
    LOCAL_DISK = 1
    FUSE = 2
    OTHER = 3


def medium_of(fd: int) -> Medium:
    found = (ctypes.c_long * 32)()  # more than a `struct statfs`, which starts with the type
    kind = found[0] & 0xFFFFFFFF if _libc.fstatfs(fd, found) == 0 else 0
    if kind in _LOCAL_DISKS:
        return Medium.LOCAL_DISK
    return Medium.FUSE if kind == _FUSE else Medium.OTHER


def takes_no_files(directory: int) -> bool:
    """A sandbox may refuse the question itself, so the same one about reading must pass."""

    def denied(mode: int) -> int:
        return ctypes.get_errno() if _libc.faccessat(directory, b".", mode, _AT_EACCESS) else 0

    return denied(os.W_OK) in (errno.EROFS, errno.EACCES, errno.EPERM) and not denied(os.R_OK)


def revalidate(fd: int) -> None:
    """Has a network file system ask its server about the file. If it cannot, the cache stays."""
    if statx := getattr(_libc, "statx", None):
        flags = _AT_EMPTY_PATH | _AT_STATX_FORCE_SYNC
        statx(fd, b"", flags, _STATX_BASIC_STATS, ctypes.create_string_buffer(256))
