"""Making, opening and adopting volumes.

A writer lists the store, then reads the anchor, then takes the anchor over, and only
then deletes, so it can never delete what a later writer has made.
"""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from .. import _monitor as monitor
from .._errors import (
    FormatError,
    HostError,
    IntegrityError,
    OvertakenError,
    RollbackError,
    VolumeExistsError,
    WrongKeyError,
)
from .._monitor.journal import frames_size
from .._monitor.outcomes import Halted
from .._monitor.primitives import anchored_root
from .._monitor.state import State
from .._monitor.values import OVERTAKEN, Root
from .._sealing.header import make_header, make_slot, require_known_format, unlock
from .._sealing.secrets import Secret, generate_key
from .backing import Backing
from .discovery import Found, empty_state, newest_commits, roots_in
from .env import VolumeEnv
from .headers import delete_headers, other_headers, read_header, write_header
from .keys import Keyring
from .locations import PENDING, no_volume, require_unused
from .names import header_volume, is_reserve, segment_id, segment_name, serial_of
from .outcomes import OUTCOMES, public_error
from .reserve import Reserve
from .volume import Volume

_ANCHOR_SIZE = 144
_TRIES = 8
_FIRST_COMMIT_SIZE = 8192  # and then some
_IMPLAUSIBLE_SERIAL = 1 << 62


@contextmanager
def _public_errors() -> Iterator[None]:
    try:
        yield
    except OUTCOMES as outcome:
        raise public_error(outcome) from outcome.__cause__


def _act_as_this_process(state: State) -> None:
    # Asking through os.umask changes it for a moment, under the feet of other threads.
    umask = None
    with suppress(OSError), open("/proc/self/status", "rb") as status:
        umask = next((int(line[6:], 8) for line in status if line.startswith(b"Umask:")), None)
    if umask is None:
        os.umask(umask := os.umask(0o077))
    monitor.act_as(state, os.geteuid(), os.getegid(), umask)


def root_in_anchor(value: bytes) -> Root | None:
    if not value or value.startswith(PENDING):
        return None
    if value.startswith(b"BesFS-anchor"):
        require_known_format(int.from_bytes(value[12:16], "little"))
        if len(value) == _ANCHOR_SIZE:
            return anchored_root(value)
    raise FormatError("the anchor holds something that BesFS did not put there. Check its name")


def _leftovers(backing: Backing, anchor: bytes) -> list[str]:
    """The files of an unfinished `create` through this anchor. Any other file is a refusal."""
    listing = backing.list()
    names = [name for name in listing if name != "lost+found" and name[:1] != "."]
    headers = [name for name in names if header_volume(name) == anchor[len(PENDING) :][:16]]
    # A volume that has been used, through another anchor, has a later or a larger segment.
    segments = [
        name
        for name in names
        if serial_of(segment_id(name) or b"") == 1 and listing[name] <= _FIRST_COMMIT_SIZE
    ]
    leftovers = segments + headers if anchor else []
    if len(leftovers) == len(names):
        return leftovers
    ours = any(header_volume(name) or segment_id(name) or is_reserve(name) for name in names)
    reason = "already holds a volume" if ours else "is not empty"
    raise VolumeExistsError(
        errno.EEXIST, f"cannot make a volume: the store {reason}. Choose a new or empty one"
    )


def create_volume(backing: Backing, secret: Secret) -> Volume:
    backing.lock()
    anchor = backing.read_anchor()
    require_unused(anchor)
    leftovers = _leftovers(backing, anchor)
    volume_id = anchor[len(PENDING) :][:16] if leftovers else os.urandom(16)
    key = generate_key()
    slot = make_slot(secret, volume_id, key, time.time_ns())
    header = make_header(volume_id, (slot,))
    with _public_errors():
        # The claim comes first, so that a crash leaves files which the anchor accounts for.
        claim = PENDING + volume_id + os.urandom(16)
        if not backing.swap_anchor(anchor, claim):
            raise Halted(OVERTAKEN)
        for name in leftovers:
            backing.delete(name)
        write_header(backing, header)
        env = VolumeEnv(backing, key)
        state = empty_state(env, header, writable=True)
        _act_as_this_process(state)
        monitor.create_volume(state, claim, os.urandom(16), time.time_ns())
    return Volume(state, env, Keyring(env, header, secret, slot), {})


def open_volume(backing: Backing, secret: Secret, writable: bool) -> Volume:
    if writable:
        backing.lock()
    for _ in range(_TRIES - 1):
        with suppress(OvertakenError):
            return _open_once(backing, secret, writable)
    return _open_once(backing, secret, writable)


def _open_once(backing: Backing, secret: Secret, writable: bool) -> Volume:
    listing = backing.list() if writable else {}
    anchor = backing.read_anchor()
    root = root_in_anchor(anchor)
    if root is None:
        raise no_volume(not anchor and any(map(header_volume, backing.list())))
    try:
        with _public_errors():
            volume, bad_headers = _load(backing, secret, anchor, root, writable, listing)
    except IntegrityError as alarm:
        explained = _explain(backing, secret, root, alarm)
        _require_unmoved(backing, anchor)
        raise explained from None
    if writable:
        _take_over(volume, anchor, listing, bad_headers)
    return volume


def _load(
    backing: Backing,
    secret: Secret,
    anchor: bytes,
    root: Root,
    writable: bool,
    listing: dict[str, int],
) -> tuple[Volume, list[str]]:
    header, bad_headers = read_header(backing, root.volume, root.header)
    if header is None:
        raise IntegrityError(
            "the store has been changed or damaged: the header that the anchor names is missing "
            "or not authentic. Check that store and anchor belong together, or restore a backup"
        )
    slot, key = unlock(header, secret)
    env = VolumeEnv(backing, key)
    state = empty_state(env, header, writable)
    _act_as_this_process(state)
    monitor.open_volume(state, anchor)
    env.learn(state.segments.values(), listing)
    return Volume(state, env, Keyring(env, header, secret, slot), listing), bad_headers


def _require_unmoved(backing: Backing, anchor: bytes) -> None:
    if backing.read_anchor() != anchor:
        raise public_error(Halted(OVERTAKEN))


def _explain(backing: Backing, secret: Secret, root: Root, alarm: IntegrityError) -> IntegrityError:
    """Names a rollback as one. Whatever the search finds, the result is an alarm."""
    try:
        highest, found = newest_commits(backing, secret, backing.list(), root.volume)
    except (HostError, FormatError):
        return alarm
    except WrongKeyError:
        return IntegrityError(
            f"{alarm}. If this is a backup from before a key change, run `besfs adopt` with "
            "the secret of that time"
        )
    if found is not None and highest < root.version:
        return RollbackError(root.version, found.root.version)
    if found is not None and found.root.version > root.version + 1:
        return _ahead(root, found.root.version)
    return alarm


def _ahead(root: Root, version: int) -> IntegrityError:
    return IntegrityError(
        f"the store holds version {version}, but the anchor says version {root.version}: the "
        "anchor is an old copy, or another one has been used. Name the current anchor, or run "
        "`besfs adopt`"
    )


def _take_over(volume: Volume, anchor: bytes, listing: dict[str, int], bad: list[str]) -> None:
    state, env, backing = volume.state, volume.env, volume.env.backing
    listed = tuple(filter(None, map(segment_id, listing)))
    # A crash leaves one commit past the anchor at most. More are work that must not be deleted.
    place = state.root.record
    unclaimed = {segment: 0 for segment in listed if segment > place.segment}
    if listing.get(segment_name(place.segment), 0) > place.offset + frames_size(place):
        unclaimed[place.segment] = place.offset + frames_size(place)
    for segment, start in sorted(unclaimed.items(), reverse=True):
        roots = roots_in(backing, env.volume_key, segment, start)
        version = max((root.version for root in roots), default=0)
        if version > state.root.version + 1:
            _require_unmoved(backing, anchor)
            raise _ahead(state.root, version)
    with _public_errors():
        monitor.take_over(state, os.urandom(16), listed)
    delete_headers(backing, state.anchored, other_headers(volume.keyring.header, listing))
    if bad:
        with suppress(HostError):  # The good copy serves, and `verify` goes on reporting this one.
            write_header(backing, volume.keyring.header, bad)


def find_adoptable(backing: Backing, secret: Secret) -> tuple[bytes, int, Found]:
    """The anchor's value, the highest version known, and the store's newest whole commit."""
    backing.lock()
    anchor = backing.read_anchor()
    root = root_in_anchor(anchor)
    listing = backing.list()
    owners = set(filter(None, map(header_volume, listing)))
    if not owners and root is None:
        raise no_volume(store_holds_one=False)
    if root is not None and owners and root.volume not in owners:
        raise IntegrityError(
            "the store holds another volume than the anchor's. If that is intended, adopt it "
            "with a new anchor, or delete this one first"
        )
    highest, found = newest_commits(backing, secret, listing, root.volume if root else None)
    if found is None:
        raise IntegrityError("the store holds no whole commit to adopt. Restore it from a backup")
    return anchor, max(highest, root.version if root else 0), found


def adopt(backing: Backing, anchor: bytes, highest: int, found: Found) -> Root:
    listing = backing.list()
    env = VolumeEnv(backing, found.volume_key)
    # A planted name must not use up the serials.
    listed = filter(None, map(segment_id, listing))
    plausible = [segment for segment in listed if serial_of(segment) < _IMPLAUSIBLE_SERIAL]
    env.learn([found.root.record.segment, *plausible], listing)
    # The disk may be full. The next writer sets the reserve aside again.
    Reserve(backing, listing).release()
    state = empty_state(env, found.header, writable=True)
    with _public_errors():
        monitor.adopt_commit(state, anchor, found.root, os.urandom(16), highest + 1, time.time_ns())
    return state.root
