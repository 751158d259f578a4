"""The ways in: make a volume, open one, or choose to trust a store as it is."""

import os
from collections.abc import Callable

from ._fs.filesystem import FileSystem, describe
from ._reports import Commit
from ._sealing.secrets import StrPath, choose_secret
from ._volume import opening
from ._volume.backing import Backing
from ._volume.handover import wait_for_unmount
from ._volume.locations import AnchorLike, StoreLike, connect
from ._volume.volume import COMMIT_INTERVAL, Volume


def _start(
    backing: Backing, load: Callable[[], Volume], enforce: bool, commit_interval: float | None
) -> FileSystem:
    try:
        volume = load()
        volume.state.enforcing = bool(enforce)
        volume.start(commit_interval)
    except BaseException:
        backing.close()
        raise
    return FileSystem(volume)


def _connect_to_existing(store: StoreLike, anchor: AnchorLike | None) -> Backing:
    if isinstance(store, str | os.PathLike):
        wait_for_unmount(os.fsdecode(store))
    return connect(store, anchor)


def _require_interval(commit_interval: float | None) -> None:
    if commit_interval is not None and not 0 < commit_interval <= 86400:
        raise ValueError("commit_interval is a positive number of seconds, up to a day, or None")


def create(
    store: StoreLike,
    *,
    key: bytes | None = None,
    key_file: StrPath | None = None,
    passphrase: str | bytes | None = None,
    passphrase_file: StrPath | None = None,
    anchor: AnchorLike | None = None,
    enforce_permissions: bool = True,
    commit_interval: float | None = COMMIT_INTERVAL,
) -> FileSystem:
    """Makes an empty volume and opens it. It never overwrites a store or an anchor."""
    secret = choose_secret(key, key_file, passphrase, passphrase_file)
    _require_interval(commit_interval)
    backing = connect(store, anchor, create=True)
    return _start(
        backing,
        lambda: opening.create_volume(backing, secret),
        enforce_permissions,
        commit_interval,
    )


def open(
    store: StoreLike,
    *,
    key: bytes | None = None,
    key_file: StrPath | None = None,
    passphrase: str | bytes | None = None,
    passphrase_file: StrPath | None = None,
    anchor: AnchorLike | None = None,
    read_only: bool = False,
    salvage: bool = False,
    enforce_permissions: bool = True,
    commit_interval: float | None = COMMIT_INTERVAL,
) -> FileSystem:
    """Opens the commit that the anchor names.

    With `salvage` the volume is read-only, and an alarm fails only the call that met it.
    Without `enforce_permissions` the caller is as root. `commit_interval` is the seconds
    between automatic commits, or None for none.
    """
    secret = choose_secret(key, key_file, passphrase, passphrase_file)
    _require_interval(commit_interval)
    backing = _connect_to_existing(store, anchor)

    def load() -> Volume:
        volume = opening.open_volume(backing, secret, writable=not (read_only or salvage))
        volume.state.salvaging = bool(salvage)
        return volume

    return _start(backing, load, enforce_permissions, commit_interval)


def adopt(
    store: StoreLike,
    *,
    confirm: Callable[[Commit], bool],
    key: bytes | None = None,
    key_file: StrPath | None = None,
    passphrase: str | bytes | None = None,
    passphrase_file: StrPath | None = None,
    anchor: AnchorLike | None = None,
) -> Commit | None:
    """Trusts the store's newest commit, if `confirm` agrees to it, whatever the anchor says.

    Gives the new commit that holds its state, or None if it was declined. This is the only
    way to reset trust: nothing but `confirm` stands between a rollback and its success.
    """
    secret = choose_secret(key, key_file, passphrase, passphrase_file)
    backing = _connect_to_existing(store, anchor)
    try:
        anchor_value, highest, found = opening.find_adoptable(backing, secret)
        if not confirm(describe(found.root)):
            return None
        return describe(opening.adopt(backing, anchor_value, highest, found))
    finally:
        backing.close()
