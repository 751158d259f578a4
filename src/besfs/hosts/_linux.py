"""What the directory host asks of Linux that `os` does not offer, or hides the errno of."""

import ctypes
import errno
import os
import struct
from enum import Enum
from typing import NamedTuple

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
_AT_SYMLINK_NOFOLLOW = 0x100
_STATX_BASIC_STATS = 0x7FF
_STATX_WANTED = 0x304  # links, inode and size
_STATX = struct.Struct("=I12xI12xQQ208x")  # mask, links, inode, size

_StatxBuffer = ctypes.c_char * _STATX.size

_libc = ctypes.CDLL(None, use_errno=True)
_statx = getattr(_libc, "statx", None)


class Medium(Enum):
    LOCAL_DISK = 1
    FUSE = 2
    OTHER = 3


class Found(NamedTuple):
    size: int
    links: int
    inode: int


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


def look_at(fd: int, name: str = "") -> Found:
    """At a file in the directory `fd`, or with no name at `fd` itself.

    Once its times have been asked for, a file's next write changes them, and its sync must then
    write the inode too. `stat` always asks.
    """
    found, flags = _StatxBuffer(), _AT_EMPTY_PATH | _AT_SYMLINK_NOFOLLOW
    if _statx and _statx(fd, name.encode(), flags, _STATX_WANTED, found) == 0:
        mask, links, inode, size = _STATX.unpack(found)
        if mask & _STATX_WANTED == _STATX_WANTED:
            return Found(size, links, inode)
    whole = os.stat(name, dir_fd=fd, follow_symlinks=False) if name else os.fstat(fd)
    return Found(whole.st_size, whole.st_nlink, whole.st_ino)


def revalidate(fd: int) -> None:
    """Has a network file system ask its server about the file. If it cannot, the cache stays."""
    if _statx:
        flags = _AT_EMPTY_PATH | _AT_STATX_FORCE_SYNC
        _statx(fd, b"", flags, _STATX_BASIC_STATS, _StatxBuffer())
