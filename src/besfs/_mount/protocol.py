"""The kernel's FUSE protocol, after <linux/fuse.h>. Fields that are not used are padding here."""

from enum import IntEnum
from struct import Struct

MAJOR, MINOR = 7, 38
OLDEST_MINOR = 23  # Linux 3.15, from which on the layouts below hold
ROOT = 1
MAX_WRITE = 1 << 20


class Opcode(IntEnum):
    """The requests that are served, each by the method of its name.

    Any other gets ENOSYS, and the kernel then does without it for good: it flushes nothing
    at a close, keeps locks itself, and sends MKNOD in place of CREATE.
    """

    LOOKUP = 1
    FORGET = 2
    GETATTR = 3
    SETATTR = 4
    READLINK = 5
    SYMLINK = 6
    MKNOD = 8
    MKDIR = 9
    UNLINK = 10
    RMDIR = 11
    RENAME = 12
    LINK = 13
    OPEN = 14
    READ = 15
    WRITE = 16
    STATFS = 17
    RELEASE = 18
    FSYNC = 20
    SETXATTR = 21
    GETXATTR = 22
    LISTXATTR = 23
    REMOVEXATTR = 24
    INIT = 26
    OPENDIR = 27
    RELEASEDIR = 29
    FSYNCDIR = 30
    IOCTL = 39
    BATCH_FORGET = 42
    FALLOCATE = 43
    READDIRPLUS = 44
    RENAME2 = 45
    LSEEK = 46
    TMPFILE = 51


NOTIFY_INVAL_INODE = 2

# What INIT can agree on.
ASYNC_READ = 1 << 0
EXPORT_SUPPORT = 1 << 4
BIG_WRITES = 1 << 5
DONT_MASK = 1 << 6
DO_READDIRPLUS = 1 << 13
ASYNC_DIO = 1 << 15
NO_OPEN_SUPPORT = 1 << 17
PARALLEL_DIROPS = 1 << 18
POSIX_ACL = 1 << 20
MAX_PAGES = 1 << 22
CACHE_SYMLINKS = 1 << 23
NO_OPENDIR_SUPPORT = 1 << 24
HANDLE_KILLPRIV_V2 = 1 << 28
SETXATTR_EXT = 1 << 29

# What a SETATTR sets.
SET_MODE = 1 << 0
SET_UID = 1 << 1
SET_GID = 1 << 2
SET_SIZE = 1 << 3
SET_ATIME = 1 << 4
SET_MTIME = 1 << 5
SET_ATIME_NOW = 1 << 7
SET_MTIME_NOW = 1 << 8
SET_KILL_SUIDGID = 1 << 11
SET_ANYTHING = SET_MODE | SET_UID | SET_GID | SET_SIZE | SET_ATIME | SET_MTIME

OPEN_KEEP_CACHE = 1 << 1
WRITE_CACHE = 1 << 0
WRITE_KILL_SUIDGID = 1 << 2
SETXATTR_ACL_KILL_SGID = 1 << 0

# A request is a header and, from BODY on, one of the layouts after it and then any names.
BODY = 40
IN_HEADER = Struct("=IIQQ")  # length, opcode, unique, node
CALLER = Struct("=24xIII")  # the header's uid, gid and pid
INIT_IN = Struct("=IIII")  # major, minor, read-ahead, flags
NUMBER_IN = Struct("=Q")  # FORGET's count, LINK's node, RENAME's new directory
BATCH_FORGET_IN = Struct("=I4x")  # count
FORGET_ONE = Struct("=QQ")  # node, count
# which, size, atime and mtime, their nanoseconds, mode, uid, gid
SETATTR_IN = Struct("=I12xQ8xqq8xII4xI4xII4x")
MKNOD_IN = Struct("=III4x")  # mode, rdev, umask
MKDIR_IN = Struct("=II")  # mode, umask
CREATE_IN = Struct("=III4x")  # flags, mode, umask
RENAME2_IN = Struct("=QI4x")  # new directory, flags
READ_IN = Struct("=8xQI")  # offset, size
WRITE_IN = Struct("=8xQII16x")  # offset, size, flags
LSEEK_IN = Struct("=8xqI")  # offset, whence
FALLOCATE_IN = Struct("=8xQQI")  # offset, length, mode
SETXATTR_IN = Struct("=II")  # size, flags
SETXATTR_EXT_IN = Struct("=III4x")  # size, flags, FUSE's own flags
SIZE = Struct("=I4x")  # the room for an attribute or a list of them; also a reply

OUT_HEADER = Struct("=IiQ")  # length, minus the errno or else a notification's code, unique
INIT_OUT = Struct("=IIII4xIIH34x")  # major, minor, read-ahead, flags, write, time unit, pages
# inode, size, blocks, three times, their nanoseconds, mode, links, uid, gid, rdev, block size
ATTRIBUTES = Struct("=QQQqqqIIIIIIIII4x")
ATTR_OUT = Struct("=Q8x")  # seconds valid; the attributes follow
ENTRY_OUT = Struct("=QQQQ8x")  # node, generation, seconds valid twice; the attributes follow
DIRENT = Struct("=QQII")  # inode, position, length of the name, type; the padded name follows
OPEN_OUT = Struct("=8xI4x")  # flags
STATFS_OUT = Struct("=QQQQQIII28x")  # blocks, free, available, files, free, bsize, name, frsize
LSEEK_OUT = Struct("=Q")
INVAL_INODE_OUT = Struct("=Qqq")  # node, offset (none if negative), length (all if 0)
