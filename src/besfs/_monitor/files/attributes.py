"""The calls on one node's mode, owner, times, size and extended attributes.

The caller counts as the owner of every node, and may give any node away.
"""

from errno import E2BIG, EACCES, EEXIST, EINVAL, EISDIR, ENODATA, ENOSPC, EOPNOTSUPP, EPERM, ERANGE
from typing import Final

from msgspec.structs import replace

from ..outcomes import Refusal
from ..state import State
from ..values import DIRECTORY, FILE, MAX_TIME, MAY_READ, MAY_WRITE, NAME_MAX, SYMLINK, Attribute
from .acls import (
    ACCESS_ACL,
    ACL_VERSION,
    DEFAULT_ACL,
    acl_mode,
    acl_under,
    has_mask,
    is_valid_acl,
)
from .content import resize_file, without_privileges
from .nodes import put_node, require_permission, require_room, require_writable, stat
from .paths import resolve

XATTR_CREATE: Final = 1
XATTR_REPLACE: Final = 2
XATTR_SIZE_MAX: Final = 65536
XATTR_COUNT_MAX: Final = 256  # so that the longest names still fit one listing


def readlink(s: State, node: int) -> bytes:
    if stat(s, node).kind != SYMLINK:
        raise Refusal(EINVAL)
    return s.nodes[node].target


def access(s: State, node: int, mask: int) -> None:
    """`mask` is a sum of R_OK, W_OK and X_OK."""
    stat(s, node)
    if mask < 0 or mask > 7:
        raise Refusal(EINVAL)
    if mask & 2 != 0:
        require_writable(s)
    require_permission(s, node, mask * 64)


def chmod(s: State, node: int, mode: int, now: int) -> None:
    old = stat(s, node)
    require_writable(s)
    if old.kind == SYMLINK:
        raise Refusal(EOPNOTSUPP)
    put_node(s, node, replace(old, mode=mode & 0o7777, ctime=now))


def chown(s: State, node: int, uid: int, gid: int, now: int) -> None:
    """A negative id stays as it is."""
    old = stat(s, node)
    require_writable(s)
    mode = without_privileges(old.mode) if s.enforcing and old.kind != DIRECTORY else old.mode
    uid = old.uid if uid < 0 else uid
    gid = old.gid if gid < 0 else gid
    put_node(s, node, replace(old, mode=mode, uid=uid, gid=gid, ctime=now))


def utime(s: State, node: int, atime: int, mtime: int, now: int) -> None:
    old = stat(s, node)
    require_writable(s)
    atime = max(-MAX_TIME, min(atime, MAX_TIME))
    mtime = max(-MAX_TIME, min(mtime, MAX_TIME))
    put_node(s, node, replace(old, atime=atime, mtime=mtime, ctime=now))


def truncate_node(s: State, node: int, size: int, now: int) -> None:
    kind = stat(s, node).kind
    if kind != FILE or size < 0:
        raise Refusal(EISDIR if kind == DIRECTORY else EINVAL)
    require_writable(s)
    require_permission(s, node, MAY_WRITE)
    resize_file(s, node, size, now)


def truncate(s: State, directory: int, path: bytes, size: int, now: int) -> None:
    if size < 0:
        raise Refusal(EINVAL)
    truncate_node(s, resolve(s, directory, path, True), size, now)


def other_attributes(s: State, node: int, name: bytes, bits: int) -> tuple[Attribute, ...]:
    """The node's attributes but `name`, if the caller may read or write that one."""
    kind = stat(s, node).kind
    if len(name) == 0 or len(name) > NAME_MAX:
        raise Refusal(ERANGE)
    if bits == MAY_WRITE:
        require_writable(s)
    if name.startswith(b"user."):
        if kind != FILE and kind != DIRECTORY:
            raise Refusal(EPERM if bits == MAY_WRITE else ENODATA)
        require_permission(s, node, bits)
    elif name == ACCESS_ACL or name == DEFAULT_ACL:
        if kind == SYMLINK:
            raise Refusal(EOPNOTSUPP)
    elif not (name.startswith(b"trusted.") or name.startswith(b"security.")):
        raise Refusal(EOPNOTSUPP)
    if name == b"user." or name == b"trusted." or name == b"security.":
        raise Refusal(EINVAL)
    return tuple([other for other in s.nodes[node].attributes if other.name != name])


def listxattr(s: State, node: int) -> tuple[bytes, ...]:
    attributes = stat(s, node).attributes
    return tuple([attribute.name for attribute in attributes])


def getxattr(s: State, node: int, name: bytes) -> bytes:
    other_attributes(s, node, name, MAY_READ)
    found = s.nodes[node]
    for attribute in found.attributes:
        if attribute.name == name:
            value = attribute.value
            return acl_under(value, found.mode) if name == ACCESS_ACL else value
    raise Refusal(ENODATA)


def set_acl(s: State, node: int, name: bytes, acl: bytes, now: int) -> None:
    """An ACL with no entries removes the old one. One that a mode can hold is not stored."""
    others = other_attributes(s, node, name, MAY_WRITE)
    old = s.nodes[node]
    if len(acl) == 0 or acl == ACL_VERSION:
        put_node(s, node, replace(old, attributes=others, ctime=now))
        return
    if len(acl) >= 4 and not acl.startswith(ACL_VERSION):
        raise Refusal(EOPNOTSUPP)
    if name == DEFAULT_ACL and old.kind != DIRECTORY:
        raise Refusal(EACCES)
    if not is_valid_acl(acl):
        raise Refusal(EINVAL)
    if name == DEFAULT_ACL or has_mask(acl):
        if len(others) >= XATTR_COUNT_MAX:
            raise Refusal(ENOSPC)
        require_room(s)
        others += (Attribute(name, acl_under(acl, acl_mode(acl))),)
    mode = old.mode if name == DEFAULT_ACL else (old.mode & 0o7000) + acl_mode(acl)
    put_node(s, node, replace(old, mode=mode, attributes=others, ctime=now))


def setxattr(s: State, node: int, name: bytes, value: bytes, flags: int, now: int) -> None:
    if flags < 0 or flags > XATTR_CREATE + XATTR_REPLACE:
        raise Refusal(EINVAL)
    if len(value) > XATTR_SIZE_MAX:
        raise Refusal(E2BIG)
    if name == ACCESS_ACL or name == DEFAULT_ACL:
        set_acl(s, node, name, value, now)
        return
    others = other_attributes(s, node, name, MAY_WRITE)
    old = s.nodes[node]
    present = len(others) < len(old.attributes)
    if flags & (XATTR_CREATE if present else XATTR_REPLACE) != 0:
        raise Refusal(EEXIST if present else ENODATA)
    if len(others) >= XATTR_COUNT_MAX:
        raise Refusal(ENOSPC)
    require_room(s)
    put_node(s, node, replace(old, attributes=others + (Attribute(name, value),), ctime=now))


def removexattr(s: State, node: int, name: bytes, now: int) -> None:
    others = other_attributes(s, node, name, MAY_WRITE)
    old = s.nodes[node]
    if len(others) == len(old.attributes) and name != ACCESS_ACL and name != DEFAULT_ACL:
        raise Refusal(ENODATA)
    put_node(s, node, replace(old, attributes=others, ctime=now))
