"""Where a path crosses from the volume to the host.

To the monitor the root is its own parent and an absolute link starts at the root. To a program
the volume lies at a prefix. So this does what the kernel does for a mount: it asks the monitor
for one name at a time, to see whether the path leaves. What goes wrong on the way is left for
the monitor to say, when it gets the rest of the path.
"""

import errno
import posixpath

from .. import _monitor as monitor
from .._monitor.outcomes import Refusal
from .._monitor.state import State
from .._monitor.values import DIRECTORY, MAX_HOPS, PATH_MAX, ROOT, SYMLINK
from .protocol import Leaves


def approach(
    state: State, prefix: bytes, directory: int, path: bytes, follow: bool
) -> tuple[int, bytes]:
    """A directory and a path from it that mean the same, and that stay in the volume."""
    if path.startswith(b"/"):
        path = path.lstrip(b"/")
        if not path:
            return ROOT, b"/"
    hops = 0
    while True:
        name, slash, rest = path.partition(b"/")
        rest = rest.lstrip(b"/")
        if name == b".." and directory == ROOT:
            raise _leaving(posixpath.join(posixpath.dirname(prefix), rest))
        if not rest and not follow:
            return directory, path
        try:
            node = monitor.resolve(state, directory, name, False)
        except Refusal:
            return directory, path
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
            return directory, path


def _leaving(path: bytes) -> Exception:
    return Leaves(path + b"\0") if len(path) < PATH_MAX else Refusal(errno.ENAMETOOLONG)


def absolute_name(state: State, prefix: bytes, node: int, directory: int, name: bytes) -> bytes:
    """What the program calls `node`, which was found as `name` in `directory`."""
    names = []
    if monitor.stat(state, node).kind == DIRECTORY:
        directory = node
    elif name:
        names.append(name)
    else:  # Reached by a descriptor, which remembers no name. Any of its names will do.
        for directory, entries in state.entries.items():  # noqa: B007
            names = [name for name, child in entries.items() if child == node][:1]
            if names:
                break
        else:
            raise Refusal(errno.ENOENT)
    while directory != ROOT:
        value = monitor.stat(state, directory)
        if value.nlink == 0:
            raise Refusal(errno.ENOENT)
        siblings = state.entries[value.parent].items()
        names.append(next(name for name, child in siblings if child == directory))
        directory = value.parent
    path = b"/".join([prefix, *reversed(names)])
    if len(path) >= PATH_MAX:
        raise Refusal(errno.ENAMETOOLONG)
    return path
