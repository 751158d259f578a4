"""Which files in the store are this volume's own to delete.

A file goes only if an anchored commit released it, or a writer that this history knows
left it behind. Each writer has a random mark, which stands in the anchor while it writes
and in all that it makes. Any other file is a stray: it may be another machine's work.
"""

from typing import Final

from msgspec.structs import replace

from ..state import State
from ..values import History, Root, Writer

MARK_SIZE: Final = 4
MOST_WRITERS: Final = 128


def writer_of(segment: bytes) -> bytes:
    return segment[8 : 8 + MARK_SIZE]


def marks_in(anchor: bytes) -> tuple[bytes, ...]:
    """The writers that the anchor's epoch remembers, oldest first."""
    return (anchor[28:32], anchor[24:28], anchor[20:24], anchor[16:20])


def next_epoch(s: State, mark: bytes) -> bytes:
    """The new writer's mark and three earlier ones, among them that of the last commit's."""
    if writer_of(s.root.record.segment) == s.anchored[28:32]:
        return mark + s.anchored[16:24] + s.anchored[28:32]
    return mark + s.anchored[16:28]


def among(items: tuple[bytes, ...], wanted: bytes) -> bool:
    for one in items:
        if one == wanted:
            return True
    return False


def knows(history: History, mark: bytes) -> bool:
    return among(tuple([writer.mark for writer in history.writers]), mark)


def is_own_segment(history: History, segment: bytes) -> bool:
    return among(history.released, segment) or knows(history, writer_of(segment))


def is_own_header(history: History, digest: bytes, stamp: bytes) -> bool:
    return digest == history.replaced_header or knows(history, stamp[:MARK_SIZE])


def inherited(history: History, root: Root, anchor: bytes) -> History:
    """What the commit remembers, and the writers that only the anchor has heard of yet."""
    marks = marks_in(anchor)
    # The commit was adopted as it stood, or its writer left no marks. Then nothing is known
    # to be done with, and one commit past it may be a crash's.
    if not among(marks, writer_of(root.record.segment)):
        history = History(root.version + 1, (), (), b"")
    writers = history.writers
    for mark in marks:
        if not knows(history, mark):
            writers += (Writer(mark, root.version),)
    excess = max(len(writers) - MOST_WRITERS, 0)
    horizon = history.horizon
    for writer in writers[:excess]:
        horizon = max(horizon, writer.last + 1)
    return replace(history, horizon=horizon, writers=writers[excess:])
