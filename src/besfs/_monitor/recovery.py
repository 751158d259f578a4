"""Making a volume, and opening one: from the anchor, along pointers, and by nothing else.

Every function here starts from a state that is still empty, except `take_over`.
"""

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
from .nodes import collect, put_node, require_writable
from .outcomes import BAD_ANCHOR, BAD_RECORD
from .primitives import (
    anchored_root,
    decode_chunk_changes,
    decode_entries,
    decode_entry_changes,
    decode_maps,
    decode_nodes,
    decode_record,
    decode_segments,
    encode_anchor,
    encode_root,
)
from .segments import raise_alarm, require_not_overtaken
from .state import State
from .values import (
    DIRECTORY,
    FILE,
    GONE,
    NOTHING,
    RECORD_MESSAGE,
    ROOT,
    ROOT_MESSAGE,
    TAG,
    History,
    Node,
    Place,
    Record,
    Root,
)


def read_copy(s: State, segment: bytes, kind: int, offset: int, size: int, strict: bool) -> bytes:
    if strict:
        sealed = s.env.read(segment, offset, size + TAG)
    else:
        sealed = s.env.try_read(segment, offset, size + TAG)
    return s.env.unseal(segment, kind, offset, sealed)


def read_message(s: State, place: Place, kind: int, start: int, size: int) -> bytes:
    """The message that lies `start` bytes into each of a commit's two frames."""
    text = read_copy(s, place.segment, kind, place.offset + start, size, False)
    spare = read_copy(s, place.segment, kind, spare_offset(place) + start, size, False)
    if len(text) == 0 or len(spare) == 0:
        s.spare_damaged = True
    if len(text) == 0:
        text = spare
    # Ask again, this time hearing the host's errors: one that only refuses has not lied.
    if len(text) == 0:
        text = read_copy(s, place.segment, kind, place.offset + start, size, True)
    if len(text) == 0:
        text = read_copy(s, place.segment, kind, spare_offset(place) + start, size, True)
    if len(text) == 0:
        require_not_overtaken(s)
        raise_alarm(s, BAD_RECORD, place.segment)
    return text


def read_record(s: State, place: Place) -> Record:
    return decode_record(read_message(s, place, RECORD_MESSAGE, RECORD_START, place.length))


def require_sealed(s: State, root: Root) -> None:
    """Whoever controls the anchor has no key, and so can only choose among real commits."""
    if read_message(s, root.record, ROOT_MESSAGE, ROOT_START, ROOT_SIZE) != encode_root(root):
        raise_alarm(s, BAD_ANCHOR, root.record.segment)


def replay_node(s: State, node: int, value: Node) -> None:
    if value.kind == GONE:
        if node in s.nodes:
            del s.nodes[node]
        if node in s.entries:
            del s.entries[node]
        if node in s.maps:
            del s.maps[node]
        return
    s.nodes[node] = value
    if value.kind == DIRECTORY and node not in s.entries:
        s.entries[node] = {}
    if value.kind == FILE and node not in s.maps:
        s.maps[node] = {}


def replay(s: State, record: Record) -> None:
    s.new_segments = decode_segments(record.segments)
    s.changed_nodes = decode_nodes(record.nodes)
    s.changed_entries = decode_entry_changes(record.entries)
    s.changed_chunks = decode_chunk_changes(record.chunks)
    for number in sorted(s.new_segments):
        s.segments[number] = s.new_segments[number]
    for node in sorted(s.changed_nodes):
        replay_node(s, node, s.changed_nodes[node])
    for directory, name in sorted(s.changed_entries):
        if directory in s.entries:
            if s.changed_entries[(directory, name)] != NOTHING:
                s.entries[directory][name] = s.changed_entries[(directory, name)]
            elif name in s.entries[directory]:
                del s.entries[directory][name]
    for node, chunk in sorted(s.changed_chunks):
        if node in s.maps:
            if len(s.changed_chunks[(node, chunk)]) > 0:
                s.maps[node][chunk] = s.changed_chunks[(node, chunk)]
            elif chunk in s.maps[node]:
                del s.maps[node][chunk]
    s.new_segments = {}
    s.changed_nodes = {}
    s.changed_entries = {}
    s.changed_chunks = {}


def load(s: State, root: Root) -> None:
    s.root = root
    records: list[Record] = []
    place = root.record
    for _ in range(root.depth):
        record = read_record(s, place)
        records.append(record)
        if s.history.horizon == 0:
            s.history = record.history
        s.checkpoint_bytes = frames_size(place)
        s.journal_bytes += frames_size(place)
        place = record.previous
    s.journal_bytes -= s.checkpoint_bytes
    oldest = records[root.depth - 1]
    s.segments = decode_segments(oldest.segments)
    s.nodes = decode_nodes(oldest.nodes)
    s.entries = decode_entries(oldest.entries)
    s.maps = decode_maps(oldest.chunks)
    for age in range(2, root.depth + 1):
        replay(s, records[root.depth - age])
    s.next_node = records[0].next_node
    s.live = records[0].live
    # Whatever held a nameless node died with the process that wrote the commit.
    for node in sorted(s.nodes):
        if s.nodes[node].nlink == 0:
            collect(s, node)


def create_volume(s: State, anchor: bytes, epoch: bytes, now: int) -> None:
    """Commits an empty root directory. `anchor` is the value that the anchor holds now."""
    s.anchored = anchor
    s.wanted = anchor
    s.epoch = epoch
    s.history = History(1, (), (), b"")
    s.entries[ROOT] = {}
    put_node(s, ROOT, Node(DIRECTORY, 0o755, s.uid, s.gid, 2, 0, now, now, now, ROOT, 0, b"", ()))
    write_commit(s, True, s.root.header, 1, now)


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
    write_commit(s, False, root.header, version, now)
