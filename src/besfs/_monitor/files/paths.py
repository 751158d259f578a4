"""Path walking, as Linux does it.

A path starts at the root if it is absolute and at a given directory if not. The root
is its own parent and a link's target is walked here too, so nothing leaves the volume.
"""

from errno import ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR

from ..outcomes import Refusal
from ..primitives import split_path
from ..state import State
from ..values import (
    DIRECTORY,
    MAX_HOPS,
    MAY_SEARCH,
    NAME_MAX,
    NOTHING,
    PATH_MAX,
    ROOT,
    SYMLINK,
    Entry,
)
from .needs import need_name, need_node
from .nodes import require_permission, stat


def is_dots(name: bytes) -> bool:
    """Whether `name` refers to a directory without being an entry."""
    return name == b"" or name == b"." or name == b".."


def child_of(s: State, directory: int, name: bytes) -> int:
    """The node that `name` means in `directory`, or NOTHING if the name is free to take."""
    if name in s.entries[directory]:
        child = s.entries[directory][name]
        if child not in s.nodes:
            need_node(s, child)
        return child
    if directory in s.known_names:
        need_name(s, directory, name)
    if name == b"" or name == b".":
        return directory
    above = s.nodes[directory]
    if name == b"..":
        need_node(s, above.parent)
    if name == b".." and above.parent in s.nodes:
        return above.parent
    if above.nlink == 0:
        raise Refusal(ENOENT)
    if len(name) > NAME_MAX:
        raise Refusal(ENAMETOOLONG)
    return NOTHING


def require_path(path: bytes) -> None:
    if len(path) == 0:
        raise Refusal(ENOENT)
    if len(path) >= PATH_MAX:
        raise Refusal(ENAMETOOLONG)


def walk(s: State, directory: int, path: bytes, follow: bool, follow_slashed: bool) -> Entry:
    """Finds a path's last name. A link there is followed as the two flags say."""
    require_path(path)
    for _ in range(MAX_HOPS + 1):
        if path.startswith(b"/"):
            directory = ROOT
        names = split_path(path)
        slashed = path.endswith(b"/")
        if len(names) == 0:
            need_node(s, ROOT)
            return Entry(ROOT, b"", slashed)
        for position in range(len(names)):
            name = names[position]
            last = position + 1 == len(names)
            if stat(s, directory).kind != DIRECTORY:
                raise Refusal(ENOTDIR)
            require_permission(s, directory, MAY_SEARCH)
            if last and not (follow_slashed if slashed else follow):
                return Entry(directory, name, slashed)
            child = child_of(s, directory, name)
            if child != NOTHING and s.nodes[child].kind == SYMLINK:
                path = b"/".join((s.nodes[child].target,) + names[position + 1 :])
                if slashed:
                    path += b"/"
                break
            if last:
                return Entry(directory, name, slashed)
            if child == NOTHING:
                raise Refusal(ENOENT)
            directory = child
    raise Refusal(ELOOP)


def resolve(s: State, directory: int, path: bytes, follow: bool) -> int:
    entry = walk(s, directory, path, follow, True)
    node = child_of(s, entry.directory, entry.name)
    if node == NOTHING:
        raise Refusal(ENOENT)
    if entry.slashed and s.nodes[node].kind != DIRECTORY:
        raise Refusal(ENOTDIR)
    return node
