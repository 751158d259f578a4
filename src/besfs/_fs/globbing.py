"""Glob patterns over a volume's paths.

pathlib-abc's own globbing skips a directory on any `OSError`, which would make a volume
that has stopped look empty.
"""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from .path import Path

AnyVolumePath = TypeVar("AnyVolumePath", bound="Path")


def glob(top: AnyVolumePath, pattern: str, recurse_symlinks: bool) -> Iterator[AnyVolumePath]:
    if pattern.startswith("/"):
        raise NotImplementedError("Non-relative patterns are unsupported")
    parts = [part for part in pattern.split("/") if part not in ("", ".")]
    if not parts:
        raise ValueError(f"Unacceptable pattern: {pattern!r}")
    found = [top]
    for part in parts:
        directories = [path for path in found if path.is_dir()]
        matches = (path for at in directories for path in _step(at, part, recurse_symlinks))
        found = list(dict.fromkeys(matches))
    return (path for path in found if not pattern.endswith("/") or path.is_dir())


def _children(directory: AnyVolumePath) -> list[AnyVolumePath]:
    try:
        return list(directory.iterdir())
    except PermissionError:
        return []


def _step(directory: AnyVolumePath, part: str, recurse_symlinks: bool) -> list[AnyVolumePath]:
    if part == "**":
        below = [directory]
        for path in below:
            below += [
                sub for sub in _children(path) if sub.is_dir(follow_symlinks=recurse_symlinks)
            ]
        return below
    if any(special in part for special in "*?["):
        return [path for path in _children(directory) if fnmatchcase(path.name, part)]
    return [path for path in [directory / part] if path.exists(follow_symlinks=False)]
