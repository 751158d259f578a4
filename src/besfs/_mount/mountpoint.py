"""The directory that is mounted on, and `fusermount3`, which mounts for any user.

The serving process never touches it once it is mounted: it would wait for itself.
"""

import errno
import os
import re
import socket
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .._door import default_anchor

_READ_AHEAD_KIB = 1024  # the largest request that FUSE makes
_NEEDS = (
    "A mount needs /dev/fuse and fusermount3 (Debian: fuse3), and for --allow-other either "
    "root or user_allow_other in /etc/fuse.conf. Without FUSE, use `besfs run`"
)


class Mounted(NamedTuple):
    device: str  # "major:minor"
    kind: str
    user: int | None  # who made it, if it is FUSE


class Mountpoint:
    def __init__(self, directory: str) -> None:
        self._given = directory
        self.path = os.path.realpath(directory)

    def is_dead(self) -> bool:
        try:
            os.statvfs(self._given)  # Unlike stat, this is never answered from a cache.
        except OSError as error:
            return error.errno == errno.ENOTCONN
        return False

    def require_usable(self, store: str, anchor: str | None) -> None:
        if self.is_dead():
            advice = "a mount whose process has died is still here. Run `fusermount3 -u` on it"
            raise OSError(errno.ENOTCONN, advice, self._given)
        if not os.path.lexists(self._given):
            raise OSError(errno.ENOENT, "No such file or directory. Make it first", self._given)
        os.close(os.open(self._given, os.O_PATH | os.O_DIRECTORY))
        for role, place in (("store", store), ("anchor", anchor or default_anchor(store))):
            if "://" in place:
                continue
            spelt = Path(place).absolute()
            if any(step.resolve().is_relative_to(self.path) for step in (spelt, *spelt.parents)):
                raise ValueError(f"a mount there would hide the {role}. Choose another directory")
        if Path(self.path).is_relative_to(os.path.realpath(store)):
            raise ValueError("the mount would be inside the store. Choose another directory")
        if not os.path.exists("/dev/fuse"):
            raise OSError(errno.ENODEV, f"this system has no FUSE. {_NEEDS}")

    def has_files(self) -> bool:
        with suppress(PermissionError), os.scandir(self.path) as entries:  # It is only a warning.
            return any(True for _ in entries)
        return False

    def mounted(self) -> Mounted | None:
        """The topmost file system mounted here."""
        found = None
        with suppress(OSError), open("/proc/self/mountinfo", "rb") as table:
            for line in table:
                _, _, device, _, place, *_, kind, _, options = line.split(b" ")
                place = re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), place)
                if place == os.fsencode(self.path):
                    user = re.search(rb"\buser_id=(\d+)", options)
                    found = Mounted(device.decode(), os.fsdecode(kind), user and int(user[1]))
        return found

    def mount(self, source: str, options: Iterable[str]) -> int:
        """Gives the descriptor of /dev/fuse, which `fusermount3` sends over a socket."""
        name = re.sub(r"[^\w./:+-]", "_", source, flags=re.ASCII)[:1024]
        chosen = ",".join(["default_permissions,noatime,subtype=besfs", f"fsname={name}", *options])
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                self._fusermount("-o", chosen, advice=_NEEDS, channel=theirs.fileno())
            fd = socket.recv_fds(ours, 1, 1)[1][0]
        os.set_inheritable(fd, False)
        return fd

    def unmount(self, *, lazily: bool = False) -> None:
        self._fusermount("-uz" if lazily else "-u", advice="It is still mounted")

    def _fusermount(self, *flags: str, advice: str, channel: int | None = None) -> None:
        try:
            done = subprocess.run(
                ["fusermount3", *flags, "--", self.path],
                env=os.environ | {"_FUSE_COMMFD": str(channel)},
                pass_fds=() if channel is None else (channel,),
                stdin=subprocess.DEVNULL,
                capture_output=True,
            )
        except FileNotFoundError:
            raise OSError(errno.ENOENT, f"fusermount3 is missing. {_NEEDS}") from None
        if done.returncode != 0:
            raise OSError(errno.EIO, f"{' '.join(os.fsdecode(done.stderr).split())}. {advice}")


def widen_read_ahead(device: str) -> None:
    """Only root may. Everyone else keeps the kernel's 128 KiB."""
    with suppress(OSError):
        Path(f"/sys/class/bdi/{device}/read_ahead_kb").write_text(str(_READ_AHEAD_KIB))
