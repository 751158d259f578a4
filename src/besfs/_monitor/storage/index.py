"""A copy-on-write B-tree of rows.

Its top is in the state. A row above the leaves has the first key beneath it and a link, and
a twig is a block of links to leaves. The tree changes in one assignment, after every new
block has been stored, so a failure leaves it as it was. An empty `end` is past every key.
"""

from typing import Final

from ..primitives import count_below, count_up_to, decode_link
from ..state import State
from ..values import BLOCK_MESSAGE, NO_INDEX, Descent, Index, Level, Piece, Rows
from .blocks import count_blocks, cut_into_blocks, merged_rows, read_block, some_rows, store_pieces
from .messages import read_message

MOST_AT_TOP: Final = 16  # rows of any size, which every checkpoint repeats
LINK_ROW: Final = 64  # about its bytes. The top may hold as many as a block can


def descend(s: State, key: bytes, depth: int) -> Descent:
    """The block `depth` levels down where `key` belongs, and the first key of the next."""
    above: list[Level] = []
    rows = s.index.top
    end = b""
    for level in range(depth):
        at = max(count_up_to(rows.keys, key) - 1, 0)
        if at + 1 < len(rows.keys):
            end = rows.keys[at + 1]
        above.append(Level(rows, at))
        rows = read_block(s, rows.values[at], level + 1 == s.index.height)
    return Descent(tuple(above), rows, end)


def leaf_at(s: State, key: bytes) -> Descent:
    return descend(s, key, s.index.height)


def twig_at(s: State, key: bytes) -> Descent:
    """In a tree of no height, the top."""
    return descend(s, key, s.index.height - 1)


def links_above(twig: Descent) -> tuple[bytes, ...]:
    links: list[bytes] = []
    for level in twig.above:
        links.append(level.rows.values[level.at])
    return tuple(links)


def is_leaving(s: State, link: bytes) -> bool:
    return len(s.victims) > 0 and decode_link(link).segment in s.victims


def regrow(
    s: State, twig: Descent, rows: Rows, made: tuple[bytes, ...], dropped: tuple[bytes, ...]
) -> None:
    """Puts `rows` in the twig's place, and copies the blocks above it."""
    for depth in range(len(twig.above)):
        level = twig.above[len(twig.above) - 1 - depth]
        stored = store_pieces(s, cut_into_blocks(rows, s.limits.block))
        made += stored.made
        keys = level.rows.keys[: level.at] + stored.rows.keys + level.rows.keys[level.at + 1 :]
        before = level.rows.values[: level.at]
        rows = Rows(keys, before + stored.rows.values + level.rows.values[level.at + 1 :])
    height = s.index.height
    if len(rows.keys) > max(MOST_AT_TOP, 2 * s.limits.block // LINK_ROW if height > 0 else 0):
        lowered = store_pieces(s, cut_into_blocks(rows, s.limits.block))
        made += lowered.made
        rows = lowered.rows
        height += 1
    s.index = Index(height, rows) if len(rows.keys) > 0 else NO_INDEX
    count_blocks(s, made, 1)
    count_blocks(s, dropped + links_above(twig), -1)


def change_twig(s: State, twig: Descent, changes: Rows) -> None:
    """Applies changes that belong under the twig, and moves its blocks out of the victims."""
    if s.index.height == 0:
        regrow(s, twig, merged_rows(twig.rows, changes), (), ())
        return
    pieces: list[Piece] = []
    dropped: list[bytes] = []
    done = 0
    for at in range(len(twig.rows.keys)):
        link = twig.rows.values[at]
        stop = len(changes.keys)
        if at + 1 < len(twig.rows.keys):
            stop = count_below(changes.keys, twig.rows.keys[at + 1])
        if stop > done or is_leaving(s, link):
            rows = merged_rows(read_block(s, link, True), some_rows(changes, done, stop))
            pieces.extend(cut_into_blocks(rows, s.limits.block))
            dropped.append(link)
        else:
            pieces.append(Piece(twig.rows.keys[at], link, False))
        done = stop
    is_due = len(dropped) > 0
    for above in links_above(twig):
        is_due = is_due or is_leaving(s, above)
    if is_due:
        stored = store_pieces(s, tuple(pieces))
        regrow(s, twig, stored.rows, stored.made, tuple(dropped))


def inspect_twig(s: State, start: bytes) -> bytes:
    """Reads both copies of a twig, its leaves and the blocks above it. Gives where it ends."""
    twig = twig_at(s, start)
    if s.index.height > 0:
        for link in links_above(twig) + twig.rows.values:
            read_message(s, decode_link(link), BLOCK_MESSAGE, True)
    return twig.end
