"""Searching a store for commits, without the anchor's help.

What is found is authentic but may be old. So it only words an alarm, keeps a file from being
deleted, or is opened on the user's word.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import replace

from .. import _monitor as monitor
from .._errors import IntegrityError, WrongKeyError
from .._monitor.outcomes import Alarm
from .._monitor.primitives import decode_root, encode_anchor, encode_root
from .._monitor.state import State
from .._monitor.storage.history import writer_of
from .._monitor.storage.journal import MARK, RECORD_START, ROOT_START
from .._monitor.values import OFFSETS, ROOT_MESSAGE, Root
from .._reports import Commit
from .._sealing.cipher import SegmentCipher
from .._sealing.header import Header, sha256, unlock
from .._sealing.secrets import Secret
from ..anchors import MemoryAnchor
from .backing import Backing
from .env import VolumeEnv, empty_state
from .headers import listed_headers
from .names import segment_id, segment_name

_STEP = 4 << 20
_REACH = 2 * OFFSETS  # A commit starts within a segment's limit; only a large spare lies beyond.
_MOST_FAILED_LOADS = 64
_COMPARED = 32  # segments. A dead writer's can have a higher serial than the newest commit's.


class Found(NamedTuple):
    root: Root
    header: Header
    volume_key: bytes


def describe(root: Root) -> Commit:
    return Commit(root.volume.hex(), root.version, root.time, sha256(encode_root(root)).hex())


def checked_digest(digest: str) -> str:
    if not re.fullmatch("[0-9a-fA-F]{64}", digest):
        raise ValueError("a commit's digest is 64 hex digits, as `besfs info` prints it")
    return digest.lower()


def age(root: Root) -> tuple[int, int]:
    return root.version, root.time


def follows(state: State, other: Root) -> bool:
    """Whether the state's commit is `other`, or was made knowing of it."""
    history = state.history
    for writer in history.writers:
        if writer.mark == writer_of(other.record.segment):
            return other.version <= writer.last
    return other.version <= (history.horizon or state.root.version - 1)


def roots_in(backing: Backing, volume_key: bytes, segment: bytes, start: int = 0) -> set[Root]:
    cipher = SegmentCipher(volume_key, segment)
    roots = set()
    for offset in range(start, start + _REACH, _STEP):
        data = backing.read(segment_name(segment), offset, _STEP + RECORD_START)
        at = data.find(MARK)
        while at >= 0:
            sealed = data[at + ROOT_START : at + RECORD_START]
            if text := cipher.unseal(ROOT_MESSAGE, offset + at + ROOT_START, sealed):
                roots.add(decode_root(text))
            at = data.find(MARK, at + 1)
        if len(data) <= _STEP:
            break
    return roots


def anchor_for(root: Root) -> bytes:
    """A value as the commit's own writer would have left it."""
    return encode_anchor(writer_of(root.record.segment) * 4, root)


def load_into(state: State, header: Header, anchor: bytes) -> None:
    if header.format == 1:
        from . import format1

        format1.open_volume(state, anchor)
    else:
        monitor.open_volume(state, anchor)


def load_aside(backing: Backing, found: Found, anchor: bytes = b"") -> State:
    """The commit's state, or an `Alarm` unless its records are all there. No page is read."""
    anchor = anchor or anchor_for(found.root)
    env = VolumeEnv(backing.under(MemoryAnchor(anchor)), found.volume_key)
    state = empty_state(env, found.header, writable=False)
    state.limits = replace(state.limits, runs=0)  # Its pages are read to check the store.
    load_into(state, found.header, anchor)
    return state


class Search:
    """One look through a listing, for the commits of one volume or of any."""

    def __init__(
        self, backing: Backing, secret: Secret, listing: dict[str, int], volume: bytes | None
    ) -> None:
        self.backing = backing
        self.listing = listing
        self.segments = sorted(filter(None, map(segment_id, listing)), reverse=True)
        self.seen: set[Root] = set()
        self._secret = secret
        self._volume = volume
        self._unlocked: dict[bytes, tuple[Header, bytes]] = {}
        self._scanned: dict[tuple[bytes, int], set[Root]] = {}

    def knowing(self, header: Header, volume_key: bytes) -> "Search":
        """Spares reading and unlocking the header that is in force."""
        self._unlocked[header.digest] = header, volume_key
        return self

    @cached_property
    def headers(self) -> list[Header]:
        known = [header for header, _ in self._unlocked.values()]
        return listed_headers(self.backing, self.listing, self._volume, known)

    @cached_property
    def keys(self) -> dict[bytes, tuple[Header, bytes]]:
        """By digest, each header that the secret opens, with its volume key."""
        wrong_key = None
        for header in self.headers:
            try:
                if header.digest not in self._unlocked:
                    self._unlocked[header.digest] = header, unlock(header, self._secret)[1]
            except WrongKeyError as error:
                wrong_key = error
        if not self._unlocked and wrong_key is not None:
            raise wrong_key
        return self._unlocked

    def scan(self, segment: bytes, start: int = 0) -> set[Root]:
        if (segment, start) not in self._scanned:
            keys = {key for _, key in self.keys.values()}
            roots = {root for key in keys for root in roots_in(self.backing, key, segment, start)}
            self._scanned[segment, start] = roots
            self.seen |= roots
        return self._scanned[segment, start]

    def found(self, root: Root) -> Found | None:
        return Found(root, *self.keys[root.header]) if root.header in self.keys else None

    def commits(self) -> Iterator[Found]:
        """Those whose header the secret opens, newest first."""
        given: set[Root] = set()
        if not self.keys:
            return
        for start in range(0, len(self.segments), _COMPARED):
            for segment in self.segments[start : start + _COMPARED]:
                self.scan(segment)
            for root in sorted(self.seen - given, key=age, reverse=True):
                given.add(root)
                if found := self.found(root):
                    yield found

    def loadable(self) -> Iterator[tuple[Found, State]]:
        """Those whose records are all there, newest first."""
        failures = 0
        broken: set[tuple[bytes, int]] = set()
        for found in self.commits():
            root = found.root
            journal = root.record.segment, root.version - root.depth
            if journal in broken:
                continue
            try:
                state = load_aside(self.backing, found)
            except Alarm as alarm:
                if alarm.args[1] != root.record.segment:  # Its neighbours need that record too.
                    broken.add(journal)
                if (failures := failures + 1) == _MOST_FAILED_LOADS:
                    return
            else:
                yield found, state

    def by_digest(self, digest: str) -> Found:
        for found in self.commits():
            if describe(found.root).digest == digest:
                return found
        raise IntegrityError(
            "the store holds no commit with the expected digest that this secret opens. Check the "
            "digest, and that the store is all there: a later writer may have cleaned it away"
        )
