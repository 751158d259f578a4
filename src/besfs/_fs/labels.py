"""The `name` of an open file.

Libraries take a file's name for a path of the OS, and open it afresh or put files beside
it. So its text leads below `/dev/null`, where nothing can be read or made. The volume takes
that prefix for its root, so the name and all that is derived from it still work here.
"""

import os
import posixpath
from collections import UserString
from typing import Any, Self

PREFIX = "/dev/null/besfs"


class Label(str):
    """Equal to the path or descriptor that was given, and ending as that path ends."""

    given: str | bytes | int

    def __new__(cls, given: str | bytes | int) -> Self:
        text = f"<descriptor {given}>" if isinstance(given, int) else os.fsdecode(given)
        # With `..` left in, `os.path.abspath` could climb out of the prefix.
        label = super().__new__(cls, PREFIX + posixpath.normpath("/" + text.lstrip("/")))
        label.given = given
        return label

    def __reduce__(self) -> tuple[Any, ...]:
        return Label, (self.given,)

    def __str__(self) -> str:
        return self

    def __eq__(self, other: object) -> bool:
        return self.given == unlabelled(other) or super().__eq__(other) is True

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.given)


class WriterLabel(UserString):
    """pandas before 3.1 drops an `io.BufferedWriter` for its name, if that is a `str`."""

    def __fspath__(self) -> str:
        return self.data


def unlabelled(name: Any) -> Any:
    """What was given, for a label. Anything else is left as it is."""
    name = name.data if isinstance(name, WriterLabel) else name
    return name.given if isinstance(name, Label) else name


def without_prefix(path: str) -> str:
    rest = path.removeprefix(PREFIX)
    return path if rest == path or rest[:1] not in ("", "/") else rest or "/"
