"""Searching a store for commits, without the anchor's help.

What is found is authentic but may be old, so it only ever words an alarm or is offered
to the user by `adopt`. No volume is opened from it.
"""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from .. import _monitor as monitor
from .._errors import WrongKeyError
from .._monitor.journal import MARK, RECORD_START, ROOT_START
from .._monitor.outcomes import Alarm
from .._monitor.primitives import decode_root, encode_anchor
from .._monitor.state import State
from .._monitor.values import NO_PLACE, OFFSETS, PAGE, ROOT_MESSAGE, Limits, Root
from .._sealing.cipher import SegmentCipher
from .._sealing.header import Header, unlock
from .._sealing.secrets import Secret
from ..anchors import MemoryAnchor
from .backing import Backing
from .env import VolumeEnv
from .headers import listed_headers
from .names import segment_id, segment_name

_STEP = 4 << 20
_REACH = 2 * OFFSETS  # A commit starts within a segment's limit; only a large spare lies beyond.
_MOST_LOADED = 16
_COMPARED = 8  # segments with commits. A dead writer's can have a higher serial than the newest.


class Found(NamedTuple):
    root: Root
    header: Header
    volume_key: bytes


def empty_state(env: VolumeEnv, header: Header, writable: bool) -> State:
    profile = env.backing.profile
    segment = max(PAGE, min(profile.segment_size, OFFSETS))
    batch = max(PAGE, min(segment // 4, 1 << 20))
    limits = Limits(segment, batch, min(batch, 32 << 10), batch // PAGE, profile.append_after_sync)
    return State(env, limits, Root(header.volume, header.digest, 0, 0, 0, NO_PLACE), writable)


def roots_in(backing: Backing, volume_key: bytes, segment: bytes, start: int = 0) -> set[Root]:
    cipher = SegmentCipher(volume_key, segment)
    roots = set()
    for offset in range(start, _REACH, _STEP):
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


def stored_commits(
    backing: Backing, secret: Secret, listing: dict[str, int], volume: bytes | None
) -> Iterator[Found]:
    """The commits in the store that the secret can read, newest first."""
    keys: dict[bytes, tuple[Header, bytes]] = {}
    wrong_key = None
    for header in listed_headers(backing, listing, volume):
        try:
            keys[header.digest] = (header, unlock(header, secret)[1])
        except WrongKeyError as error:
            wrong_key = error
    if not keys and wrong_key is not None:
        raise wrong_key
    volume_keys = {key for _, key in keys.values()}
    by_segment = (
        [root for key in volume_keys for root in roots_in(backing, key, segment)]
        for segment in sorted(filter(None, map(segment_id, listing)), reverse=True)
    )
    while roots := list(chain.from_iterable(islice(filter(None, by_segment), _COMPARED))):
        for root in sorted(roots, key=lambda root: (root.version, root.time), reverse=True):
            if root.header in keys:
                yield Found(root, *keys[root.header])


def load_aside(backing: Backing, found: Found) -> State | None:
    """The commit's state, if its records are all there. No page is read."""
    value = encode_anchor(bytes(16), found.root)
    env = VolumeEnv(Backing(backing.host, MemoryAnchor(value)), found.volume_key)
    state = empty_state(env, found.header, writable=False)
    try:
        monitor.open_volume(state, value)
    except Alarm:
        return None
    return state


def newest_commits(
    backing: Backing, secret: Secret, listing: dict[str, int], volume: bytes | None
) -> tuple[int, Found | None]:
    """The highest version seen in the store, and the newest commit that is whole."""
    highest = 0
    for count, found in enumerate(stored_commits(backing, secret, listing, volume)):
        highest = max(highest, found.root.version)
        if load_aside(backing, found) is not None:
            return highest, found
        if count == _MOST_LOADED:
            break
    return highest, None
