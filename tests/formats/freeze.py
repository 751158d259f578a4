"""What a frozen volume holds. Run as a script, it freezes one of the current format.

A frozen volume is never made again: it stands for the volumes that users have.
"""

import os
import random
import sys
from pathlib import Path

import besfs

KEY = bytes(range(32))
PASSPHRASE = "gelé"
PAGES = random.Random(1).randbytes(3 * 4096 + 5)
ODD_NAME = b"/dir/\xff\n"
FAR = 1 << 44
MANY = [f"/dir/{number:02}" for number in range(12)]
SNAPSHOT = "früher"
TIMES = (1, 1_700_000_000_123_456_789)


def freeze(folder):
    """A tree and a snapshot, then records that add, change and remove, and a nameless file."""
    where = {"store": folder / "store", "anchor": folder / "anchor", "key": KEY}
    with besfs.create(**where, commit_interval=None, cache_size=8192) as fs:
        fs.os.mkdir("/dir", 0o750)
        fs.path("/dir/pages").write_bytes(PAGES)
        fs.path("/removed").write_text("soon gone")
        for name in MANY:
            fs.path(name).touch()
        fs.snapshots.create(SNAPSHOT)
        for name in MANY[1:]:
            fs.os.unlink(name)
        fs.keys.add(passphrase=PASSPHRASE)
    with besfs.open(**where, commit_interval=None) as fs:
        fs.os.pwrite(fs.os.open("/dir/pages", os.O_WRONLY), b"changed", 4096)
        fs.os.pwrite(fs.os.open("/sparse", os.O_WRONLY | os.O_CREAT), b"far", FAR)
        fs.os.unlink(MANY[0])
        fs.os.link("/dir/pages", ODD_NAME)
        fs.os.symlink("dir/pages", "/link")
        fs.os.mknod("/device", 0o020600, os.makedev(1, 3))
        fs.sync()
        fs.os.setxattr("/dir/pages", "user.note", b"\0value")
        fs.os.chown("/dir/pages", 1000, 100)
        fs.os.chmod("/dir/pages", 0o4640)
        fs.os.utime("/dir/pages", ns=TIMES)
        fs.os.open("/removed", os.O_RDONLY)
        fs.os.unlink("/removed")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
