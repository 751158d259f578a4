"""Sorted rows in sealed blocks.

A link names one block for ever, so a cached block is never stale and no hashes are needed.
"""

from ..files.segments import append_at, switch_tails, take_tail
from ..primitives import count_below, decode_link, decode_rows, encode_link, encode_rows, pad
from ..state import State
from ..values import BLOCK_MESSAGE, TAG, Link, Piece, Rows, Stored
from .messages import GAP, read_message


def forget_leaves(s: State) -> None:
    for link in sorted(s.leaves):
        if link in s.blocks:
            del s.blocks[link]
    s.leaves = {}
    s.leaf_bytes = 0


def make_room_for(s: State, link: bytes, size: int, is_leaf: bool) -> None:
    """Leaves are many and each is seldom wanted again, so they push out no other block."""
    if is_leaf:
        if s.leaf_bytes > s.limits.leaves:
            forget_leaves(s)
        s.leaf_bytes += size
        s.leaves[link] = True
    else:
        if s.cached_bytes > s.limits.blocks:
            s.blocks = {}
            s.cached_bytes = 0
        s.cached_bytes += size


def read_block(s: State, link: bytes, is_leaf: bool) -> Rows:
    if link in s.blocks:
        return s.blocks[link]
    text = read_message(s, decode_link(link), BLOCK_MESSAGE, False)
    rows = decode_rows(text)
    make_room_for(s, link, len(text), is_leaf)
    s.blocks[link] = rows
    return rows


def some_rows(rows: Rows, start: int, stop: int) -> Rows:
    return Rows(rows.keys[start:stop], rows.values[start:stop])


def merged_rows(rows: Rows, changes: Rows) -> Rows:
    """A change with an empty value removes its row."""
    keys: list[bytes] = []
    values: list[bytes] = []
    done = 0
    for position in range(len(changes.keys)):
        key = changes.keys[position]
        at = count_below(rows.keys, key)
        keys.extend(rows.keys[done:at])
        values.extend(rows.values[done:at])
        done = at + 1 if at < len(rows.keys) and rows.keys[at] == key else at
        if len(changes.values[position]) > 0:
            keys.append(key)
            values.append(changes.values[position])
    return Rows(tuple(keys) + rows.keys[done:], tuple(values) + rows.values[done:])


def cut_into_blocks(rows: Rows, size: int) -> tuple[Piece, ...]:
    """A block may grow to twice `size` before it is cut, so that one more row seldom cuts it."""
    if len(rows.keys) == 0:
        return ()
    text = encode_rows(rows)
    if len(text) <= 2 * size:
        return (Piece(rows.keys[0], text, True),)
    pieces: list[Piece] = []
    left = len(text)
    start = 0
    taken = 0
    for stop in range(1, len(rows.keys) + 1):
        taken += len(rows.keys[stop - 1]) + len(rows.values[stop - 1]) + 4
        if stop == len(rows.keys) or (taken >= size and left - taken >= size // 2):
            pieces.append(Piece(rows.keys[start], encode_rows(some_rows(rows, start, stop)), True))
            left -= taken
            start = stop
            taken = 0
    return tuple(pieces)


def append_blocks(s: State, texts: tuple[bytes, ...]) -> tuple[bytes, ...]:
    """Stores the texts, a gap, and the texts again. Gives a link to each."""
    if len(texts) == 0:
        return ()
    size = 0
    for text in texts:
        size += len(text) + TAG
    switch_tails(s)
    tail = take_tail(s, 2 * size + GAP)
    links: list[bytes] = []
    firsts: list[bytes] = []
    spares: list[bytes] = []
    offset = tail.offset
    for block in texts:
        spare = offset + size + GAP
        links.append(encode_link(Link(tail.segment, offset, spare, len(block))))
        firsts.append(s.env.seal(tail.segment, BLOCK_MESSAGE, offset, block))
        spares.append(s.env.seal(tail.segment, BLOCK_MESSAGE, spare, block))
        offset += len(block) + TAG
    append_at(s, tail, b"".join(firsts) + pad(b"", GAP) + b"".join(spares))
    switch_tails(s)
    return tuple(links)


def store_pieces(s: State, pieces: tuple[Piece, ...]) -> Stored:
    """A row for each piece: its first key, and the link to its block, new or old."""
    made = append_blocks(s, tuple([piece.value for piece in pieces if piece.is_new]))
    links: list[bytes] = []
    used = 0
    for one in pieces:
        if one.is_new:
            links.append(made[used])
            used += 1
        else:
            links.append(one.value)
    return Stored(Rows(tuple([piece.key for piece in pieces]), tuple(links)), made)


def count_blocks(s: State, links: tuple[bytes, ...], sign: int) -> None:
    for encoded_link in links:
        link = decode_link(encoded_link)
        size = sign * 2 * (link.length + TAG)
        s.block_bytes[link.segment] = s.block_bytes.get(link.segment, 0) + size
