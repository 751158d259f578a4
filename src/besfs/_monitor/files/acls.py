"""POSIX ACLs, as the bytes of Linux's two attributes.

After a version come entries of eight bytes: a tag, permission bits and an id. The
entries that the mode also holds are filled in from it whenever an access ACL is read,
so the two cannot disagree.
"""

from typing import Final

from ..primitives import weight
from ..values import DIRECTORY, NO_NODE, SYMLINK, Attribute, Node

ACCESS_ACL: Final = b"system.posix_acl_access"
DEFAULT_ACL: Final = b"system.posix_acl_default"
ACL_VERSION: Final = b"\x02\0\0\0"
ACL_OWNER: Final = b"\x01\0"
ACL_USER: Final = b"\x02\0"
ACL_OWNING_GROUP: Final = b"\x04\0"
ACL_GROUP: Final = b"\x08\0"
ACL_MASK: Final = b"\x10\0"
ACL_OTHER: Final = b"\x20\0"
ACL_NO_ID: Final = b"\xff\xff\xff\xff"
OCTAL_DIGITS: Final = b"\0\1\2\3\4\5\6\7"


def acl_entries(acl: bytes) -> tuple[bytes, ...]:
    return tuple([acl[4 + i * 8 : 12 + i * 8] for i in range((len(acl) - 4) // 8)])


def acl_bits(entry: bytes) -> int:
    return weight(entry[2:4])  # reads two bytes as a number


def acl_tagged(acl: bytes, tag: bytes) -> tuple[bytes, ...]:
    return tuple([entry for entry in acl_entries(acl) if entry[:2] == tag])


def acl_tags(entries: tuple[bytes, ...]) -> bytes:
    return b"".join([entry[:2] for entry in entries])


def acl_named(acl: bytes) -> tuple[bytes, ...]:
    return acl_tagged(acl, ACL_USER) + acl_tagged(acl, ACL_GROUP)


def has_mask(acl: bytes) -> bool:
    """Whether a valid ACL says more than a mode can."""
    return len(acl_tagged(acl, ACL_MASK)) > 0


def tags_in_order(acl: bytes) -> bytes:
    return (
        ACL_OWNER
        + acl_tags(acl_tagged(acl, ACL_USER))
        + ACL_OWNING_GROUP
        + acl_tags(acl_tagged(acl, ACL_GROUP))
        + (ACL_MASK if has_mask(acl) or len(acl_named(acl)) > 0 else b"")
        + ACL_OTHER
    )


def is_valid_acl(acl: bytes) -> bool:
    return (
        len(acl) % 8 == 4
        and acl_tags(acl_entries(acl)) == tags_in_order(acl)
        and len([entry for entry in acl_entries(acl) if acl_bits(entry) > 7]) == 0
        and len([entry for entry in acl_named(acl) if entry[4:] == ACL_NO_ID]) == 0
    )


def group_class(acl: bytes) -> bytes:
    """The tag of the entry that the mode's group bits stand for."""
    return ACL_MASK if has_mask(acl) else ACL_OWNING_GROUP


def acl_mode(acl: bytes) -> int:
    return (
        acl_bits(b"".join(acl_tagged(acl, ACL_OWNER))) * 64
        + acl_bits(b"".join(acl_tagged(acl, group_class(acl)))) * 8
        + acl_bits(b"".join(acl_tagged(acl, ACL_OTHER)))
    )


def mode_entry(tag: bytes, digit: int) -> bytes:
    return tag + OCTAL_DIGITS[digit % 8 : digit % 8 + 1] + b"\0" + ACL_NO_ID


def entry_under(entry: bytes, group: bytes, mode: int) -> bytes:
    return (
        mode_entry(ACL_OWNER, mode // 64) if entry[:2] == ACL_OWNER
        else mode_entry(group, mode // 8) if entry[:2] == group
        else mode_entry(ACL_OTHER, mode) if entry[:2] == ACL_OTHER
        else entry[:4] + ACL_NO_ID if entry[:2] == ACL_OWNING_GROUP
        else entry
    )  # fmt: skip


def entries_under(acl: bytes, group: bytes, mode: int) -> bytes:
    return b"".join([entry_under(entry, group, mode) for entry in acl_entries(acl)])


def acl_under(acl: bytes, mode: int) -> bytes:
    """The ACL after a `chmod`, with no id on the entries that name nobody."""
    return ACL_VERSION + entries_under(acl, group_class(acl), mode)


def default_acl(directory: Node) -> bytes:
    return b"" if len(directory.attributes) == 0 else (
        b"".join([found.value for found in directory.attributes if found.name == DEFAULT_ACL])
    )  # fmt: skip


def acl_attribute(name: bytes, acl: bytes, present: bool) -> tuple[Attribute, ...]:
    return (Attribute(name, acl),)[: 1 if present else 0]


def inherited_acls(acl: bytes, kind: int) -> tuple[Attribute, ...]:
    """The attributes with which a node is born under this default ACL."""
    return NO_NODE.attributes if len(acl) == 0 else (
        acl_attribute(DEFAULT_ACL, acl, kind == DIRECTORY)
        + acl_attribute(ACCESS_ACL, acl, kind != SYMLINK and has_mask(acl))
    )  # fmt: skip
