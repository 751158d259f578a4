"""Which anchor a store has when the caller names none.

It follows from how the caller spelt the store, with no link followed: a link may be the
host's, and must not lead to another store's anchor. So a second spelling of a known store is
refused, and told of the first. With an anchor of its own it would start a second history.
"""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import suppress

from .._errors import NoVolumeError
from .._sealing.header import sha256

URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*)://")
_NOTE = ".store"  # a link beside an anchor, to a spelling that the real path does not reveal


def default_anchor(store: str | os.PathLike[str]) -> str:
    """The path of the anchor file that a store has when the caller names none."""
    spelling = _spelling(store)
    anchor = _anchor_of(spelling)
    if (url := URL.match(spelling)) and not os.path.exists(anchor):
        rest = spelling[url.end() :]
        usual, capital = (_anchor_of(case(url[0]) + rest) for case in (str.lower, str.upper))
        return capital if os.path.exists(capital) and not os.path.exists(usual) else usual
    return anchor


def require_no_other_spelling(store: str | os.PathLike[str]) -> None:
    spelling = _spelling(store)
    if URL.match(spelling) or os.path.lexists(_anchor_of(spelling)):
        return
    for other in _candidates(os.fsdecode(store)):
        if os.path.exists(_anchor_of(other)) and _same_directory(store, other):
            raise NoVolumeError(
                errno.ENOENT,
                f"this store is known as {other}, and a store has one anchor. Spell it that way, "
                f"or name its anchor, {_anchor_of(other)}",
            )


def note_spelling(store: str | os.PathLike[str]) -> None:
    spelling = _spelling(store)
    if not URL.match(spelling) and spelling != os.path.realpath(spelling):
        with suppress(OSError):  # It is there already, or else only a hint is lost.
            os.symlink(spelling, _anchor_of(spelling) + _NOTE)


def _spelling(store: str | os.PathLike[str]) -> str:
    if isinstance(store, str) and URL.match(store):
        return store.rstrip("/")
    if not os.fspath(store):
        raise ValueError("the path of a store or an anchor cannot be empty")
    return os.path.abspath(os.fsdecode(store))


def _home() -> str:
    home = os.environ.get("XDG_STATE_HOME", "")
    return os.path.join(
        home if os.path.isabs(home) else os.path.expanduser("~/.local/state"), "besfs"
    )


def _anchor_of(spelling: str) -> str:
    label = re.sub(r"[^A-Za-z0-9_-]", "_", os.path.basename(spelling))[:32]
    return os.path.join(_home(), f"{label}-{sha256(os.fsencode(spelling))[:16].hex()}.anchor")


def _candidates(path: str) -> Iterator[str]:
    yield os.path.realpath(path)
    yield os.path.normpath(os.path.join(os.environ.get("PWD", "/"), path))  # as the shell has it
    with suppress(OSError):  # With no notes to read, no other spelling is known.
        for name in sorted(os.listdir(_home())):
            if name.endswith(_NOTE) and os.path.islink(note := os.path.join(_home(), name)):
                yield os.readlink(note)


def _same_directory(one: str | os.PathLike[str], other: str) -> bool:
    """By path, since some platforms make up inode numbers."""
    return os.path.isdir(one) and os.path.realpath(one) == os.path.realpath(other)
