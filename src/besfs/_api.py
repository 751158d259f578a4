"""The ways in: make a volume, open one, or choose to trust a store as it is."""

import os
from collections.abc import Callable
from contextlib import closing

from ._fs.filesystem import FileSystem
from ._reports import Commit
from ._sealing.secrets import StrPath, choose_secret
from ._volume import opening
from ._volume.adopting import Adoption
from ._volume.backing import Backing
from ._volume.creating import create_volume
from ._volume.discovery import checked_digest, describe
from ._volume.handover import wait_for_unmount
from ._volume.locations import AnchorLike, StoreLike, connect
from ._volume.paging import CACHE_SIZE, checked_cache_size
from ._volume.volume import COMMIT_INTERVAL, Volume
from .anchors import MemoryAnchor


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


def _connect_to_existing(store: StoreLike, anchor: AnchorLike | None, wait: float = 0) -> Backing:
    if isinstance(store, str | os.PathLike):
        wait_for_unmount(os.fsdecode(store))
    return connect(store, anchor, wait=wait)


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
    cache_size: int = CACHE_SIZE,
    wait: float = 0,
) -> FileSystem:
    """Makes an empty volume and opens it. It never overwrites a store or an anchor."""
    secret = choose_secret(key, key_file, passphrase, passphrase_file)
    _require_interval(commit_interval)
    checked_cache_size(cache_size)
    backing = connect(store, anchor, create=True, wait=wait)
    return _start(
        backing,
        lambda: create_volume(backing, secret, cache_size),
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
    snapshot: str | None = None,
    expect: str | None = None,
    drop_strays: bool = False,
    enforce_permissions: bool = True,
    commit_interval: float | None = COMMIT_INTERVAL,
    cache_size: int = CACHE_SIZE,
    cache_pages: bool = True,
    wait: float = 0,
) -> FileSystem:
    """Opens the commit that the anchor names.

    With `expect` it opens the commit of that digest instead, read-only and with no anchor.
    With `snapshot` it opens that commit's snapshot of that name, read-only.
    With `salvage` the volume is read-only, and an alarm fails only the call that met it.
    `drop_strays` deletes the files that `info` calls strays, another machine's work included.
    Without `enforce_permissions` the caller is as root. `commit_interval` is the seconds
    between automatic commits, or None for none. `cache_size` is about the bytes of memory
    that the caches may take, and a caller that caches what it reads can do without `cache_pages`.
    `wait` is the seconds for which to queue behind another writer.
    """
    secret = choose_secret(key, key_file, passphrase, passphrase_file)
    _require_interval(commit_interval)
    digest = None if expect is None else checked_digest(expect)
    writable = not (read_only or salvage or digest or snapshot is not None)
    if drop_strays and not writable:
        raise ValueError("only a writer can drop strays")
    manner = opening.Manner(
        writable, bool(drop_strays), checked_cache_size(cache_size), cache_pages
    )
    backing = _connect_to_existing(store, MemoryAnchor() if digest else anchor, wait)

    def load() -> Volume:
        if digest:
            volume = opening.open_commit(backing, secret, digest, manner)
        else:
            volume = opening.open_volume(backing, secret, manner)
        if snapshot is not None:
            volume = opening.open_snapshot(volume, snapshot)
        volume.state.salvaging = bool(salvage)
        return volume

    return _start(backing, load, enforce_permissions, commit_interval)


def adopt(
    store: StoreLike,
    *,
    confirm: Callable[[Commit], bool],
    expect: str | None = None,
    key: bytes | None = None,
    key_file: StrPath | None = None,
    passphrase: str | bytes | None = None,
    passphrase_file: StrPath | None = None,
    anchor: AnchorLike | None = None,
    wait: float = 0,
) -> Commit | None:
    """Trusts a commit of the store's, if `confirm` agrees to it, whatever the anchor says.

    That is the commit with the digest `expect`, or else the newest whole one; its `warnings`
    say what else was seen. Gives the commit that now holds its state, or None if it was
    declined. This is the only way to reset trust: nothing but `confirm` and `expect` stands
    between a rollback and its success.
    """
    secret = choose_secret(key, key_file, passphrase, passphrase_file)
    digest = None if expect is None else checked_digest(expect)
    backing = _connect_to_existing(store, anchor, wait)
    try:
        adoption = Adoption(backing, secret, digest)
        return adoption.carry_out() if confirm(adoption.offer) else None
    finally:
        backing.close()


def backup(
    store: StoreLike,
    destination: StoreLike,
    *,
    key: bytes | None = None,
    key_file: StrPath | None = None,
    passphrase: str | bytes | None = None,
    passphrase_file: StrPath | None = None,
    anchor: AnchorLike | None = None,
    destination_anchor: AnchorLike | None = None,
    expect: str | None = None,
    cache_size: int = CACHE_SIZE,
    progress: Callable[[int], None] | None = None,
    wait: float = 0,
) -> Commit:
    """Copies the latest commit and its snapshots, beside any writer, and gives that commit.

    `destination` is new, empty, or an earlier backup of this volume, and then gets only what
    it lacks. `expect` copies the commit of that digest, with no anchor.
    `progress` hears each count of bytes sent. `wait` is for a writer of `destination`.
    """
    from ._volume.backups import back_up

    secret = choose_secret(key, key_file, passphrase, passphrase_file)
    manner = opening.Manner(False, False, checked_cache_size(cache_size))
    digest = None if expect is None else checked_digest(expect)
    with closing(_connect_to_existing(store, MemoryAnchor() if digest else anchor)) as source:
        if digest:  # which sets the anchor in memory
            opening.open_commit(source, secret, digest, manner)
        opening.open_volume(source, secret, manner)  # so that a mistake makes no destination
        target = connect(destination, destination_anchor, create=True, reuse=True, wait=wait)
        with closing(target):
            root = back_up(source, target, secret, manner, progress or (lambda count: None))
    return describe(root)
