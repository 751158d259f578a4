"""From what the caller names to a host and an anchor. Nothing in the store has a say in it."""

import errno
import os
from typing import TypeAlias

from .._disk import make_directories
from .._errors import FormatError, HostError, NoVolumeError, VolumeExistsError, host_error
from ..anchors import Anchor, FileAnchor
from ..hosts import DirectoryHost, Host, MemoryHost
from .backing import Backing
from .default_anchors import URL, note_spelling, require_no_other_spelling
from .default_anchors import default_anchor as default_anchor
from .misspellings import misspelling
from .names import header_volume
from .queuing import QueuingBacking, checked_wait

StoreLike: TypeAlias = str | os.PathLike[str] | Host
AnchorLike: TypeAlias = str | os.PathLike[str] | Anchor

PENDING = b"BesFS-pending\0\0\0"  # starts the anchor of a volume that is still being made


def _scheme(location: object) -> str | None:
    match = URL.match(location) if isinstance(location, str) else None
    return match[1].lower() if match else None


def _path(location: object) -> str | None:
    if _scheme(location) or not isinstance(location, str | bytes | os.PathLike):
        return None
    if not os.fspath(location):
        raise ValueError("the path of a store or an anchor cannot be empty")
    return os.fsdecode(location)


def _anchor_at(location: AnchorLike) -> Anchor:
    if (path := _path(location)) is not None:
        if os.path.isdir(path):
            raise FormatError(f"{path} is a directory and not a BesFS anchor. Name a file in it")
        return FileAnchor(path)
    if _scheme(location) in ("etcd", "etcd+insecure"):
        from ..anchors.etcd import EtcdAnchor

        return EtcdAnchor.from_url(str(location))
    if isinstance(location, str | os.PathLike):
        raise ValueError(f"an anchor is a path or an etcd:// URL, not {_scheme(location)}://")
    if not (hasattr(location, "read") and hasattr(location, "swap")):
        raise TypeError(f"an anchor is a path, a URL or an Anchor, not {type(location).__name__}")
    return location


def _host_at(location: StoreLike, create: bool) -> Host:
    if (path := _path(location)) is not None:
        if create:
            make_directories(path)
        return DirectoryHost(path)
    if _scheme(location) == "s3":
        from ..hosts.s3 import S3Host

        return S3Host.from_url(str(location))
    if isinstance(location, str | os.PathLike):
        raise ValueError(f"a store is a path or an s3:// URL, not {_scheme(location)}://")
    if not all(hasattr(location, call) for call in ("append", "read", "sync", "delete", "list")):
        raise TypeError(f"a store is a path, a URL or a Host, not {type(location).__name__}")
    return location


def _require_apart(store: StoreLike, anchor: Anchor) -> None:
    path = store.path if isinstance(store, DirectoryHost) else _path(store)
    if path is None or not isinstance(anchor, FileAnchor):
        return
    # A path that only passes through the store is the store's to redirect.
    inside = os.path.realpath(path).rstrip("/") + "/"
    step = anchor.path
    while step.strip("/"):
        real = os.path.realpath(step).rstrip("/") + "/"
        leaves_at_once = real == inside and _next_name(anchor.path, step) == ".."
        if real.startswith(inside) and not leaves_at_once:
            raise ValueError(
                "the anchor is inside the store, where it would be rolled back with it. "
                "Keep it on storage that you trust"
            )
        step = os.path.dirname(step)


def _next_name(path: str, step: str) -> str:
    return next((name for name in path[len(step) :].split("/") if name not in ("", ".")), "")


def whereabouts(anchor: Anchor) -> str:
    """For a message, in brackets."""
    return f" ({anchor.whereabouts})" if hasattr(anchor, "whereabouts") else ""


def no_volume() -> NoVolumeError:
    return NoVolumeError(
        errno.ENOENT,
        "there is no volume here. Check the store's name and that its disk is mounted, or make "
        "one with `besfs init`",
    )


def no_anchor(anchor: Anchor) -> NoVolumeError:
    return NoVolumeError(
        errno.ENOENT,
        f"the store holds a volume, but its anchor is missing{whereabouts(anchor)}. Name the right "
        "one with --anchor: each user and each path of a store has another by default. If the "
        "store has moved or the anchor is lost, run `besfs adopt`",
    )


def vanished(state: str, anchor: Anchor) -> str:
    return (
        f"the store {state}, though it has an anchor. If it is on a disk or a share, "
        "check that this is mounted; otherwise check its name, or restore a backup. If the volume "
        f"is gone for good, delete the anchor{whereabouts(anchor)} and run `besfs init`"
    )


def require_unused(anchor: Anchor, value: bytes, store: str | None = None) -> None:
    if value and not value.startswith(PENDING):
        if store and _shows_a_volume(store):
            raise VolumeExistsError(
                errno.EEXIST,
                "cannot make a volume: the store already holds a volume, and the anchor already "
                "exists. Use that volume, or choose a new store and anchor",
            )
        raise VolumeExistsError(
            errno.EEXIST,
            "cannot make a volume: the anchor already exists and belongs to one. Choose another "
            f"store or anchor, or delete the anchor{whereabouts(anchor)} if its volume is gone "
            "for good",
        )


def _shows_a_volume(store: str) -> bool:
    try:
        return any(map(header_volume, os.listdir(store)))
    except OSError:
        return False  # It only words a refusal.


def _make_way_for(anchor: Anchor) -> None:
    if isinstance(anchor, FileAnchor):
        try:
            make_directories(os.path.dirname(anchor.path))
        except OSError as error:
            raise host_error("make the anchor's directory", error) from error


def connect(
    store: StoreLike,
    anchor: AnchorLike | None,
    *,
    create: bool = False,
    reuse: bool = False,
    wait: float = 0,
) -> Backing:
    """`create` makes the store's directory, and refuses an anchor in use but to `reuse` it.

    `wait` is the seconds for which its `lock` queues behind another writer.
    """
    wait = checked_wait(wait)
    for role, location in ("store", store), ("anchor", anchor):
        if (path := _path(location)) and (mistake := misspelling(path, role)):
            raise ValueError(mistake) if create else NoVolumeError(errno.ENOENT, mistake)
    if anchor is not None:
        return _connect(store, anchor, create, reuse, wait)
    if not isinstance(store, str | bytes | os.PathLike):
        raise ValueError("a store given as an object has no default anchor: name one")
    if reuse or not create:
        require_no_other_spelling(store)
    backing = _connect(store, default_anchor(store), create, reuse, wait)
    note_spelling(store)
    return backing


def _connect(
    store: StoreLike, anchor: AnchorLike, create: bool, reuse: bool, wait: float
) -> Backing:
    register = _anchor_at(anchor)
    owned: tuple[object, ...] = () if register is anchor else (register,)
    anchor_alone = Backing(MemoryHost(), register, owned)
    try:
        _require_apart(store, register)
        if create and not reuse:  # before the directory is made, so that a refusal changes nothing
            require_unused(register, anchor_alone.read_anchor(), _path(store))
        if create:
            _make_way_for(register)
        try:
            host = _host_at(store, create)
        except OSError as error:
            if error.errno == errno.ENOENT and not create:
                if not anchor_alone.read_anchor():
                    raise no_volume() from None
                raise HostError(errno.EIO, vanished("does not exist", register)) from error
            raise host_error("open the store", error) from error
    except BaseException:
        anchor_alone.close()
        raise
    return QueuingBacking(host, register, owned if host is store else (host, *owned), wait)
