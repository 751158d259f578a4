"""What requests do under the volume's lock, where that is more than one monitor call.

The volume may run a step again, so each can be repeated up to its last call.
"""

import errno
from collections.abc import Callable, Iterable
from typing import NamedTuple

from .. import _monitor as monitor
from .._door import ACCESS_ACL, DIRECTORY, NOTHING, SETGID, Refusal, State, without_privileges
from .protocol import ATTRIBUTES

_BLOCK_SIZE = 32 << 10  # Programs size their buffers by it, and each write is a round trip.
_SECOND = 1_000_000_000


class Change(NamedTuple):
    """None leaves a value as it is."""

    size: int | None
    mode: int | None
    owner: tuple[int, int] | None
    atime: int | None
    mtime: int | None
    drops_privileges: bool


def attributes(state: State, node: int) -> bytes:
    value = monitor.stat(state, node)
    blocks = (monitor.allocated(state, node) + 511) >> 9 if value.size else 0
    atime, mtime, ctime = value.atime, value.mtime, value.ctime
    return ATTRIBUTES.pack(
        node, value.size, blocks,
        atime // _SECOND, mtime // _SECOND, ctime // _SECOND,
        atime % _SECOND, mtime % _SECOND, ctime % _SECOND,
        value.kind | value.mode, value.nlink, value.uid, value.gid,
        value.rdev & 0xFFFFFFFF, _BLOCK_SIZE,
    )  # fmt: skip


def hold(state: State, node: int) -> bytes:
    """Every node that the kernel is told of is pinned until it forgets it."""
    found = attributes(state, node)
    monitor.pin(state, node)
    return found


def child(state: State, directory: int, name: bytes) -> int:
    try:
        return monitor.resolve(state, directory, name, False)
    except Refusal as refusal:
        if refusal.args[0] != errno.ENOENT:
            raise
        return NOTHING


def lookup(state: State, directory: int, name: bytes) -> tuple[int, bytes]:
    """To open a file handle, the kernel looks up "." in a node of any kind."""
    node = directory if name == b"." else child(state, directory, name)
    return node, hold(state, node) if node else b""


def describe(
    state: State, directory: int, names: Iterable[bytes]
) -> list[tuple[int, int, bytes] | None]:
    """The node, kind and attributes that each name has now, since the kernel caches them."""
    nodes = [child(state, directory, name) for name in names]
    return [
        (node, monitor.stat(state, node).kind, attributes(state, node)) if node else None
        for node in nodes
    ]


def directory_at(state: State, directory: int, name: bytes) -> int:
    node = child(state, directory, name)
    return node if node and monitor.stat(state, node).kind == DIRECTORY else NOTHING


def make(
    state: State, uid: int, gid: int, umask: int, function: Callable[..., int], *arguments: object
) -> int:
    monitor.act_as(state, uid, gid, umask)
    return function(state, *arguments)


def drop_privileges(state: State, node: int, now: int) -> bool:
    """Says whether there were any."""
    value = monitor.stat(state, node)
    mode = without_privileges(value.mode)
    if mode == value.mode or value.kind == DIRECTORY:
        return False
    monitor.chmod(state, node, mode, now)
    return True


def change(state: State, node: int, new: Change, now: int) -> None:
    """Only the first of these can be refused, so all happen or none."""
    if new.size is not None:
        monitor.truncate_node(state, node, new.size, now)
    if new.mode is not None:
        monitor.chmod(state, node, new.mode, now)
    if new.drops_privileges:
        drop_privileges(state, node, now)
    if new.atime is not None or new.mtime is not None:
        old = monitor.stat(state, node)
        atime = old.atime if new.atime is None else new.atime
        monitor.utime(state, node, atime, old.mtime if new.mtime is None else new.mtime, now)
    if new.owner is not None:
        monitor.chown(state, node, *new.owner, now)


def set_acl_without_setgid(state: State, node: int, acl: bytes, now: int) -> None:
    """As with a `chmod` by someone outside the node's group."""
    monitor.setxattr(state, node, ACCESS_ACL, acl, 0, now)
    monitor.chmod(state, node, monitor.stat(state, node).mode & ~SETGID, now)


def attribute_or_errno(state: State, node: int, name: bytes) -> bytes | int:
    """Most attributes that are asked for do not exist, so a refusal is kept cheap."""
    try:
        return monitor.getxattr(state, node, name)
    except Refusal as refusal:
        code: int = refusal.args[0]
        return code
