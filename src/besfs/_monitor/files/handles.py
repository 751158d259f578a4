"""Descriptors, and the calls made through them.

Several descriptors can share one open file and its cursor, as after `dup`. A
descriptor's number is never given out again, so a stale one reaches no other file.
"""

from errno import EBADF, EEXIST, EFBIG, EINVAL, EISDIR, ELOOP, ENOTDIR, ENXIO, EOPNOTSUPP
from typing import Final

from msgspec.structs import replace

from ..outcomes import Refusal
from ..state import State
from ..values import (
    CHUNK,
    DIRECTORY,
    FILE,
    MAX_SIZE,
    MAY_READ,
    MAY_SEARCH,
    MAY_WRITE,
    NOTHING,
    PAGE,
    SYMLINK,
    Child,
    Flags,
    OpenFile,
)
from .content import (
    clear_file,
    is_hole,
    next_occupied,
    read_bytes,
    resize_file,
    write_bytes,
)
from .needs import need_children, need_collectable, need_node
from .nodes import (
    add_node,
    add_unnamed,
    collect,
    creation_mode,
    require_permission,
    require_room,
    require_writable,
    stat,
)
from .paths import child_of, is_dots, resolve, walk
from .rows import names_after

SEEK_SET: Final = 0
SEEK_CUR: Final = 1
SEEK_END: Final = 2
FARTHEST_HOLE: Final = 1 << 16  # chunks. SEEK_HOLE takes a longer run of data for the whole rest
FALLOC_KEEP_SIZE: Final = 1
FALLOC_PUNCH_HOLE: Final = 2
FALLOC_ZERO_RANGE: Final = 16


def add_descriptor(s: State, node: int, flags: Flags) -> int:
    fd = s.next_descriptor
    s.next_descriptor = fd + 1
    s.descriptors[fd] = fd
    s.files[fd] = OpenFile(node, flags, 0, (fd,))
    if node not in s.opened:
        s.opened[node] = {}
    s.opened[node][fd] = True
    return fd


def open_node(s: State, node: int, flags: Flags, now: int) -> int:
    kind = stat(s, node).kind
    if flags.directory and kind != DIRECTORY:
        raise Refusal(ENOTDIR)
    if flags.locate:
        return add_descriptor(s, node, replace(flags, read=False, write=False))
    changes = flags.write or flags.truncate
    if kind == SYMLINK:
        raise Refusal(ELOOP)
    if kind == DIRECTORY and (changes or flags.create):
        raise Refusal(EISDIR)
    if changes:
        require_writable(s)
    require_permission(s, node, (MAY_READ if flags.read else 0) + (MAY_WRITE if changes else 0))
    if kind != FILE and kind != DIRECTORY:
        raise Refusal(ENXIO)
    if flags.truncate:
        resize_file(s, node, 0, now)
    return add_descriptor(s, node, flags)


def open_path(s: State, directory: int, path: bytes, flags: Flags, mode: int, now: int) -> int:
    if flags.locate or not flags.create:
        return open_node(s, resolve(s, directory, path, not flags.nofollow), flags, now)
    if flags.directory:
        raise Refusal(EINVAL)
    entry = walk(s, directory, path, not (flags.nofollow or flags.exclusive), False)
    if entry.slashed and not is_dots(entry.name):
        raise Refusal(EISDIR)
    node = child_of(s, entry.directory, entry.name)
    if node == NOTHING:
        require_writable(s)
        require_permission(s, entry.directory, MAY_WRITE)
        mode = creation_mode(s, entry.directory, mode & 0o7777)
        node = add_node(s, entry, FILE, mode, 0, b"", now)
        return add_descriptor(s, node, flags)
    if flags.exclusive:
        raise Refusal(EEXIST)
    return open_node(s, node, flags, now)


def open_unnamed(s: State, directory: int, path: bytes, flags: Flags, mode: int, now: int) -> int:
    """O_TMPFILE: a new file that the directory at `path` does not list."""
    if flags.create or not flags.write:
        raise Refusal(EINVAL)
    above = resolve(s, directory, path, not flags.nofollow)
    if s.nodes[above].kind != DIRECTORY:
        raise Refusal(ENOTDIR)
    require_writable(s)
    require_permission(s, above, MAY_WRITE + MAY_SEARCH)
    mode = creation_mode(s, above, mode & 0o7777)
    return add_descriptor(s, add_unnamed(s, above, mode, not flags.exclusive, now), flags)


def file_of(s: State, fd: int) -> OpenFile:
    if fd not in s.descriptors:
        raise Refusal(EBADF)
    file = s.files[s.descriptors[fd]]
    if file.node not in s.nodes:
        need_node(s, file.node)
    return file


def usable_file(s: State, fd: int) -> OpenFile:
    """As `file_of`, for the calls that an O_PATH descriptor cannot make."""
    file = file_of(s, fd)
    if file.flags.locate:
        raise Refusal(EBADF)
    return file


def dup(s: State, fd: int) -> int:
    file = file_of(s, fd)
    copy = s.next_descriptor
    s.next_descriptor = copy + 1
    s.descriptors[copy] = s.descriptors[fd]
    s.files[s.descriptors[fd]] = replace(file, descriptors=file.descriptors + (copy,))
    return copy


def close(s: State, fd: int) -> None:
    file = file_of(s, fd)
    if file.node in s.known_chunks:
        need_collectable(s, file.node, 0)
    key = s.descriptors[fd]
    del s.descriptors[fd]
    if len(file.descriptors) > 1:
        others = tuple([other for other in file.descriptors if other != fd])
        s.files[key] = replace(file, descriptors=others)
        return
    del s.files[key]
    del s.opened[file.node][key]
    if len(s.opened[file.node]) == 0:
        del s.opened[file.node]
        collect(s, file.node)


def set_append(s: State, fd: int, append: bool) -> None:
    file = usable_file(s, fd)
    s.files[s.descriptors[fd]] = replace(file, flags=replace(file.flags, append=append))


def pread(s: State, fd: int, size: int, offset: int) -> bytes:
    if size < 0 or offset < 0:
        raise Refusal(EINVAL)
    file = file_of(s, fd)
    if not file.flags.read:
        raise Refusal(EBADF)
    value = s.nodes[file.node]
    if value.kind != FILE:
        raise Refusal(EISDIR)
    return read_bytes(s, file.node, offset, min(size, value.size - offset))


def read(s: State, fd: int, size: int) -> bytes:
    if size < 0:
        raise Refusal(EINVAL)
    file = file_of(s, fd)
    data = pread(s, fd, size, file.cursor)
    s.files[s.descriptors[fd]] = replace(file, cursor=file.cursor + len(data))
    return data


def pwrite(s: State, fd: int, data: bytes, offset: int, now: int) -> int:
    """Writes all of `data`, at the end if the file appends, and gives where it ends."""
    if offset < 0:
        raise Refusal(EINVAL)
    file = file_of(s, fd)
    if not file.flags.write:
        raise Refusal(EBADF)
    if file.flags.append and len(data) > 0:
        offset = s.nodes[file.node].size
    write_bytes(s, file.node, offset, data, now)
    return offset + len(data)


def write(s: State, fd: int, data: bytes, now: int) -> None:
    file = file_of(s, fd)
    cursor = pwrite(s, fd, data, file.cursor, now)
    s.files[s.descriptors[fd]] = replace(file, cursor=cursor)


def lseek(s: State, fd: int, offset: int, whence: int) -> int:
    file = usable_file(s, fd)
    if whence == SEEK_CUR:
        offset += file.cursor
    elif whence == SEEK_END:
        offset += s.nodes[file.node].size
    elif whence != SEEK_SET:
        raise Refusal(EINVAL)
    if offset < 0 or offset > MAX_SIZE:
        raise Refusal(EINVAL)
    s.files[s.descriptors[fd]] = replace(file, cursor=offset)
    return offset


def seekable_node(s: State, fd: int, offset: int) -> int:
    node = usable_file(s, fd).node
    if offset < 0 or s.nodes[node].size <= offset:
        raise Refusal(ENXIO)
    return node


def find_data(s: State, fd: int, offset: int) -> int:
    """For SEEK_DATA: a position from `offset` on, with only zeros in between."""
    node = seekable_node(s, fd, offset)
    size = s.nodes[node].size
    found = next_occupied(s, node, offset // (CHUNK * PAGE), size) * CHUNK * PAGE
    if found >= size:
        raise Refusal(ENXIO)
    return max(offset, found)


def find_hole(s: State, fd: int, offset: int) -> int:
    """For SEEK_HOLE: a position from `offset` on where zeros start or the file ends."""
    node = seekable_node(s, fd, offset)
    size = s.nodes[node].size
    first = offset // (CHUNK * PAGE)
    for chunk in range(first, first + FARTHEST_HOLE):
        if is_hole(s, node, chunk):
            return min(max(offset, chunk * CHUNK * PAGE), size)
    return size


def ftruncate(s: State, fd: int, size: int, now: int) -> None:
    if size < 0 or not usable_file(s, fd).flags.write:
        raise Refusal(EINVAL)
    resize_file(s, file_of(s, fd).node, size, now)


def fallocate(s: State, fd: int, mode: int, offset: int, length: int, now: int) -> None:
    """A log has no room to reserve, so this only grows the file or zeroes a range."""
    file = usable_file(s, fd)
    if offset < 0 or length <= 0:
        raise Refusal(EINVAL)
    punch = mode == FALLOC_PUNCH_HOLE + FALLOC_KEEP_SIZE
    if mode & ~(FALLOC_KEEP_SIZE + FALLOC_ZERO_RANGE) != 0 and not punch:
        raise Refusal(EOPNOTSUPP)
    if not file.flags.write:
        raise Refusal(EBADF)
    end = offset + length
    if end > MAX_SIZE:
        raise Refusal(EFBIG)
    if not punch:
        require_room(s)
    stop = end if mode & (FALLOC_PUNCH_HOLE + FALLOC_ZERO_RANGE) != 0 else offset
    clear_file(s, file.node, offset, stop, end if mode & FALLOC_KEEP_SIZE == 0 else 0, now)


def children(s: State, fd: int, after: bytes, count: int) -> tuple[Child, ...]:
    """The first `count` entries of a directory whose names sort after `after`."""
    node = usable_file(s, fd).node
    if s.nodes[node].kind != DIRECTORY:
        raise Refusal(ENOTDIR)
    if count < 0:
        raise Refusal(EINVAL)
    found: list[Child] = []
    names = names_after(s, node, after, count)
    need_children(s, node, names)
    for name in names:
        child = s.entries[node][name]
        found.append(Child(name, child, s.nodes[child].kind))
    return tuple(found)
