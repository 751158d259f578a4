"""The volume's rows: those of the tree, under those that are newer.

The newer ones wait in buckets, by the first bytes of their keys, until `spill` moves them
into the tree. An empty value is a row that has been removed.
"""

from typing import Final

from ..files.nodes import require_writable
from ..primitives import count_below
from ..state import State
from ..values import Rows, Stretch
from .blocks import merged_rows, some_rows
from .index import change_twig, leaf_at, twig_at

BUCKET: Final = 9  # bytes of a key
ROW_BYTES: Final = 256  # of memory, beside the value's
VALUE_COPIES: Final = 3  # while a checkpoint is written


def put_newer(s: State, key: bytes, value: bytes) -> None:
    bucket = key[:BUCKET]
    if bucket not in s.newer:
        s.newer[bucket] = {}
    s.newer[bucket][key] = value


def put_row(s: State, key: bytes, value: bytes) -> None:
    put_newer(s, key, value)
    s.staged_bytes += ROW_BYTES + VALUE_COPIES * len(value)
    if not s.checkpoint_due:
        s.uncommitted[key] = value


def find_row(s: State, key: bytes) -> bytes:
    """Its value, or nothing."""
    bucket = key[:BUCKET]
    if bucket in s.newer and key in s.newer[bucket]:
        return s.newer[bucket][key]
    rows = leaf_at(s, key).rows
    at = count_below(rows.keys, key)
    return rows.values[at] if at < len(rows.keys) and rows.keys[at] == key else b""


def newer_rows(s: State, bucket: bytes, start: bytes, end: bytes) -> Rows:
    if bucket not in s.newer:
        return Rows((), ())
    is_open = len(end) == 0
    keys = tuple(sorted([k for k in s.newer[bucket] if not start > k and (is_open or end > k)]))
    values: list[bytes] = []
    for key in keys:
        values.append(s.newer[bucket][key])
    return Rows(keys, tuple(values))


def scan_rows(s: State, start: bytes, end: bytes, leaves: int) -> Stretch:
    """The rows from `start` towards `end`, which share a bucket, as far as so many leaves go.

    The stretch ends at `end` if they go all the way.
    """
    keys: list[bytes] = []
    values: list[bytes] = []
    reached = start
    for _ in range(leaves):
        if not end > reached:
            break
        leaf = leaf_at(s, reached)
        first = count_below(leaf.rows.keys, reached)
        part = some_rows(leaf.rows, first, count_below(leaf.rows.keys, end))
        keys.extend(part.keys)
        values.extend(part.values)
        reached = leaf.end if len(leaf.end) > 0 and end > leaf.end else end
    newer = newer_rows(s, start[:BUCKET], start, reached)
    return Stretch(merged_rows(Rows(tuple(keys), tuple(values)), newer), reached)


def spill(s: State, start: bytes, buckets: tuple[bytes, ...]) -> bytes:
    """Moves into the twig at `start` what these buckets have for it from there on.

    Buckets out of order are passed over. Gives where the twig ends.
    """
    require_writable(s)
    twig = twig_at(s, start)
    keys: list[bytes] = []
    values: list[bytes] = []
    last = b""
    for bucket in buckets:
        if len(twig.end) > 0 and bucket > twig.end:
            break
        if bucket > last:
            last = bucket
            rows = newer_rows(s, bucket, start, twig.end)
            keys.extend(rows.keys)
            values.extend(rows.values)
    change_twig(s, twig, Rows(tuple(keys), tuple(values)))
    for key in tuple(keys):
        del s.newer[key[:BUCKET]][key]
        if len(s.newer[key[:BUCKET]]) == 0:
            del s.newer[key[:BUCKET]]
    return twig.end
