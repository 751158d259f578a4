"""Sorting the files of a store that its commit does not need.

The monitor says which are this history's own. Of those, a writer's are still held back if it
got as far as a commit that the anchor does not name: that is usually a crash or a refusal, but
the anchor may have fallen back.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from .._errors import FormatError, HostError, IntegrityError
from .._monitor.state import State
from .._monitor.storage.history import MARK_SIZE, is_own_header, is_own_segment, marks_in, writer_of
from .._monitor.storage.journal import frames_size
from .._monitor.values import Root
from .discovery import Search, age, describe
from .names import header_names, is_header_or_segment, segment_name

BEING_COPIED_TO = b"copy"  # the mark in a backup's anchor until a later backup there is whole

_MOST_SCANNED = 32  # segments, where no deletion hangs on it


class Unneeded(NamedTuple):
    released: list[str]  # by a commit, and still there
    leftovers: list[str]  # of known writers
    strays: list[str]
    rival: Root | None  # the newest commit of another history


def sort_out(state: State, search: Search, *, to_delete: bool = False) -> Unneeded:
    root, history = state.root, state.history
    needed = {*state.segments.values(), *state.lives, *state.leaving}
    released = {*history.released, *state.doomed}
    unneeded = [segment for segment in search.segments if segment not in needed]
    last = {writer.mark: writer.last for writer in history.writers}
    if state.epoch:
        last[state.epoch[:MARK_SIZE]] = root.version

    places = [(segment, 0) for segment in unneeded if segment not in released]
    end = root.record.offset + frames_size(root.record)
    if search.listing.get(segment_name(root.record.segment), 0) > end:
        places.append((root.record.segment, end))
    newest, unread = _newest_by_writer(search, places, last if to_delete else ())
    spared = unread | {mark for mark in newest if newest[mark].version > last.get(mark, 0)}
    rivals = [
        commit
        for mark, commit in newest.items()
        if commit.version > (last[mark] + 1 if mark in last else history.horizon)
    ]

    if BEING_COPIED_TO in marks_in(state.anchored):
        rivals = []

    done = [segment_name(segment) for segment in unneeded if segment in released]
    headers = _other_headers(search, root)
    for digest, stamp in headers.items():
        if digest == history.replaced_header:
            done += header_names(root.volume, digest)
        elif digest not in search.keys:  # Its writer may have committed under a key unknown here.
            spared.add(stamp[:MARK_SIZE])
    left = [
        segment_name(segment)
        for segment in unneeded
        if is_own_segment(history, segment) and writer_of(segment) not in spared
    ]
    for digest, stamp in headers.items():
        if is_own_header(history, digest, stamp) and stamp[:MARK_SIZE] not in spared:
            left += header_names(root.volume, digest)

    rest = {name for name in search.listing if is_header_or_segment(name)}
    rest -= {*map(segment_name, needed), *header_names(root.volume, root.header)}
    return Unneeded(
        sorted(rest & {*done}),
        sorted(rest & {*left} - {*done}),
        sorted(rest - {*done, *left}),
        max(rivals, key=age, default=None),
    )


def _other_headers(search: Search, root: Root) -> dict[bytes, bytes]:
    return {
        header.digest: header.stamp
        for header in search.headers
        if header.volume == root.volume and header.digest != root.header
    }


def _newest_by_writer(
    search: Search, places: list[tuple[bytes, int]], in_full: Iterable[bytes]
) -> tuple[dict[bytes, Root], set[bytes]]:
    """Each writer's newest commit there, and the writers with a segment that cannot be read."""
    by_writer = defaultdict(list)
    for segment, start in sorted(places, reverse=True):
        by_writer[writer_of(segment)].append((segment, start))
    newest, unread, budget = {}, set(), _MOST_SCANNED
    for mark, own in by_writer.items():
        for segment, start in own:
            if mark not in in_full and (budget := budget - 1) < 0:
                break
            roots = _scan(search, segment, start)
            if roots is None:
                unread.add(mark)
            elif roots:
                newest[mark] = max(roots, key=age)
                break
    return newest, unread


def _scan(search: Search, segment: bytes, start: int) -> set[Root] | None:
    for _ in range(2):
        try:
            return search.scan(segment, start)
        except (HostError, FormatError):
            continue  # What cannot be read is kept, and a bad sector must not lock writers out.
    return None


def another_history(anchored: Root, rival: Root) -> IntegrityError:
    digest = describe(rival).digest
    return IntegrityError(
        f"the store holds version {rival.version} of a history that this anchor, at version "
        f"{anchored.version}, has not followed: the anchor is an old copy, or another machine has "
        "written here with an anchor of its own. Nothing was deleted. Name the current anchor, or "
        f"read that side with `--expect {digest}` and then choose one with `besfs adopt --expect`"
    )
