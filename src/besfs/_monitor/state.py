"""All that the monitor remembers, and the one protocol through which it reaches the world.

Dicts live here and nowhere else, and no two fields share one. That rule is what lets
the translator treat the state as a value.
"""

from typing import Protocol

from msgspec import Struct

from .values import (
    NO_CHUNK_SPAN,
    NO_HISTORY,
    NO_INDEX,
    NO_NAME_SPAN,
    NO_TAIL,
    ROOT,
    RUNNING,
    Bookmark,
    ChunkSpan,
    CoreHandle,
    History,
    Index,
    Life,
    Limits,
    NameSpan,
    Node,
    OpenFile,
    Region,
    Root,
    Rows,
    Tail,
)


class Env(Protocol):
    """The cipher, the host and the anchor. Calls marked "may fail" can raise a host error."""

    def fresh_id(self) -> bytes:
        """A random segment id. The segment's key is derived from it."""

    def seal(self, segment: bytes, kind: int, offset: int, text: bytes) -> bytes:
        """One message, with (kind, offset) as its nonce."""

    def unseal(self, segment: bytes, kind: int, offset: int, sealed: bytes) -> bytes:
        """The message, or nothing if it is not authentic."""

    def seal_pages(self, segment: bytes, offset: int, texts: tuple[bytes, ...]) -> bytes:
        """Each text cut into pages, each page sealed at the offset where it will lie."""

    def unseal_pages(self, segment: bytes, offset: int, sealed: bytes) -> bytes:
        """Consecutive pages, all full but the last, or nothing if any is not authentic."""

    def append(self, segment: bytes, offset: int, sealed: bytes) -> None:
        """May fail."""

    def read(self, segment: bytes, offset: int, size: int) -> bytes:
        """May fail. A missing segment reads as nothing."""

    def try_read(self, segment: bytes, offset: int, size: int) -> bytes:
        """As `read`, but a failure can read as nothing too."""

    def finish(self, segment: bytes) -> None:
        """A hint that the segment will grow no more."""

    def deliver(self, segment: bytes) -> None:
        """Hands over a segment that will grow no more. May fail, which loses nothing."""

    def sync(self, segment: bytes) -> None:
        """May fail."""

    def delete(self, segment: bytes) -> bool:
        """Whether the host says that the segment is gone."""

    def read_anchor(self) -> bytes:
        """May fail."""

    def swap_anchor(self, expected: bytes, new: bytes) -> bool:
        """Whether the anchor held `expected` or `new`, and now holds `new`.

        May fail, and then it is unknown whether the swap happened or still will.
        """

    def map_memory(self, length: int) -> Region:
        """May fail. The address that the host gave, and a copy of what lies there."""

    def unmap_memory(self, address: int, length: int) -> None:
        """Gives a region back."""


class State(Struct):
    env: Env
    limits: Limits
    root: Root  # of the last commit that was appended
    writable: bool

    # Who is calling.
    enforcing: bool = True  # false where a trusted kernel has checked permissions already
    uid: int = 0
    gid: int = 0
    umask: int = 0

    # The cache. Every directory in it has a key in `entries`, every file one in `maps`.
    nodes: dict[int, Node] = {}
    entries: dict[int, dict[bytes, int]] = {}
    maps: dict[int, dict[int, bytes]] = {}  # file, chunk: packed pointers
    gone: dict[int, bool] = {}  # ids that are known to be of no node
    known_names: dict[int, dict[bytes, bool]] = {}  # directory cached in part: names looked up
    known_chunks: dict[int, dict[int, bool]] = {}  # file cached in part: chunks looked up
    name_span: NameSpan = NO_NAME_SPAN
    chunk_span: ChunkSpan = NO_CHUNK_SPAN

    # Runs of pages that were read lately, by (offset, segment).
    probation: dict[tuple[int, bytes], bytes] = {}
    protected: dict[tuple[int, bytes], bytes] = {}

    dirty: dict[int, dict[int, bytes]] = {}  # file, page: bytes newer than the map's
    segments: dict[int, bytes] = {}  # number: id
    next_node: int = ROOT + 1

    # What is open. Descriptors start high so that none is mistaken for the OS's.
    descriptors: dict[int, int] = {}  # descriptor: key in `files`
    files: dict[int, OpenFile] = {}
    opened: dict[int, dict[int, bool]] = {}  # node: its keys in `files`
    pinned: dict[int, int] = {}
    next_descriptor: int = 1 << 24
    core_handles: dict[int, CoreHandle] = {}
    regions: dict[int, int] = {}  # address: length

    # Changes that are no rows yet. Removal is NO_NODE, NOTHING or no bytes.
    changed_nodes: dict[int, Node] = {}
    changed_entries: dict[tuple[int, bytes], int] = {}
    changed_chunks: dict[tuple[int, int], bytes] = {}
    placed: dict[int, dict[tuple[int, int], bool]] = {}  # segment number, (file, chunk)
    dead: dict[int, bool] = {}  # large files that have gone and left their chunks

    # The rows.
    index: Index = NO_INDEX
    blocks: dict[bytes, Rows] = {}  # by link
    leaves: dict[bytes, bool] = {}  # the links of those that go first
    block_bytes: dict[bytes, int] = {}  # segment: what the tree's blocks take of it
    newer: dict[bytes, dict[bytes, bytes]] = {}  # bucket, key
    nameless: dict[int, int] = {}  # node that is only held: 1 if it is a directory

    # What the next journal record will say, unless a checkpoint is due.
    uncommitted: dict[bytes, bytes] = {}
    new_segments: dict[int, bytes] = {}
    changed_usage: dict[int, int] = {}
    checkpoint_due: bool = False

    # The store and the anchor.
    tail: Tail = NO_TAIL
    other_tail: Tail = NO_TAIL  # of the metadata, which dies younger than the data
    unsynced: dict[bytes, bool] = {}
    syncing: tuple[bytes, ...] = ()  # what must be synced before the anchor may name `root`
    victims: dict[bytes, bool] = {}  # the segments being emptied
    kept: dict[int, bytes] = {}  # the segments that the checkpoint being written names
    leaving: dict[bytes, bool] = {}  # what it releases
    doomed: dict[bytes, bool] = {}  # needed by no commit from `root` on, and by no snapshot
    bookmarks: tuple[Bookmark, ...] = ()
    lives: dict[bytes, Life] = {}  # of the segments that snapshots keep
    history: History = NO_HISTORY
    epoch: bytes = b""
    anchored: bytes = b""  # the anchor's last known value
    wanted: bytes = b""  # differs from `anchored` until a swap is known to have landed
    halt: int = RUNNING
    salvaging: bool = False  # an alarm does not halt
    full: bool = False  # only calls that need no room are served

    # Figures that steer upkeep and fill reports. No file's names or bytes depend on them.
    dirty_pages: int = 0
    live: int = 0
    node_count: int = 0
    directory_count: int = 0
    further_chunks: dict[int, int] = {}  # cached file: its stored chunks past the first
    usage: dict[int, int] = {}  # segment number: live bytes of pages
    cached_bytes: int = 0  # of `blocks`, but for the leaves
    leaf_bytes: int = 0
    probation_bytes: int = 0
    protected_bytes: int = 0
    last_wanted: int = 0  # the pointer to the run that was fetched last
    staged_bytes: int = 0  # about the memory of all rows ever put
    checkpoint_bytes: int = 0
    journal_bytes: int = 0
    worn: dict[bytes, bool] = {}  # segments with a bad copy of some metadata
