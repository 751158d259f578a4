"""Snapshots: each is a name for a commit, and keeps that commit's segments in the store.

A segment's life runs from the first version at which a snapshot had it to the last. It is
kept while any snapshot's version lies between. Checkpoints record all this.
"""

from errno import EBUSY, EEXIST, EINVAL, ENAMETOOLONG, ENOENT

from ..files.nodes import require_room, require_writable
from ..outcomes import Refusal
from ..state import State
from ..values import NAME_MAX, Bookmark, Life
from .staging import skip_journal


def bookmark_named(s: State, name: bytes) -> Bookmark:
    for bookmark in s.bookmarks:
        if bookmark.name == name:
            return bookmark
    raise Refusal(ENOENT)


def add_bookmark(s: State, name: bytes, now: int) -> None:
    """Names the last commit, which must be synced. The next commit makes that last."""
    require_writable(s)
    if len(s.syncing) > 0:
        raise Refusal(EBUSY)
    if len(name) == 0:
        raise Refusal(EINVAL)
    if len(name) > NAME_MAX:
        raise Refusal(ENAMETOOLONG)
    for bookmark in s.bookmarks:
        if bookmark.name == name:
            raise Refusal(EEXIST)
    require_room(s)
    version = s.root.version
    for number in sorted(s.segments):
        life = s.lives.get(s.segments[number], Life(version, version))
        s.lives[s.segments[number]] = Life(min(life.first, version), max(life.last, version))
    s.bookmarks += (Bookmark(name, s.root, now),)
    skip_journal(s)


def remove_bookmark(s: State, name: bytes) -> None:
    """The next commit makes that last, and releases what no other snapshot needs."""
    require_writable(s)
    version = bookmark_named(s, name).root.version
    s.bookmarks = tuple([other for other in s.bookmarks if other.name != name])
    before = 0
    after = s.root.version + 1
    for bookmark in s.bookmarks:
        if bookmark.root.version <= version:
            before = max(before, bookmark.root.version)
        if bookmark.root.version >= version:
            after = min(after, bookmark.root.version)
    for segment in sorted(s.lives):
        if before < s.lives[segment].first and s.lives[segment].last < after:
            del s.lives[segment]
            s.leaving[segment] = True
    skip_journal(s)
