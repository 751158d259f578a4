"""The same calls on `fs.os` and on a real directory give the same results and errors."""

import errno
import os
import random
import subprocess
import tempfile

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule

import besfs
from besfs.anchors import MemoryAnchor
from besfs.hosts import MemoryHost, Profile
from tests.posix.linux import SLOT, Caller, Linux, some_acl

SLOTS = 4
PLAIN = ["a", "b", "d", "e", "d/a", "d/b", "d/e", "d/e/a", "e/a", "l", "l/a", "/a", "/d/e"]
ODD = [
    *["", "/", ".", "..", "a/", "d/", "l/", "b/", "e/", "d/.", "d/..", "a/.", "d/../b", "//d//a"],
    *["d/e/../../a", "../../a", "l/.", "l/..", "x" * 255, "x" * 256, "d/" + "y" * 256 + "/a"],
    *["/" * 4095 + "a", "\udcff\n", b"b", "a\0"],
]
EDGES = [0, 1, 100, 4095, 4096, 4097, 8192, 40_000, 262_143, 262_144, 300_000]
MODES = [0o755, 0o755, 0o700, 0o644, 0o600, 0o500, 0o400, 0o300, 0o200, 0, 0o2755, 0o4755, 0o1777]
EXTRA_FLAGS = [os.O_CREAT] * 4 + [
    *[os.O_EXCL, os.O_TRUNC, os.O_APPEND, os.O_NOFOLLOW, os.O_DIRECTORY, os.O_SYNC, os.O_PATH]
]


def path(r):
    return r.choice(PLAIN if r.random() < 0.8 else ODD)


def fd(r):
    return SLOT, r.randrange(SLOTS)


def path_or_fd(r):
    return fd(r) if r.random() < 0.2 else path(r)


def at(r, name="dir_fd"):
    return {name: fd(r)} if r.random() < 0.15 else {}


def follow(r):
    return {"follow_symlinks": False} if r.random() < 0.3 else {}


def size(r):
    return r.choice(EDGES) if r.random() < 0.95 else -1


def data(r):
    return r.randbytes(r.choice(EDGES))


def flags(r):
    bits = r.choice([os.O_RDONLY, os.O_WRONLY, os.O_RDWR, os.O_RDWR])
    for extra in r.sample(EXTRA_FLAGS, r.randrange(3)):
        bits |= extra
    return bits


def attribute(r):
    return r.choice(["user.a", "user.a", "user.b", "user.", "user." + "x" * 250])


def acl_name(r):
    return r.choice(["system.posix_acl_access", "system.posix_acl_default"])


def unnamed(r):
    extra = r.choice([0, 0, 0, os.O_EXCL, os.O_NOFOLLOW, os.O_APPEND, os.O_CREAT, os.O_PATH])
    return os.O_TMPFILE | r.choice([os.O_RDWR, os.O_RDWR, os.O_WRONLY, os.O_RDONLY]) | extra


def both_ends(r):
    return at(r, "src_dir_fd") | at(r, "dst_dir_fd")


CALLS = {
    "open": lambda r: ((path(r), flags(r), r.choice(MODES)), at(r), r.randrange(SLOTS)),
    "dup": lambda r: ((fd(r),), {}, r.randrange(SLOTS)),
    "close": lambda r: ((fd(r),), {}),
    "read": lambda r: ((fd(r), size(r)), {}),
    "pread": lambda r: ((fd(r), size(r), size(r)), {}),
    "write": lambda r: ((fd(r), data(r)), {}),
    "pwrite": lambda r: ((fd(r), data(r), size(r)), {}),
    "lseek": lambda r: ((fd(r), size(r), r.choice([0, 0, 1, 2, 9])), {}),
    "fsync": lambda r: ((fd(r),), {}),
    "ftruncate": lambda r: ((fd(r), size(r)), {}),
    "truncate": lambda r: ((path_or_fd(r), size(r)), {}),
    "stat": lambda r: ((path(r),), at(r) | follow(r)),
    "lstat": lambda r: ((path(r),), at(r)),
    "fstat": lambda r: ((fd(r),), {}),
    "access": lambda r: ((path(r), r.randrange(8)), at(r) | {"effective_ids": True}),
    "mkdir": lambda r: ((path(r), r.choice(MODES)), at(r)),
    "makedirs": lambda r: ((path(r), r.choice(MODES), r.random() < 0.5), {}),
    "rmdir": lambda r: ((path(r),), at(r)),
    "unlink": lambda r: ((path(r),), at(r)),
    "rename": lambda r: ((path(r), path(r)), both_ends(r)),
    "link": lambda r: ((path(r), path(r)), both_ends(r) | follow(r)),
    "symlink": lambda r: ((path(r)[:1000], path(r)), at(r)),
    "readlink": lambda r: ((path(r) or "a",), at(r)),
    "chmod": lambda r: ((path_or_fd(r), r.choice(MODES)), {}),
    "chown": lambda r: ((path(r), -1, -1), at(r) | follow(r)),
    "utime": lambda r: ((path(r),), {"ns": (5, r.randrange(10**15))} | at(r) | follow(r)),
    "listdir": lambda r: ((path_or_fd(r),), {}),
    "scandir": lambda r: ((path_or_fd(r),), {}),
    "walk": lambda r: ((path(r), r.random() < 0.5), {}),
    "setxattr": lambda r: ((path_or_fd(r), attribute(r), r.randbytes(9), r.randrange(3)), {}),
    "getxattr": lambda r: ((path(r), attribute(r)), follow(r)),
    "removexattr": lambda r: ((path(r), attribute(r)), follow(r)),
    "setxattr of an ACL": lambda r: ((path_or_fd(r), acl_name(r), some_acl(r), r.randrange(3)), {}),
    "getxattr of an ACL": lambda r: ((path(r), acl_name(r)), follow(r)),
    "removexattr of an ACL": lambda r: ((path(r), acl_name(r)), follow(r)),
    "fallocate": lambda r: ((fd(r), r.choice([0, 1, 2, 3, 3, 3, 16, 17]), size(r), size(r)), {}),
    "open unnamed": lambda r: ((path(r), unnamed(r), r.choice(MODES)), at(r), r.randrange(SLOTS)),
    "link a descriptor": lambda r: ((fd(r), r.choice(PLAIN)), {}),
}
OFTEN = ["open"] * 5 + ["mkdir", "rename", "write", "pwrite", "pread", "stat"] * 2


class Pair:
    def __init__(self):
        self.directory = tempfile.mkdtemp()
        os.chmod(self.directory, 0o755)
        self.linux = Linux(self.directory)
        host = MemoryHost(Profile(segment_size=256 << 10, journal_depth=3))
        self.where = {"store": host, "anchor": MemoryAnchor(), "key": besfs.generate_key()}
        self.attach(besfs.create(**self.where))
        for name in "d", "d/e":
            self.agree("mkdir", (name,), {})
        self.agree("open", ("a", os.O_RDWR | os.O_CREAT), {}, 0)
        self.agree("symlink", ("d", "l"), {})

    def attach(self, fs):
        self.fs = fs
        fs.os.umask(0o022)
        self.caller = Caller(fs.os)

    def agree(self, *call):
        expected = self.linux.call(*call)
        assert self.caller.call(*call) == expected, repr(call)[:300]
        return expected

    def step(self, name, r):
        call = CALLS[name](r)
        if name == "lseek" and str(self.agree("fstat", call[0][:1], {})[0]).startswith("0o4"):
            return  # What a directory's offset means is each file system's own affair.
        if name in ("listdir", "scandir") and isinstance(call[0][0], tuple):
            if self.agree("fsync", call[0], {}) is not None:
                return  # For an O_PATH descriptor, the errno is the C library's choice.
        if name == "setxattr of an ACL":
            expected, found = (
                self.linux.call("setxattr", *call),
                self.caller.call("setxattr", *call),
            )
            # Linux parses an ACL before it looks at the node, so of two faults it names that one.
            both = expected and found and (expected[1], found[1]) == (errno.EINVAL, errno.EACCES)
            assert found == expected or both, call
        else:
            self.agree(name.split()[0], *call)

    def reopen(self):
        for slot in range(SLOTS):
            self.agree("close", ((SLOT, slot),), {})
        self.fs.close()
        self.attach(besfs.open(**self.where))

    def compare_trees(self, top="/"):
        self.agree("lstat", (top,), {})
        self.agree("getxattr", (top, "system.posix_acl_default"), {})
        self.agree("chmod", (top, 0o700), {})
        for _, child, is_link, is_directory in self.agree("scandir", (top,), {}):
            self.agree("lstat", (child,), {})
            self.agree("getxattr", (child, "system.posix_acl_access"), {"follow_symlinks": False})
            if is_directory:
                self.compare_trees(child)
            elif is_link:
                self.agree("readlink", (child,), {})
            else:
                self.agree("chmod", (child, 0o600), {})
                self.agree("open", (child, os.O_RDONLY), {}, 0)
                self.agree("read", ((SLOT, 0), 1 << 24), {})

    def close(self):
        self.linux.close()
        self.fs.close()
        subprocess.run(["chmod", "-R", "u+rwx", self.directory], check=True)
        subprocess.run(["rm", "-rf", self.directory], check=True)


class SameAsLinux(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.pair = Pair()

    @rule(names=st.lists(st.sampled_from([*CALLS, *OFTEN]), min_size=1), seed=st.integers(0, 2**32))
    def calls(self, names, seed):
        r = random.Random(seed)
        for name in names:
            self.pair.step(name, r)

    @rule()
    def reopen(self):
        self.pair.reopen()

    @rule()
    def compact(self):
        self.pair.fs.compact()

    def teardown(self):
        try:
            self.pair.reopen()
            self.pair.compare_trees()
        finally:
            self.pair.close()


TestSameAsLinux = SameAsLinux.TestCase
TestSameAsLinux.settings = settings(max_examples=40, stateful_step_count=40)


@pytest.mark.parametrize("seed", range(int(os.environ.get("POSIX_SEEDS", 20))))
def test_long_runs_agree(seed):
    r = random.Random(seed)
    pair = Pair()
    try:
        for step in range(1, 1501):
            pair.step(r.choice([*CALLS, *OFTEN]), r)
            if step % 300 == 0:
                pair.reopen()
                pair.compare_trees()
    finally:
        pair.close()
