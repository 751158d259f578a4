"""The monitor's constants and immutable values.

Nothing here can change once made, so two references to one value never matter.
"""

from typing import Final

from msgspec import Struct

NOTHING: Final = 0  # no node has this id
ROOT: Final = 1
ALL: Final = -1  # as a count, or as the end of a range

PAGE: Final = 4096
TAG: Final = 16
SEALED_PAGE: Final = PAGE + TAG
CHUNK: Final = 64  # pages in one piece of a file's page map
POINTER: Final = 8  # bytes of one packed pointer
# A pointer is one integer: (segment number * OFFSETS + offset) * LENGTHS + sealed length.
LENGTHS: Final = 1 << 16
OFFSETS: Final = 1 << 24
NUMBERS: Final = 1 << 24
PER_SEGMENT: Final = OFFSETS * LENGTHS  # pointers

NAME_MAX: Final = 255
PATH_MAX: Final = 4096
MAX_HOPS: Final = 40
LARGE_FILE: Final = 1 << 26  # bytes. The chunks of a larger one are removed after it, in steps
MAX_SIZE: Final = (1 << 63) - 1
MAX_TIME: Final = (1 << 63) - 1

# Kinds carry their st_mode bits. GONE marks a removed node in the journal.
GONE: Final = 0
FIFO: Final = 0o010000
CHARACTER_DEVICE: Final = 0o020000
DIRECTORY: Final = 0o040000
BLOCK_DEVICE: Final = 0o060000
FILE: Final = 0o100000
SYMLINK: Final = 0o120000
SOCKET: Final = 0o140000

MAY_READ: Final = 0o400
MAY_WRITE: Final = 0o200
MAY_SEARCH: Final = 0o100
GROUP_EXECUTE: Final = 0o010
SETGID: Final = 0o2000
SETUID: Final = 0o4000

# Why a volume has stopped.
RUNNING: Final = 0
ALARMED: Final = 1
SYNC_FAILED: Final = 2
OVERTAKEN: Final = 3

# What a sealed message is. It is part of the nonce, so one kind never passes for another.
PAGE_MESSAGE: Final = 0
RECORD_MESSAGE: Final = 1
ROOT_MESSAGE: Final = 2
BLOCK_MESSAGE: Final = 3


class Attribute(Struct, frozen=True, array_like=True, gc=False):
    name: bytes
    value: bytes


class Node(Struct, frozen=True, array_like=True, gc=False):
    kind: int
    mode: int
    uid: int
    gid: int
    nlink: int
    size: int
    atime: int
    mtime: int
    ctime: int
    parent: int  # of a directory, or of an unnamed file that may still be linked
    rdev: int  # of a device
    target: bytes  # of a symbolic link
    attributes: tuple[Attribute, ...]


class Entry(Struct, frozen=True, gc=False):
    """Where a path ends. The name is empty for the root."""

    directory: int
    name: bytes
    slashed: bool


class Child(Struct, frozen=True, gc=False):
    name: bytes
    node: int
    kind: int


class Flags(Struct, frozen=True, gc=False):
    read: bool
    write: bool
    append: bool
    create: bool
    exclusive: bool
    truncate: bool
    directory: bool
    nofollow: bool
    sync: bool
    locate: bool  # O_PATH


class OpenFile(Struct, frozen=True, gc=False):
    node: int
    flags: Flags
    cursor: int
    descriptors: tuple[int, ...]


class CoreHandle(Struct, frozen=True, gc=False):
    name: bytes
    cursor: int


class CoreStat(Struct, frozen=True, gc=False):
    permissions: int
    name: bytes
    size: int


class Region(Struct, frozen=True, gc=False):
    address: int
    content: bytes


class Run(Struct, frozen=True, gc=False):
    """Consecutive pages of one file, all in one chunk. Only the last may be short."""

    node: int
    first: int
    data: bytes


class Tail(Struct, frozen=True, gc=False):
    """The first position not yet sealed, in a segment that may grow."""

    number: int
    segment: bytes
    offset: int


class Spot(Struct, frozen=True, gc=False):
    node: int
    chunk: int


class NameSpan(Struct, frozen=True, gc=False):
    """Every name of a directory from `start` to `end` is cached. An empty end is past all."""

    node: int
    start: bytes
    end: bytes


class ChunkSpan(Struct, frozen=True, gc=False):
    """Every chunk of a file from `start` to `end`, which may be ALL, is cached."""

    node: int
    start: int
    end: int


class Link(Struct, frozen=True, array_like=True, gc=False):
    """Where a message's two copies lie, and its length before sealing."""

    segment: bytes
    offset: int
    spare: int
    length: int


class Rows(Struct, frozen=True, array_like=True, gc=False):
    """Keys in rising order, and the value of each."""

    keys: tuple[bytes, ...]
    values: tuple[bytes, ...]


class Index(Struct, frozen=True, array_like=True, gc=False):
    height: int  # levels of blocks beneath the top
    top: Rows


class Stretch(Struct, frozen=True, gc=False):
    rows: Rows
    end: bytes  # the first key not looked at


class Level(Struct, frozen=True, gc=False):
    rows: Rows
    at: int  # the row whose link was followed


class Descent(Struct, frozen=True, gc=False):
    above: tuple[Level, ...]  # from the top down
    rows: Rows
    end: bytes


class Piece(Struct, frozen=True, gc=False):
    """A block by its first key: its text if it is new, and else its link."""

    key: bytes
    value: bytes
    is_new: bool


class Stored(Struct, frozen=True, gc=False):
    rows: Rows
    made: tuple[bytes, ...]  # the links that are new


class Place(Struct, frozen=True, array_like=True, gc=False):
    """Where a commit's two frames start, and the length of its record before sealing."""

    segment: bytes
    offset: int
    length: int


class Writer(Struct, frozen=True, array_like=True, gc=False):
    mark: bytes
    last: int  # the version at which the next writer took over from it


class History(Struct, frozen=True, array_like=True, gc=False):
    """The evidence on which files are deleted, and rival commits told from earlier ones."""

    horizon: int  # up to this version, a commit by an unknown writer is no news
    writers: tuple[Writer, ...]  # oldest first
    released: tuple[bytes, ...]  # segments that may still be in the store
    replaced_header: bytes  # its digest


NO_HISTORY: Final = History(0, (), (), b"")


class Figures(Struct, frozen=True, array_like=True, gc=False):
    live: int
    nodes: int
    directories: int


class Record(Struct, frozen=True, array_like=True, gc=False):
    """A checkpoint, or the changes since the record before."""

    previous: Place
    next_node: int
    figures: Figures
    segments: bytes
    usage: bytes
    rows: bytes  # in a checkpoint, all that are newer than the tree
    nameless: bytes
    history: History  # in checkpoints, and in each writer's first commit
    base: bytes  # in checkpoints


class Root(Struct, frozen=True, array_like=True, gc=False):
    """What the anchor says of a commit."""

    volume: bytes
    header: bytes
    version: int
    time: int
    depth: int  # records since the checkpoint, which counts as one
    record: Place


class Bookmark(Struct, frozen=True, array_like=True, gc=False):
    name: bytes
    root: Root
    time: int


class Life(Struct, frozen=True, array_like=True, gc=False):
    first: int
    last: int


class Base(Struct, frozen=True, array_like=True, gc=False):
    """What only a checkpoint records."""

    index: Index
    block_bytes: bytes
    bookmarks: tuple[Bookmark, ...]
    lives: bytes


class Limits(Struct, frozen=True, gc=False):
    """Sizes that trade memory against host calls. No result depends on them."""

    segment: int  # bytes, at most OFFSETS
    batch: int  # bytes sealed for one host call
    direct: int  # bytes from which a write skips the dirty pages
    dirty: int  # pages
    append_after_sync: bool
    block: int  # bytes of rows in a block of the tree
    blocks: int  # bytes of blocks in the cache, of those above the leaves
    leaves: int  # and of leaves
    runs: int  # bytes of pages on probation, and as many again of protected ones


NO_NODE: Final = Node(GONE, 0, 0, 0, 0, 0, 0, 0, 0, NOTHING, 0, b"", ())
NO_TAIL: Final = Tail(0, b"", 0)
NO_PLACE: Final = Place(b"", 0, 0)
NO_INDEX: Final = Index(0, Rows((), ()))
NO_NAME_SPAN: Final = NameSpan(NOTHING, b"", b"")
NO_CHUNK_SPAN: Final = ChunkSpan(NOTHING, 0, 0)
