"""The calls that add, remove and move names.

Each takes a directory and a path from it, as the `*at` calls do. Checks come in the
order that Linux makes them, and all of them before the first change.
"""

from errno import EBUSY, EEXIST, EINVAL, EISDIR, ENOENT, ENOTDIR, ENOTEMPTY, EPERM
from typing import Final

from msgspec.structs import replace

from ..outcomes import Refusal
from ..state import State
from ..values import (
    BLOCK_DEVICE,
    CHARACTER_DEVICE,
    DIRECTORY,
    FIFO,
    FILE,
    MAY_WRITE,
    NOTHING,
    ROOT,
    SOCKET,
    SYMLINK,
    Entry,
)
from .needs import need_collectable, need_node
from .nodes import (
    add_node,
    creation_mode,
    drop_link,
    has_names,
    put_entry,
    put_node,
    require_permission,
    require_room,
    require_writable,
    stat,
    subdirectories,
)
from .paths import child_of, is_dots, require_path, walk

RENAME_NOREPLACE: Final = 1
RENAME_EXCHANGE: Final = 2


def free_entry(s: State, directory: int, path: bytes, for_directory: bool) -> Entry:
    entry = walk(s, directory, path, False, False)
    if is_dots(entry.name) or child_of(s, entry.directory, entry.name) != NOTHING:
        raise Refusal(EEXIST)
    if entry.slashed and not for_directory:
        raise Refusal(ENOENT)
    require_writable(s)
    require_permission(s, entry.directory, MAY_WRITE)
    return entry


def mkdir(s: State, directory: int, path: bytes, mode: int, now: int) -> int:
    entry = free_entry(s, directory, path, True)
    mode = creation_mode(s, entry.directory, mode & 0o1777)
    return add_node(s, entry, DIRECTORY, mode, 0, b"", now)


def mknod(s: State, directory: int, path: bytes, kind: int, mode: int, rdev: int, now: int) -> int:
    if kind == DIRECTORY:
        raise Refusal(EPERM)
    device = kind == CHARACTER_DEVICE or kind == BLOCK_DEVICE
    if not (device or kind == FILE or kind == FIFO or kind == SOCKET):
        raise Refusal(EINVAL)
    entry = free_entry(s, directory, path, False)
    mode = creation_mode(s, entry.directory, mode & 0o7777)
    return add_node(s, entry, kind, mode, rdev if device else 0, b"", now)


def symlink(s: State, target: bytes, directory: int, path: bytes, now: int) -> int:
    require_path(target)
    return add_node(s, free_entry(s, directory, path, False), SYMLINK, 0o777, 0, target, now)


def link(s: State, node: int, directory: int, path: bytes, now: int) -> None:
    old = stat(s, node)
    entry = free_entry(s, directory, path, False)
    if old.kind == DIRECTORY:
        raise Refusal(EPERM)
    if old.nlink == 0 and old.parent == NOTHING:
        raise Refusal(ENOENT)
    require_room(s)
    put_node(s, node, replace(old, nlink=old.nlink + 1, parent=NOTHING, ctime=now))
    put_entry(s, entry, node, 0, now)


def taken(s: State, entry: Entry) -> int:
    node = child_of(s, entry.directory, entry.name)
    if node == NOTHING:
        raise Refusal(ENOENT)
    return node


def remove_entry(s: State, entry: Entry, node: int, now: int) -> None:
    if node in s.known_chunks:
        need_collectable(s, node, 1)
    put_entry(s, entry, NOTHING, -subdirectories(s, node), now)
    drop_link(s, node, now)


def unlink(s: State, directory: int, path: bytes, now: int) -> None:
    entry = walk(s, directory, path, False, False)
    if is_dots(entry.name):
        raise Refusal(EISDIR)
    require_writable(s)
    node = taken(s, entry)
    is_directory = s.nodes[node].kind == DIRECTORY
    if entry.slashed:
        raise Refusal(EISDIR if is_directory else ENOTDIR)
    require_permission(s, entry.directory, MAY_WRITE)
    if is_directory:
        raise Refusal(EISDIR)
    remove_entry(s, entry, node, now)


def rmdir(s: State, directory: int, path: bytes, now: int) -> None:
    entry = walk(s, directory, path, False, False)
    if is_dots(entry.name):
        raise Refusal(ENOTEMPTY if entry.name == b".." else EINVAL if entry.name == b"." else EBUSY)
    require_writable(s)
    node = taken(s, entry)
    require_permission(s, entry.directory, MAY_WRITE)
    if s.nodes[node].kind != DIRECTORY:
        raise Refusal(ENOTDIR)
    if has_names(s, node):
        raise Refusal(ENOTEMPTY)
    remove_entry(s, entry, node, now)


def contains(s: State, node: int, directory: int) -> bool:
    """Whether `node` is `directory` or lies above it."""
    for _ in range(s.next_node):
        if directory == node:
            return True
        if directory == ROOT:
            return False
        need_node(s, directory)
        directory = s.nodes[directory].parent
    raise AssertionError("the directories form a tree")


def check_move(s: State, old: Entry, new: Entry, moved: int, other: int, exchange: bool) -> None:
    """The checks of `rename` for two different nodes. `other` is at `new`, or NOTHING."""
    moves_directory = subdirectories(s, moved) == 1
    meets_directory = subdirectories(s, other) == 1
    require_permission(s, old.directory, MAY_WRITE)
    require_permission(s, new.directory, MAY_WRITE)
    if other != NOTHING and not exchange and moves_directory != meets_directory:
        raise Refusal(ENOTDIR if moves_directory else EISDIR)
    if old.directory != new.directory and moves_directory:
        require_permission(s, moved, MAY_WRITE)
    if old.directory != new.directory and meets_directory and exchange:
        require_permission(s, other, MAY_WRITE)
    if meets_directory and not exchange and has_names(s, other):
        raise Refusal(ENOTEMPTY)


def mark_moved(s: State, node: int, directory: int, now: int) -> None:
    old = s.nodes[node]
    put_node(
        s, node, replace(old, parent=directory if old.kind == DIRECTORY else NOTHING, ctime=now)
    )


def rename(
    s: State, directory: int, path: bytes, new_directory: int, new_path: bytes, flags: int, now: int
) -> None:
    if flags != 0 and flags != RENAME_NOREPLACE and flags != RENAME_EXCHANGE:
        raise Refusal(EINVAL)
    exchange = flags == RENAME_EXCHANGE
    old = walk(s, directory, path, False, False)
    new = walk(s, new_directory, new_path, False, False)
    if is_dots(old.name):
        raise Refusal(EBUSY)
    if is_dots(new.name):
        raise Refusal(EEXIST if flags == RENAME_NOREPLACE else EBUSY)
    require_writable(s)
    moved = taken(s, old)
    other = child_of(s, new.directory, new.name)
    if flags == RENAME_NOREPLACE and other != NOTHING:
        raise Refusal(EEXIST)
    if exchange and other == NOTHING:
        raise Refusal(ENOENT)
    if new.slashed and subdirectories(s, other if exchange else moved) == 0:
        raise Refusal(ENOTDIR)
    if old.slashed and subdirectories(s, moved) == 0:
        raise Refusal(ENOTDIR)
    if contains(s, moved, new.directory):
        raise Refusal(EINVAL)
    if contains(s, other, old.directory):
        raise Refusal(EINVAL if exchange else ENOTEMPTY)
    if moved == other:
        return
    check_move(s, old, new, moved, other, exchange)
    need_collectable(s, other, 1)
    left = other if exchange else NOTHING
    put_entry(s, old, left, subdirectories(s, left) - subdirectories(s, moved), now)
    put_entry(s, new, moved, subdirectories(s, moved) - subdirectories(s, other), now)
    mark_moved(s, moved, new.directory, now)
    if exchange:
        mark_moved(s, other, old.directory, now)
    elif other != NOTHING:
        drop_link(s, other, now)
