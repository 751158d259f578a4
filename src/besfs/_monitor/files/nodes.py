"""Nodes: who may use them, how they are born, and when they die.

Every change goes through `put_node` and `put_entry`, which also note it for the
journal. Ids are never used again. A node lives while it has a name or is held.
"""

from errno import EACCES, EROFS, ESTALE

from msgspec.structs import replace

from ..outcomes import NoRoom, Refusal
from ..state import State
from ..values import ALL, DIRECTORY, FILE, LARGE_FILE, NO_NODE, NOTHING, SETGID, Entry, Node
from .acls import acl_mode, default_acl, inherited_acls
from .needs import need_collectable, need_node
from .pages import cut_dirty, cut_pages
from .rows import names_after


def stat(s: State, node: int) -> Node:
    if node not in s.nodes:
        need_node(s, node)
        raise Refusal(ESTALE)
    return s.nodes[node]


def act_as(s: State, uid: int, gid: int, umask: int) -> None:
    """Sets the owner and the umask of the nodes made from now on."""
    s.uid = uid
    s.gid = gid
    s.umask = umask & 0o777


def require_permission(s: State, node: int, bits: int) -> None:
    if s.enforcing and s.nodes[node].mode & bits != bits:
        raise Refusal(EACCES)


def require_writable(s: State) -> None:
    if not s.writable:
        raise Refusal(EROFS)


def require_room(s: State) -> None:
    if s.full:
        raise NoRoom()


def put_node(s: State, node: int, value: Node) -> None:
    s.nodes[node] = value
    s.changed_nodes[node] = value


def put_entry(s: State, entry: Entry, node: int, links: int, now: int) -> None:
    """Points a name at `node`, or at NOTHING. Its directory gains `links` subdirectories."""
    old = s.nodes[entry.directory]
    if node == NOTHING:
        del s.entries[entry.directory][entry.name]
    else:
        s.entries[entry.directory][entry.name] = node
    s.changed_entries[(entry.directory, entry.name)] = node
    put_node(s, entry.directory, replace(old, nlink=old.nlink + links, mtime=now, ctime=now))


def subdirectories(s: State, node: int) -> int:
    """How much an entry for `node` adds to its directory's link count."""
    return 1 if node != NOTHING and s.nodes[node].kind == DIRECTORY else 0


def has_names(s: State, directory: int) -> bool:
    return len(names_after(s, directory, b"", 1)) > 0


def creation_mode(s: State, directory: int, mode: int) -> int:
    """A directory's default ACL takes the place of the umask."""
    acl = default_acl(s.nodes[directory])
    return mode & (~s.umask if len(acl) == 0 else 0o7000 + acl_mode(acl))


def add_node(
    s: State, entry: Entry, kind: int, mode: int, rdev: int, target: bytes, now: int
) -> int:
    require_room(s)
    above = s.nodes[entry.directory]
    node = s.next_node
    s.next_node = node + 1
    s.node_count += 1
    gid = above.gid if above.mode & SETGID != 0 else s.gid
    acls = inherited_acls(default_acl(above), kind)
    if kind == DIRECTORY:
        mode |= above.mode & SETGID
        s.entries[node] = {}
        s.directory_count += 1
        value = Node(kind, mode, s.uid, gid, 2, 0, now, now, now, entry.directory, 0, b"", acls)
    else:
        if kind == FILE:
            s.maps[node] = {}
        value = Node(
            kind, mode, s.uid, gid, 1, len(target), now, now, now, NOTHING, rdev, target, acls
        )
    put_node(s, node, value)
    put_entry(s, entry, node, 1 if kind == DIRECTORY else 0, now)
    return node


def add_unnamed(s: State, directory: int, mode: int, linkable: bool, now: int) -> int:
    """A file with no name. The caller must hold it."""
    require_room(s)
    above = s.nodes[directory]
    node = s.next_node
    s.next_node = node + 1
    s.node_count += 1
    gid = above.gid if above.mode & SETGID != 0 else s.gid
    parent = directory if linkable else NOTHING
    acls = inherited_acls(default_acl(above), FILE)
    s.maps[node] = {}
    put_node(s, node, Node(FILE, mode, s.uid, gid, 0, 0, now, now, now, parent, 0, b"", acls))
    return node


def drop_link(s: State, node: int, now: int) -> None:
    """Accounts for a name of `node` that has just gone."""
    old = s.nodes[node]
    put_node(s, node, replace(old, nlink=0 if old.kind == DIRECTORY else old.nlink - 1, ctime=now))
    collect(s, node)


def collect(s: State, node: int) -> None:
    """Removes `node` if nothing names or holds it."""
    if s.nodes[node].nlink > 0 or node in s.opened or node in s.pinned or node in s.core_handles:
        return
    if node in s.maps:
        if s.nodes[node].size > LARGE_FILE:
            cut_dirty(s, node, 0, ALL)
            s.dead[node] = True
        else:
            cut_pages(s, node, 0, ALL)
        del s.maps[node]
    if node in s.entries:
        del s.entries[node]
        s.directory_count -= 1
    del s.nodes[node]
    s.node_count -= 1
    s.changed_nodes[node] = NO_NODE


def pin(s: State, node: int) -> None:
    """Keeps `node` past its last name, for a kernel that remembers its id."""
    stat(s, node)
    s.pinned[node] = s.pinned.get(node, 0) + 1


def unpin(s: State, node: int, count: int) -> None:
    if node in s.pinned:
        if count < s.pinned[node]:
            s.pinned[node] -= count
        else:
            need_collectable(s, node, 0)
            del s.pinned[node]
            collect(s, node)
