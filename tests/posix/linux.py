"""One way to make a call and describe its outcome, for `fs.os` and for Linux itself.

Run as a script, it serves calls on a real directory. It is confined there by chroot, so
that `..` and absolute links mean what they do in a volume, and it has no capabilities,
so that permission bits bind it even as root.
"""

import ctypes
import os
import pickle
import stat
import struct
import subprocess
import sys

SLOT = "descriptor in slot"


def some_acl(random):
    """Mostly valid. In the comparison's user namespace, 0 is the only id."""
    users, groups = ([tag] * random.choice([0, 0, 1, 2]) for tag in (2, 8))
    tags = [1, *users, 4, *groups, *[16] * bool(users or groups or random.random() < 0.3), 32]
    entries = [[tag, random.choice([7, 7, random.randrange(8)]), 0] for tag in tags]
    match random.randrange(24):
        case 0:
            del entries[random.randrange(len(entries))]
        case 1:
            random.shuffle(entries)
        case 2:
            random.choice(entries)[random.randrange(2)] = random.choice([3, 8, 64])
        case 3:
            random.choice(entries)[2] = 2**32 - 1
        case 4:
            entries.insert(0, random.choice(entries))
    acl = b"\2\0\0\0" + b"".join(struct.pack("<HHI", *entry) for entry in entries)
    return acl if random.random() < 0.9 else random.choice([b"", acl[:4], acl[:2], acl[:-1]])


class LinuxOs:
    """`os`, with the two things that `fs.os` adds to it."""

    def __init__(self):
        self.libc = ctypes.CDLL(None, use_errno=True)
        self.descriptors = os.open("/proc/self/fd", os.O_RDONLY)

    def __getattr__(self, name):
        return getattr(os, name)

    def fallocate(self, fd, mode, offset, length):
        if self.libc.fallocate(fd, mode, ctypes.c_long(offset), ctypes.c_long(length)):
            raise OSError(ctypes.get_errno(), "")

    def link(self, src, dst, **options):
        if not isinstance(src, int):
            return os.link(src, dst, **options)
        try:
            os.fstat(src)
            os.link(str(src), dst, src_dir_fd=self.descriptors, **options)
        except OSError as error:
            raise OSError(error.errno, "", src, None, dst) from None


def describe(name, result):
    if isinstance(result, os.stat_result):
        size = None if stat.S_ISDIR(result.st_mode) else result.st_size
        mtime = result.st_mtime_ns if result.st_mtime_ns < 10**18 else "recent"
        return oct(result.st_mode), result.st_nlink, size, mtime
    if name == "scandir":
        with result:
            return sorted(
                (e.name, e.path, e.is_symlink(), e.is_dir(follow_symlinks=False)) for e in result
            )
    if name == "walk":
        return sorted((top, sorted(dirs), sorted(files)) for top, dirs, files in result)
    return sorted(result) if isinstance(result, list) else result


class Caller:
    """Descriptors differ between the two sides, so calls name them by slot."""

    def __init__(self, module):
        self.os = module
        self.slots = {}

    def _real(self, value):
        is_slot = isinstance(value, tuple) and value[0] == SLOT
        return self.slots.get(value[1], 999_999) if is_slot else value

    def call(self, name, args, kwargs, into=None):
        try:
            result = getattr(self.os, name)(
                *map(self._real, args), **{k: self._real(v) for k, v in kwargs.items()}
            )
            if name == "close":
                del self.slots[args[0][1]]
            if into is None:
                return describe(name, result)
            if into in self.slots:
                self.os.close(self.slots[into])
            self.slots[into] = result
            return "opened"
        except OSError as error:
            names = [n for n in (error.filename, error.filename2) if not isinstance(n, int)]
            return type(error).__name__, error.errno, names if name != "utime" else []
        except (ValueError, TypeError, OverflowError) as error:
            return type(error).__name__


class Linux:
    def __init__(self, directory):
        command = [sys.executable, "-I", "-S", __file__, str(directory)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def call(self, *call):
        pickle.dump(call, self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def close(self):
        self.process.communicate()


def confine(directory):
    libc = ctypes.CDLL(None, use_errno=True)
    uid, gid = os.geteuid(), os.getegid()
    if uid != 0:
        assert libc.unshare(0x10000000) == 0, "user namespaces are needed when not root"
        for name, text in (
            ("setgroups", "deny"),
            ("uid_map", f"0 {uid} 1"),
            ("gid_map", f"0 {gid} 1"),
        ):
            with open(f"/proc/self/{name}", "w") as file:
                file.write(text)
    os.chroot(directory)
    os.chdir("/")
    assert libc.capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0


if __name__ == "__main__":
    caller = Caller(LinuxOs())
    confine(sys.argv[1])
    os.umask(0o022)
    while sys.stdin.buffer.peek(1):
        pickle.dump(caller.call(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.buffer.flush()
