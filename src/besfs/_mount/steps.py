"""What each request does under the volume's lock.

Where a step makes several changes, only the first can be refused, so a request happens
whole or not at all. Every entry that the kernel is told of is pinned until it forgets it.
"""

import errno
from collections.abc import Callable, Sequence
from functools import partial

import pyfuse3
from pyfuse3 import EntryAttributes, ReaddirToken, RequestContext, SetattrFields

from .. import _monitor as monitor
from .._monitor.content import without_privileges
from .._monitor.outcomes import Refusal
from .._monitor.state import State
from .._monitor.values import Flags
from .._volume.listing import in_batches

# Every change passes through the kernel, so what it has cached never goes stale.
_CACHE_SECONDS = 365 * 86400.0
_BLOCK_SIZE = 32 << 10  # Programs size their buffers by it, and each write is a round trip.
DOTS = (b".", b"..")

_ABSENT = EntryAttributes()
_ABSENT.entry_timeout = _CACHE_SECONDS


def attributes(state: State, node: int) -> EntryAttributes:
    value = monitor.stat(state, node)
    found = EntryAttributes()
    found.entry_timeout = found.attr_timeout = _CACHE_SECONDS
    found.st_ino = node
    found.st_mode = value.kind | value.mode
    found.st_nlink = value.nlink
    found.st_uid = value.uid
    found.st_gid = value.gid
    found.st_rdev = value.rdev
    found.st_size = value.size
    found.st_blksize = _BLOCK_SIZE
    found.st_blocks = (monitor.allocated(state, node) + 511) // 512
    found.st_atime_ns = value.atime
    found.st_mtime_ns = value.mtime
    found.st_ctime_ns = value.ctime
    return found


def _entry(state: State, node: int) -> EntryAttributes:
    monitor.pin(state, node)
    return attributes(state, node)


def _child(state: State, directory: int, name: bytes) -> int | None:
    try:
        return monitor.resolve(state, directory, name, False)
    except Refusal as refusal:
        if refusal.args[0] != errno.ENOENT:
            raise
        return None


def lookup(state: State, directory: int, name: bytes) -> EntryAttributes:
    node = _child(state, directory, name)
    return _ABSENT if node is None else _entry(state, node)


def forget(state: State, counts: Sequence[tuple[int, int]]) -> None:
    for node, count in counts:
        monitor.unpin(state, node, count)


def make(
    state: State, caller: RequestContext, function: Callable[..., int], *arguments: object
) -> EntryAttributes:
    monitor.act_as(state, caller.uid, caller.gid, caller.umask)
    return _entry(state, function(state, *arguments))


def create(
    state: State,
    caller: RequestContext,
    directory: int,
    name: bytes,
    flags: Flags,
    mode: int,
    now: int,
) -> tuple[int, EntryAttributes]:
    monitor.act_as(state, caller.uid, caller.gid, caller.umask)
    fd = monitor.open_path(state, directory, name, flags, mode, now)
    return fd, _entry(state, monitor.file_of(state, fd).node)


def open_truncating(state: State, node: int, flags: Flags, uid: int, now: int) -> tuple[int, bool]:
    """Also says if the mode changed. This is the one write where the kernel leaves it to us."""
    fd = monitor.open_node(state, node, flags, now)
    mode = monitor.stat(state, node).mode
    if uid == 0 or without_privileges(mode) == mode:
        return fd, False
    monitor.chmod(state, node, without_privileges(mode), now)
    return fd, True


def link(state: State, node: int, directory: int, name: bytes, now: int) -> EntryAttributes:
    monitor.link(state, node, directory, name, now)
    return _entry(state, node)


def change(
    state: State, node: int, new: EntryAttributes, fields: SetattrFields, now: int
) -> EntryAttributes:
    if fields.update_size:
        monitor.truncate_node(state, node, new.st_size, now)
    if fields.update_mode:
        monitor.chmod(state, node, new.st_mode, now)
    if fields.update_atime or fields.update_mtime:
        old = monitor.stat(state, node)
        atime = new.st_atime_ns if fields.update_atime else old.atime
        mtime = new.st_mtime_ns if fields.update_mtime else old.mtime
        monitor.utime(state, node, atime, mtime, now)
    # Even with no owner to set: chown(-1, -1) arrives empty, and must still move ctime.
    uid = new.st_uid if fields.update_uid else -1
    gid = new.st_gid if fields.update_gid else -1
    monitor.chown(state, node, uid, gid, now)
    return attributes(state, node)


def names(state: State, fd: int) -> list[bytes]:
    children = in_batches(partial(monitor.children, state, fd))
    return [*DOTS, *(child.name for child in children)]


def fill_listing(state: State, fd: int, listed: list[bytes], start: int, to: ReaddirToken) -> None:
    """The kernel caches these entries, so each name is looked up as it stands now."""
    directory = monitor.file_of(state, fd).node
    for position in range(start, len(listed)):
        name = listed[position]
        node = _child(state, directory, name)
        if node is not None:
            if not pyfuse3.readdir_reply(to, name, attributes(state, node), position + 1):
                return
            if name not in DOTS:
                monitor.pin(state, node)


def attribute_or_errno(state: State, node: int, name: bytes) -> bytes | int:
    """The kernel asks for one before every write, so a refusal is kept cheap."""
    try:
        return monitor.getxattr(state, node, name)
    except Refusal as refusal:
        code: int = refusal.args[0]
        return code
