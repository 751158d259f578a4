"""Opening a volume: by its anchor, or by a digest that the caller trusts.

A writer lists the store, then reads the anchor, then takes the anchor over, and only
then deletes, so it can never delete what a later writer has made.
"""

import os
from contextlib import suppress
from typing import NamedTuple

from .. import _monitor as monitor
from .._errors import (
    FormatError,
    HostError,
    IntegrityError,
    OvertakenError,
    RollbackError,
    WrongKeyError,
)
from .._monitor.outcomes import BAD_ANCHOR, Alarm, Halted
from .._monitor.primitives import anchored_root, encode_anchor
from .._monitor.state import State
from .._monitor.storage.history import next_epoch
from .._monitor.values import OVERTAKEN, RUNNING, Root
from .._sealing.header import FORMAT, require_known_format, unlock
from .._sealing.secrets import Secret
from . import snapshots
from .backing import Backing
from .discovery import Found, Search, anchor_for, load_into
from .env import VolumeEnv, empty_state
from .headers import read_header
from .keys import Keyring
from .locations import PENDING, no_anchor, no_volume, vanished, whereabouts
from .names import header_volume, is_clutter, is_header_or_segment, segment_id, serial_of
from .notices import notice
from .outcomes import public_error, public_errors
from .strays import Unneeded, another_history, sort_out
from .volume import Volume

_ANCHOR_SIZE = 144
_TRIES = 8


class Manner(NamedTuple):
    writable: bool
    drop_strays: bool
    cache_size: int
    cache_pages: bool = True


def act_as_this_process(state: State) -> None:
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


def open_volume(backing: Backing, secret: Secret, manner: Manner) -> Volume:
    if manner.writable and backing.is_read_only():
        notice("the store cannot be written to, so the volume is opened read-only")
        manner = manner._replace(writable=False)
    if manner.writable:
        backing.lock()
    for _ in range(_TRIES - 1):
        with suppress(OvertakenError):  # Nothing has changed yet, and the last try reports it.
            return _open_once(backing, secret, manner)
    return _open_once(backing, secret, manner)


def open_commit(backing: Backing, secret: Secret, digest: str, manner: Manner) -> Volume:
    """Read-only. The backing's anchor is an empty one in memory."""
    listing = backing.list()
    if not any(map(header_volume, listing)):
        raise no_volume()
    root = Search(backing, secret, listing, None).by_digest(digest).root
    backing.swap_anchor(b"", anchor_for(root))
    volume, _ = _load(backing, secret, anchor_for(root), root, manner, listing)
    volume.chosen_by_digest = True
    return volume


def open_snapshot(current: Volume, name: str) -> Volume:
    """The new volume takes the place of `current`, which has not been started."""
    keyring, key = current.keyring, current.env.volume_key
    bookmark = snapshots.find(current.state, name)
    found = Found(current.state.root, keyring.header, key)
    anchor = snapshots.WhileKept(current.env.backing, found, bookmark)
    env = VolumeEnv(current.env.backing.under(anchor), key)
    state = empty_state(env, keyring.header, False, current.cache_size)
    act_as_this_process(state)
    with public_errors():
        monitor.open_volume(state, anchor_for(bookmark.root))
    keyring = Keyring(env, keyring.header, keyring.secret, keyring.slot)
    volume = Volume(state, env, keyring, {}, current.cache_size)
    volume.is_snapshot = True
    return volume


def _open_once(backing: Backing, secret: Secret, manner: Manner) -> Volume:
    listing = backing.list() if manner.writable else {}
    anchor = backing.read_anchor()
    root = root_in_anchor(anchor)
    if root is None:
        is_lost = not anchor and any(map(header_volume, backing.list()))
        raise no_anchor(backing.anchor) if is_lost else no_volume()
    try:
        volume, header_is_whole = _load(backing, secret, anchor, root, manner, listing)
    except IntegrityError:
        backing.refresh()  # A share may only have shown this machine an old view.
        listing = backing.list()
        _require_unmoved(backing, anchor)
        try:
            volume, header_is_whole = _load(backing, secret, anchor, root, manner, listing)
        except IntegrityError as alarm:
            explained = _explain(Search(backing, secret, listing, root.volume), root, alarm)
            _require_unmoved(backing, anchor)
            raise explained from None
    if manner.writable:
        with public_errors():
            unneeded = _require_alone(volume, listing, manner.drop_strays)
            if volume.keyring.header.format != FORMAT:
                _upgrade(volume, listing)
                return _open_once(backing, secret, manner)
            _take_over(volume, unneeded, manner.drop_strays)
            if not header_is_whole:
                _mend_header(volume)
    return volume


def _load(
    backing: Backing,
    secret: Secret,
    anchor: bytes,
    root: Root,
    manner: Manner,
    listing: dict[str, int],
) -> tuple[Volume, bool]:
    header, is_whole = read_header(backing, root.volume, root.header)
    if header is None:
        raise IntegrityError(
            "the store has been changed or damaged: the header that the anchor names is missing "
            "or not authentic. Check that store and anchor belong together and that the store is "
            "all there (a share or a synced folder may lag), or restore a backup"
        )
    if anchor[12] < header.format:
        raise public_error(Alarm(BAD_ANCHOR, b""))
    slot, key = unlock(header, secret)
    env = VolumeEnv(backing, key)
    state = empty_state(env, header, manner.writable, manner.cache_size, manner.cache_pages)
    act_as_this_process(state)
    with public_errors():
        load_into(state, header, anchor)
    env.learn(state.segments.values(), listing)
    env.serial = max([env.serial, *map(serial_of, state.lives)])
    keyring = Keyring(env, header, secret, slot)
    return Volume(state, env, keyring, listing, manner.cache_size), is_whole


def _require_unmoved(backing: Backing, anchor: bytes) -> None:
    if backing.read_anchor() != anchor:
        raise public_error(Halted(OVERTAKEN))


def _explain(search: Search, root: Root, alarm: IntegrityError) -> IntegrityError:
    """Names a rollback as one. Whatever the search finds, the result is an alarm."""
    anchor, owners = search.backing.anchor, set(filter(None, map(header_volume, search.listing)))
    if not any(map(is_header_or_segment, search.listing)):
        empty = all(map(is_clutter, search.listing))
        return IntegrityError(vanished("is empty" if empty else "holds no volume", anchor))
    if owners and root.volume not in owners:
        return IntegrityError(
            f"the store holds another volume than its anchor{whereabouts(anchor)} names. Check "
            "--anchor and BESFS_ANCHOR, and that the right disk is mounted"
        )
    try:
        found, _ = next(search.loadable(), (None, None))
    except (HostError, FormatError):
        return alarm
    except WrongKeyError:
        return IntegrityError(
            f"{alarm}. If this is a backup from before a key change, run `besfs adopt` with "
            "the secret of that time"
        )
    if any(other.record == root.record and other != root for other in search.seen):
        return alarm  # It is the anchor that has been changed.
    if found is not None and all(other.version < root.version for other in search.seen):
        return RollbackError(root.version, found.root.version)
    if found is not None and found.root.version > root.version:
        return another_history(root, found.root)
    return alarm


def _require_alone(volume: Volume, listing: dict[str, int], drop_strays: bool) -> Unneeded:
    state, env = volume.state, volume.env
    unneeded = sort_out(state, volume.keyring.search(listing), to_delete=True)
    if unneeded.rival and not drop_strays:
        _require_unmoved(env.backing, state.anchored)
        raise another_history(state.root, unneeded.rival)
    return unneeded


def _upgrade(volume: Volume, listing: dict[str, int]) -> None:
    from .format1 import as_format_1
    from .upgrading import upgrade

    state, env = volume.state, volume.env
    state.epoch = next_epoch(state, env.mark)
    taken = as_format_1(encode_anchor(state.epoch, state.root))
    if not env.backing.swap_anchor(state.anchored, taken):
        raise Halted(OVERTAKEN)
    state.anchored = state.wanted = taken
    upgrade(state, env, volume.keyring.header, listing)


def _take_over(volume: Volume, unneeded: Unneeded, drop_strays: bool) -> None:
    state, env = volume.state, volume.env
    names = unneeded.released + unneeded.leftovers + (unneeded.strays if drop_strays else [])
    segments = tuple(filter(None, map(segment_id, names)))
    monitor.take_over(state, next_epoch(state, env.mark), segments, drop_strays)
    volume.keyring.delete_outdated(state, [name for name in names if not segment_id(name)])


def _mend_header(volume: Volume) -> None:
    try:
        volume.keyring.install(volume.state, volume.keyring.renewed())
    except HostError:  # The good copy serves, and `verify` goes on reporting the other.
        if volume.state.halt != RUNNING:
            raise
