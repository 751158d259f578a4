"""Gives a copy its source's owner, extended attributes, mode and times.

The copy is private until the mode is set, and what would widen access is said aloud.
"""

import errno
import os
import stat
from collections.abc import Callable
from typing import Any, NamedTuple

from ._access import ACCESS_ACL, DEFAULT_ACL, Access

_PATH_MAX = 4096
_UNSUPPORTED = errno.EPERM, errno.EACCES, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS


class Node(NamedTuple):
    """A file of `os` or `fs.os`: a descriptor, or a name in the open `directory`."""

    system: Any
    shown: str
    handle: int | str
    directory: int | None = None

    def call(self, function: str, *arguments: object, **options: object) -> Any:
        handle = self.handle
        if isinstance(handle, str):
            if not function.endswith("xattr"):
                options["dir_fd"] = self.directory
            elif self.system is not os:
                return self.system._xattr_at(function, self.directory, handle, *arguments)
            elif self.directory is not None:  # These calls take none, so they need a path.
                path = os.path.join(os.path.dirname(self.shown), handle)
                fits = len(os.fsencode(path)) < _PATH_MAX
                handle = path if fits else f"/proc/self/fd/{self.directory}/{handle}"
            if function != "chmod":  # Linux cannot do that one without following.
                options["follow_symlinks"] = False
        return getattr(self.system, function)(handle, *arguments, **options)

    def attempt(self, function: str, *arguments: object, **options: object) -> bool:
        """False where the system or the user's rights do not allow the call."""
        try:
            self.call(function, *arguments, **options)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            return False
        return True

    def attribute_names(self) -> list[str]:
        """Of a file that is not open, only the ACLs count."""
        is_open = isinstance(self.handle, int)
        try:
            names = self.call("listxattr")
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            return []
        return [name for name in names if is_open or name.startswith("system.")]

    def acl(self) -> bytes:
        return self.call("getxattr", ACCESS_ACL) if ACCESS_ACL in self.attribute_names() else b""

    def access(self, found: os.stat_result) -> Access:
        return Access.of(found, self.acl())


def drop_inherited_acls(new: Node) -> None:
    """They come from the directory's default ACL, and the mode would bring them to life."""
    for name in new.attribute_names():
        if name in (ACCESS_ACL, DEFAULT_ACL):
            new.call("removexattr", name)


def copy_attributes(
    source: Node, copy: Node, found: os.stat_result, warn: Callable[[str, str], None]
) -> None:
    """`warn` takes a path and what is to be said of it."""
    if not copy.attempt("chown", found.st_uid, found.st_gid):
        copy.attempt("chown", -1, found.st_gid)
    if not stat.S_ISLNK(found.st_mode):
        _copy_extended(source, copy, warn)
        acl = source.acl()
        _copy_mode(Access.of(found, acl), copy, warn)
        if acl and not _copy_acl(acl, found.st_gid, copy):
            warn(source.shown, "its ACL is not kept, so the copy's mode allows only what is safe")
    if not copy.attempt("utime", ns=(found.st_atime_ns, found.st_mtime_ns)):
        warn(copy.shown, "its times cannot be set")


def _copy_extended(source: Node, copy: Node, warn: Callable[[str, str], None]) -> None:
    for name in source.attribute_names():
        if name == ACCESS_ACL or _copy_one(source, copy, name):
            continue
        if name == DEFAULT_ACL:
            warn(source.shown, "its default ACL is not kept, and will not protect new files")
        elif name.startswith(("system.", "security.")):
            warn(source.shown, f"its attribute {name} is not kept, nor any limit that it sets")


def _copy_one(source: Node, copy: Node, name: str) -> bool:
    if name.startswith("system.") and name != DEFAULT_ACL:  # an ACL of some other kind
        return False
    try:
        return copy.attempt("setxattr", name, source.call("getxattr", name))
    except PermissionError:
        return False  # It is listed, but not ours to read.


def _copy_acl(acl: bytes, gid: int, copy: Node) -> bool:
    """Comes after the mode, which is safe without it. Under another group it would not be."""
    same_group = copy.call("stat").st_gid == gid
    return same_group and copy.attempt("setxattr", ACCESS_ACL, acl) and copy.acl() == acl


def _copy_mode(wanted: Access, copy: Node, warn: Callable[[str, str], None]) -> None:
    # Some file systems accept a chown or a chmod and ignore it, so each result is read back.
    owned = copy.call("stat")
    mode = wanted.mode_for(owned.st_uid, owned.st_gid)
    copy.call("chmod", mode)
    result = Access.of(copy.call("stat"))
    if result.mode & ~mode & ~0o700:
        warn(copy.shown, f"mode {mode:04o} cannot be set there, and it has {result.mode:04o}")
    elif mode != wanted.mode:
        change = f"mode {wanted.mode:04o} became {mode:04o}"
        warn(copy.shown, f"its owner or group cannot be kept, so {change}")
