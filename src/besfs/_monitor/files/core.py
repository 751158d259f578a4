"""The fifteen calls of the BesFS paper, on the same state as the POSIX calls.

They keep its strict rules: a path is absolute and plain, a handle is the node's id,
a node has one handle at most, and the cursor stays within the file. The only
permission that they ask for is to write the parent directory.
"""

from errno import (
    EACCES,
    EBADF,
    EBUSY,
    EEXIST,
    EINVAL,
    EISDIR,
    ENOENT,
    ENOTDIR,
    ENOTEMPTY,
)

from msgspec.structs import replace

from ..outcomes import BAD_MEMORY, Refusal
from ..primitives import pad, split_path
from ..state import State
from ..values import (
    ALL,
    DIRECTORY,
    FILE,
    MAY_WRITE,
    NOTHING,
    ROOT,
    CoreHandle,
    CoreStat,
    Entry,
    Region,
)
from .attributes import chmod
from .content import read_bytes, resize_file, write_bytes
from .namespace import remove_entry, taken
from .needs import need_collectable, need_node
from .nodes import add_node, collect, has_names, require_writable
from .paths import child_of, is_dots, require_path
from .rows import names_after
from .segments import raise_alarm


def core_entry(s: State, path: bytes) -> Entry:
    require_path(path)
    if not path.startswith(b"/"):
        raise Refusal(EINVAL)
    need_node(s, ROOT)
    entry = Entry(ROOT, b"", False)
    for name in split_path(path):
        if is_dots(name):
            raise Refusal(EINVAL)
        directory = child_of(s, entry.directory, entry.name)
        if directory == NOTHING:
            raise Refusal(ENOENT)
        if s.nodes[directory].kind != DIRECTORY:
            raise Refusal(ENOTDIR)
        entry = Entry(directory, name, False)
    return entry


def require_parent_writable(s: State, entry: Entry) -> None:
    require_writable(s)
    if s.nodes[entry.directory].mode & MAY_WRITE == 0:
        raise Refusal(EACCES)


def core_add(s: State, path: bytes, kind: int, permissions: int, now: int) -> None:
    entry = core_entry(s, path)
    if child_of(s, entry.directory, entry.name) != NOTHING:
        raise Refusal(EEXIST)
    require_parent_writable(s, entry)
    add_node(s, entry, kind, permissions & 0o7777, 0, b"", now)


def core_remove(s: State, entry: Entry, node: int, now: int) -> None:
    require_parent_writable(s, entry)
    if node == ROOT or node in s.core_handles:
        raise Refusal(EBUSY)
    remove_entry(s, entry, node, now)


def core_handle(s: State, handle: int) -> CoreHandle:
    if handle not in s.core_handles:
        raise Refusal(EBADF)
    need_node(s, handle)
    return s.core_handles[handle]


def core_file(s: State, handle: int) -> CoreHandle:
    found = core_handle(s, handle)
    if s.nodes[handle].kind != FILE:
        raise Refusal(EISDIR)
    return found


def require_within(s: State, handle: int, position: int) -> None:
    if position < 0 or position > s.nodes[handle].size:
        raise Refusal(EINVAL)


def fs_close(s: State, handle: int) -> None:
    core_handle(s, handle)
    need_collectable(s, handle, 0)
    del s.core_handles[handle]
    collect(s, handle)


def fs_open(s: State, path: bytes) -> int:
    entry = core_entry(s, path)
    node = taken(s, entry)
    if s.nodes[node].kind != FILE and s.nodes[node].kind != DIRECTORY:
        raise Refusal(EINVAL)
    if node in s.core_handles:
        raise Refusal(EBUSY)
    s.core_handles[node] = CoreHandle(entry.name, 0)
    return node


def fs_mkdir(s: State, path: bytes, permissions: int, now: int) -> None:
    core_add(s, path, DIRECTORY, permissions, now)


def fs_create(s: State, path: bytes, permissions: int, now: int) -> None:
    core_add(s, path, FILE, permissions, now)


def fs_remove(s: State, path: bytes, now: int) -> None:
    entry = core_entry(s, path)
    node = taken(s, entry)
    if s.nodes[node].kind == DIRECTORY:
        raise Refusal(EISDIR)
    core_remove(s, entry, node, now)


def fs_rmdir(s: State, path: bytes, now: int) -> None:
    entry = core_entry(s, path)
    node = taken(s, entry)
    if s.nodes[node].kind != DIRECTORY:
        raise Refusal(ENOTDIR)
    if has_names(s, node):
        raise Refusal(ENOTEMPTY)
    core_remove(s, entry, node, now)


def fs_stat(s: State, handle: int) -> CoreStat:
    name = core_file(s, handle).name
    return CoreStat(s.nodes[handle].mode, name, s.nodes[handle].size)


def fs_readdir(s: State, path: bytes) -> tuple[bytes, ...]:
    node = taken(s, core_entry(s, path))
    if s.nodes[node].kind != DIRECTORY:
        raise Refusal(ENOTDIR)
    return names_after(s, node, b"", ALL)


def fs_chmod(s: State, path: bytes, permissions: int, now: int) -> None:
    chmod(s, taken(s, core_entry(s, path)), permissions, now)


def fs_seek(s: State, handle: int, position: int) -> None:
    found = core_handle(s, handle)
    require_within(s, handle, position)
    s.core_handles[handle] = replace(found, cursor=position)


def fs_read(s: State, handle: int, length: int) -> bytes:
    found = core_file(s, handle)
    if length < 0:
        raise Refusal(EINVAL)
    require_within(s, handle, found.cursor + length)
    data = read_bytes(s, handle, found.cursor, length)
    s.core_handles[handle] = replace(found, cursor=found.cursor + length)
    return data


def fs_write(s: State, handle: int, position: int, data: bytes, now: int) -> None:
    found = core_file(s, handle)
    require_within(s, handle, position)
    require_writable(s)
    write_bytes(s, handle, position, data, now)
    s.core_handles[handle] = replace(found, cursor=position + len(data))


def fs_truncate(s: State, handle: int, length: int, now: int) -> None:
    core_file(s, handle)
    require_within(s, handle, length)
    require_writable(s)
    resize_file(s, handle, length, now)


def fs_mmap(s: State, length: int) -> Region:
    """The region's content is the trusted copy. The host's memory is never read again."""
    if length <= 0:
        raise Refusal(EINVAL)
    region = s.env.map_memory(length)
    if region.address <= 0 or region.content != pad(b"", length):
        raise_alarm(s, BAD_MEMORY, b"")
    for address in sorted(s.regions):
        if address < region.address + length and region.address < address + s.regions[address]:
            raise_alarm(s, BAD_MEMORY, b"")
    s.regions[region.address] = length
    return region


def fs_unmmap(s: State, address: int) -> None:
    if address not in s.regions:
        raise Refusal(EINVAL)
    s.env.unmap_memory(address, s.regions[address])
    del s.regions[address]
