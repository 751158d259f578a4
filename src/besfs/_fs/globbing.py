"""Glob patterns over a volume's paths.

pathlib-abc's own globbing skips a directory on any `OSError`, which would make a volume
that has stopped look empty.
"""

import sys
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Protocol, Self, TypeVar


class Searchable(Protocol):
    @property
    def name(self) -> str: ...
    def __truediv__(self, name: str) -> Self: ...
    def iterdir(self) -> Iterator[Self]: ...
    def exists(self, *, follow_symlinks: bool = True) -> bool: ...
    def is_dir(self, *, follow_symlinks: bool = True) -> bool: ...


Found = TypeVar("Found", bound=Searchable)


def glob(top: Found, pattern: str, ignore_case: bool, recurse_symlinks: bool) -> Iterator[Found]:
    if pattern.startswith("/"):
        raise NotImplementedError("Non-relative patterns are unsupported")
    parts = [part for part in pattern.split("/") if part not in ("", ".")]
    if not parts:
        raise ValueError(f"Unacceptable pattern: {pattern!r}")
    found = [top]
    for part in parts:
        directories = [path for path in found if path.is_dir()]
        if part == "**":
            matches = (path for at in directories for path in _below(at, recurse_symlinks))
        else:
            matches = (path for at in directories for path in _named(at, part, ignore_case))
        found = list(dict.fromkeys(matches))
    if pattern.endswith("/"):
        found = [path for path in found if path.is_dir()]
    elif parts[-1] == "**" and sys.version_info >= (3, 13):  # From then on it matches files too.
        found = list(dict.fromkeys(path for at in found for path in (at, *_children(at))))
    return iter(found)


def _children(directory: Found) -> list[Found]:
    try:
        return list(directory.iterdir())
    except PermissionError:
        return []


def _below(directory: Found, recurse_symlinks: bool) -> list[Found]:
    below = [directory]
    for path in below:
        below += [sub for sub in _children(path) if sub.is_dir(follow_symlinks=recurse_symlinks)]
    return below


def _named(directory: Found, part: str, ignore_case: bool) -> list[Found]:
    if ignore_case and part != "..":
        part = part.lower()
        return [path for path in _children(directory) if fnmatchcase(path.name.lower(), part)]
    if any(special in part for special in "*?["):
        return [path for path in _children(directory) if fnmatchcase(path.name, part)]
    return [path for path in [directory / part] if path.exists(follow_symlinks=False)]
