"""Who may use a file, and which modes let in nobody else.

A copy cannot always have its source's ACL, owner or group. Each loss changes whom the
mode's bits speak of, so the mode is narrowed to make up for it.
"""

import os
import stat
import struct
from typing import NamedTuple

ACCESS_ACL = "system.posix_acl_access"
DEFAULT_ACL = "system.posix_acl_default"
_NAMED_USER, _OWNING_GROUP, _NAMED_GROUP = 2, 4, 8  # the tags of linux/posix_acl.h


class Access(NamedTuple):
    uid: int
    gid: int
    mode: int
    granted: frozenset[tuple[int, int, int]]  # by an ACL: each entry's tag and id, and a bit

    @classmethod
    def of(cls, found: os.stat_result, acl: bytes = b"") -> "Access":
        """With an ACL, the most that its file's mode could allow without it.

        The mode's group bits are then the ACL's mask. An entry can also deny: without it, a
        named user would count as one of the group or of the others.
        """
        mode = stat.S_IMODE(found.st_mode)
        mask = group = mode >> 3 & 7
        others = mode & 7
        granted = set()
        for tag, allowed, who in struct.iter_unpack("<HHI", acl[4:]):
            if tag in (_NAMED_USER, _OWNING_GROUP, _NAMED_GROUP):
                granted |= {(tag, who, bit) for bit in (1, 2, 4) if bit & allowed & mask}
            if tag in (_NAMED_USER, _OWNING_GROUP):
                group &= allowed
            if tag in (_NAMED_USER, _NAMED_GROUP):
                others &= allowed & mask
        return cls(
            found.st_uid, found.st_gid, mode & ~0o77 | group << 3 | others, frozenset(granted)
        )

    def mode_for(self, uid: int, gid: int) -> int:
        """The most that a file of this owner and group can allow."""
        mode = self.mode if uid == self.uid else self.mode & ~stat.S_ISUID
        if gid == self.gid:
            return mode
        both = mode >> 3 & mode & 7  # Anyone may have moved into the group, or out of it.
        return mode & ~(stat.S_ISGID | 0o77) | both << 3 | both

    def exceeds(self, other: "Access") -> bool:
        gained = self.mode & ~other.mode_for(self.uid, self.gid) & (0o77 | 0o6000)
        unstuck = other.mode & ~self.mode & stat.S_ISVTX and self.mode & 0o22
        everyone = other.mode >> 3 & other.mode
        granted = any(bit & ~everyone for *_, bit in self.granted - other.granted)
        return bool(gained or unstuck or granted) or self.uid != other.uid

    def __str__(self) -> str:
        acl = ", an ACL" if self.granted else ""
        return f"mode {self.mode:04o}{acl} and owner {self.uid}:{self.gid}"
