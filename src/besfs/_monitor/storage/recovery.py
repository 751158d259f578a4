"""Making a volume, and opening one: from the anchor, along pointers, and by nothing else.

Every function here starts from a state that is still empty, except `take_over`. Its cache stays
empty: the rows are all that opening reads.
"""

from ..files.nodes import put_node, require_writable
from ..files.segments import raise_alarm
from ..outcomes import BAD_ANCHOR
from ..primitives import (
    anchored_root,
    decode_base,
    decode_buckets,
    decode_changes,
    decode_lives,
    decode_numbers,
    decode_record,
    decode_segments,
    decode_sizes,
    encode_anchor,
    encode_number,
    encode_root,
)
from ..state import State
from ..values import (
    DIRECTORY,
    RECORD_MESSAGE,
    ROOT,
    ROOT_MESSAGE,
    History,
    Link,
    Node,
    Place,
    Record,
    Root,
)
from .bookmarks import bookmark_named
from .history import inherited, is_own_segment
from .journal import (
    RECORD_START,
    ROOT_SIZE,
    ROOT_START,
    frames_size,
    settle,
    spare_offset,
    write_commit,
)
from .keys import DEAD, PRESENT, node_key
from .messages import read_message
from .overlay import put_newer, put_row


def read_framed(s: State, place: Place, kind: int, start: int, size: int) -> bytes:
    """The message that lies `start` bytes into each of a commit's two frames."""
    link = Link(place.segment, place.offset + start, spare_offset(place) + start, size)
    return read_message(s, link, kind, True)


def read_record(s: State, place: Place) -> Record:
    return decode_record(read_framed(s, place, RECORD_MESSAGE, RECORD_START, place.length))


def require_sealed(s: State, root: Root) -> None:
    """Whoever controls the anchor has no key, and so can only choose among real commits."""
    if read_framed(s, root.record, ROOT_MESSAGE, ROOT_START, ROOT_SIZE) != encode_root(root):
        raise_alarm(s, BAD_ANCHOR, root.record.segment)


def read_records(s: State, root: Root) -> tuple[Record, ...]:
    """From the commit's own back to its checkpoint."""
    records: list[Record] = []
    place = root.record
    for _ in range(root.depth):
        record = read_record(s, place)
        records.append(record)
        s.checkpoint_bytes = frames_size(place)
        s.journal_bytes += frames_size(place)
        place = record.previous
    s.journal_bytes -= s.checkpoint_bytes
    return tuple(records)


def replay(s: State, record: Record) -> None:
    s.new_segments = decode_segments(record.segments)
    s.changed_usage = decode_numbers(record.usage)
    s.uncommitted = decode_changes(record.rows)
    for number in sorted(s.new_segments):
        s.segments[number] = s.new_segments[number]
    for used in sorted(s.changed_usage):
        s.usage[used] = s.changed_usage[used]
    for key in sorted(s.uncommitted):
        put_newer(s, key, s.uncommitted[key])


def take_files(s: State, records: tuple[Record, ...]) -> None:
    """Makes the files of the commit with these records the volume's."""
    oldest = records[len(records) - 1]
    base = decode_base(oldest.base)
    s.index = base.index
    s.block_bytes = decode_sizes(base.block_bytes)
    s.segments = decode_segments(oldest.segments)
    s.usage = decode_numbers(oldest.usage)
    s.newer = decode_buckets(oldest.rows)
    for age in range(2, len(records) + 1):
        replay(s, records[len(records) - age])
    s.new_segments = {}
    s.changed_usage = {}
    s.uncommitted = {}
    s.next_node = max(s.next_node, records[0].next_node)
    s.live = records[0].figures.live
    s.node_count = records[0].figures.nodes
    s.directory_count = records[0].figures.directories
    # Whatever held a nameless node died with the process that wrote the commit.
    s.nameless = decode_numbers(records[0].nameless)
    for node in sorted(s.nameless):
        put_row(s, node_key(node), b"")
        put_row(s, DEAD + encode_number(node), PRESENT)
        s.node_count -= 1
        s.directory_count -= s.nameless[node]
    s.nameless = {}


def load(s: State, root: Root) -> None:
    s.root = root
    records = read_records(s, root)
    take_files(s, records)
    base = decode_base(records[len(records) - 1].base)
    s.bookmarks = base.bookmarks
    s.lives = decode_lives(base.lives)
    for record in records:
        if s.history.horizon == 0:
            s.history = record.history


def create_volume(s: State, anchor: bytes, epoch: bytes, now: int) -> None:
    """Commits an empty root directory. `anchor` is the value that the anchor holds now."""
    s.anchored = anchor
    s.wanted = anchor
    s.epoch = epoch
    s.history = History(1, (), (), b"")
    s.entries[ROOT] = {}
    s.node_count = 1
    s.directory_count = 1
    put_node(s, ROOT, Node(DIRECTORY, 0o755, s.uid, s.gid, 2, 0, now, now, now, ROOT, 0, b"", ()))
    write_commit(s, True, False, s.root.header, 1, now)


def open_volume(s: State, anchor: bytes) -> None:
    """Loads the commit that the anchor's value names."""
    s.anchored = anchor
    s.wanted = anchor
    root = anchored_root(anchor)
    require_sealed(s, root)
    load(s, root)
    s.history = inherited(s.history, root, anchor)


def take_over(s: State, epoch: bytes, listed: tuple[bytes, ...], drop_strays: bool) -> None:
    """Fences out every earlier writer, then deletes what they released or left behind.

    Only listed segments go. They must have been listed before the anchor was read, so
    that dropping strays takes nothing of a later writer's.
    """
    require_writable(s)
    s.wanted = encode_anchor(epoch, s.root)
    s.epoch = epoch
    for segment in listed:
        if segment not in s.lives and segment not in s.leaving:
            if drop_strays or is_own_segment(s.history, segment):
                s.doomed[segment] = True
    for number in sorted(s.segments):
        if s.segments[number] in s.doomed:
            del s.doomed[s.segments[number]]
    settle(s)


def adopt_commit(s: State, anchor: bytes, root: Root, epoch: bytes, version: int, now: int) -> None:
    """Anchors the state of `root`, which the user has chosen to trust, as a new version.

    It releases nothing, and forgets the writers: what they left may be a later commit's.
    """
    s.anchored = anchor
    s.wanted = anchor
    s.epoch = epoch
    load(s, root)
    s.history = History(version - 1, (), (), b"")
    write_commit(s, False, False, root.header, version, now)


def restore_bookmark(s: State, anchor: bytes, epoch: bytes, name: bytes, now: int) -> None:
    """Commits a snapshot's files as the next version. Snapshots stay, and used ids stay used."""
    s.anchored = anchor
    s.wanted = anchor
    s.epoch = epoch
    root = anchored_root(anchor)
    require_sealed(s, root)
    load(s, root)
    records = read_records(s, bookmark_named(s, name).root)
    for number in sorted(s.segments):
        s.leaving[s.segments[number]] = True
    take_files(s, records)
    write_commit(s, True, False, root.header, root.version + 1, now)
