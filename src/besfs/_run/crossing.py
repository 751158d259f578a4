"""Where a path crosses from the volume to the host.

To the monitor the root is its own parent and an absolute link starts at the root. To a program
the volume lies at a prefix. So this does what the kernel does for a mount: it asks the monitor
for one name at a time, to see whether the path leaves. What goes wrong on the way is left for
the monitor to say, when it gets the rest of the path.
"""

import errno
import os
import posixpath
from collections.abc import Iterator

from .. import _monitor as monitor
from .._door import (
    DIRECTORY,
    MAX_HOPS,
    NOTHING,
    PATH_MAX,
    ROOT,
    SYMLINK,
    Child,
    Door,
    Refusal,
    State,
    open_past_permissions,
)
from .._fs.arguments import as_flags
from .protocol import Leaves, refuse


def approach(
    state: State, prefix: bytes, directory: int, path: bytes, follow: bool
) -> tuple[int, bytes, int]:
    """A directory and a path from it that mean the same, and that stay in the volume.

    With them comes the node there, if that has been seen on the way.
    """
    if path.startswith(b"/"):
        path = path.lstrip(b"/")
        if not path:
            return ROOT, b"/", ROOT
    hops = 0
    while True:
        name, slash, rest = path.partition(b"/")
        rest = rest.lstrip(b"/")
        if name == b".." and directory == ROOT:
            raise _leaving(posixpath.join(posixpath.dirname(prefix), rest))
        if not rest and not follow:
            return directory, path, NOTHING
        try:
            node = monitor.resolve(state, directory, name, False)
        except Refusal:
            return directory, path, NOTHING
        if monitor.stat(state, node).kind == SYMLINK:
            hops += 1
            if hops > MAX_HOPS:
                raise Refusal(errno.ELOOP)
            path = monitor.readlink(state, node) + slash + rest
            if path.startswith(b"/"):
                raise _leaving(path)
        elif rest:
            directory, path = node, rest
        else:
            return directory, path, NOTHING if slash else node


def find(
    state: State, prefix: bytes, directory: int, path: bytes, follow: bool
) -> tuple[int, bytes, int]:
    """As `approach`, but the node must be there."""
    directory, path, node = approach(state, prefix, directory, path, follow)
    return directory, path, node or monitor.resolve(state, directory, path, False)


def _leaving(path: bytes) -> Exception:
    return Leaves(path + b"\0") if len(path) < PATH_MAX else Refusal(errno.ENAMETOOLONG)


def absolute_name(volume: Door, prefix: bytes, directory: int, name: bytes, node: int) -> bytes:
    """What the program calls `node`, which was found as `name` in `directory`."""
    names = []
    if volume.query(monitor.stat, node).kind == DIRECTORY:
        directory = node
    else:  # A descriptor remembers no name. Any of the node's will do.
        directory, name = (directory, name) if name else _search(volume, node)
        names.append(name)
    while directory != ROOT:
        value = volume.query(monitor.stat, directory)
        siblings = _children(volume, value.parent) if value.nlink else ()
        if not (name := next((one.name for one in siblings if one.node == directory), b"")):
            raise refuse(errno.ENOENT)
        names.append(name)
        directory = value.parent
    path = b"/".join([prefix, *reversed(names)])
    if len(path) >= PATH_MAX:
        raise refuse(errno.ENAMETOOLONG)
    return path


def _children(volume: Door, directory: int) -> Iterator[Child]:
    """As on Linux, a program may know its path without being allowed to list the way there."""
    fd = volume.call(open_past_permissions, directory, as_flags(os.O_RDONLY))
    try:
        yield from volume.children(fd)
    finally:
        volume.defer(monitor.close, fd)


def _search(volume: Door, node: int) -> tuple[int, bytes]:
    pending = [ROOT] if volume.query(monitor.stat, node).nlink else []
    while pending:
        directory = pending.pop()
        for child in _children(volume, directory):
            if child.node == node:
                return directory, child.name
            if child.kind == DIRECTORY:
                pending.append(child.node)
    raise refuse(errno.ENOENT)
