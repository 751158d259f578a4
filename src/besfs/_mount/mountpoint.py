"""The directory that is mounted on.

The serving process never touches it once it is mounted: it would wait for itself.
"""

import errno
import os
import re
from contextlib import suppress
from pathlib import Path

from .._volume.locations import default_anchor

_READ_AHEAD_KIB = 1024  # the largest request that FUSE makes


class Mountpoint:
    def __init__(self, directory: str) -> None:
        try:
            os.statvfs(directory)  # Unlike stat, this is never answered from a cache.
        except OSError as error:
            if error.errno != errno.ENOTCONN:
                raise
            advice = "a mount whose process has died is still here. Run `fusermount3 -u` on it"
            raise OSError(errno.ENOTCONN, advice, directory) from None
        if not os.path.isdir(directory):
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), directory)
        self.path = os.path.realpath(directory)

    def require_apart(self, store: str, anchor: str | None) -> None:
        for role, place in (("store", store), ("anchor", anchor or default_anchor(store))):
            if "://" in place:
                continue
            spelt = Path(place).absolute()
            if any(step.resolve().is_relative_to(self.path) for step in (spelt, *spelt.parents)):
                raise ValueError(f"a mount there would hide the {role}. Choose another directory")
        if Path(self.path).is_relative_to(os.path.realpath(store)):
            raise ValueError("the mount would be inside the store. Choose another directory")

    def device(self) -> str | None:
        """The "major:minor" of the topmost file system mounted here."""
        found = None
        with suppress(OSError), open("/proc/self/mountinfo", "rb") as table:
            for line in table:
                _, _, device, _, place, _ = line.split(b" ", 5)
                place = re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), place)
                if place == os.fsencode(self.path):
                    found = device.decode()
        return found


def widen_read_ahead(device: str) -> None:
    """Only root may. Everyone else keeps the kernel's 128 KiB."""
    with suppress(OSError):
        Path(f"/sys/class/bdi/{device}/read_ahead_kb").write_text(str(_READ_AHEAD_KIB))
