"""The volumes that fsspec instances share.

Libraries make an instance for each call and each thread, but a volume has one writer.
So a process opens each volume once, and lets in whoever shows a secret that opens it.
"""

import hmac
import os
import threading
import weakref
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .. import _api
from .._door import Door, Secret, default_anchor
from .._fs.filesystem import FileSystem

_SALT = os.urandom(32)


class Credential:
    """A secret, and a ticket for it that means nothing outside this process."""

    def __init__(self, secret: Secret) -> None:
        self._secret = secret
        message = bytes([secret.is_passphrase]) + secret.material
        self.ticket = hmac.digest(_SALT, message, "sha256").hex()

    def arguments(self) -> dict[str, Any]:
        return {"passphrase" if self._secret.is_passphrase else "key": self._secret.material}


class Place(NamedTuple):
    store: str
    anchor: str | None
    read_only: bool
    expect: str | None
    snapshot: str | None
    cache_size: int | None

    def key(self) -> "Place":
        """The same for a default anchor as for its path, and for any size of the cache."""
        return self._replace(anchor=self.anchor or default_anchor(self.store), cache_size=None)


@dataclass
class _Shared:
    fs: FileSystem
    admitted: dict[str, Credential] = field(default_factory=dict)


_credentials: "weakref.WeakValueDictionary[str, Credential]" = weakref.WeakValueDictionary()
_shared: dict[Place, _Shared] = {}
_lock = threading.Lock()


def credential_for(secret: Secret) -> Credential:
    """Its ticket is good for as long as anything holds it."""
    credential = Credential(secret)
    return _credentials.setdefault(credential.ticket, credential)


def redeem(ticket: str) -> Credential | None:
    return _credentials.get(ticket)


def is_usable(fs: FileSystem) -> bool:
    return not (fs.closed or Door(fs).is_forked())


def opened_at(place: Place) -> FileSystem | None:
    shared = _shared.get(place.key())
    return shared.fs if shared and is_usable(shared.fs) else None


def share(place: Place, credential: Credential, wait: float) -> FileSystem:
    options = {"anchor": place.anchor, **credential.arguments()}
    for name in "expect", "snapshot", "cache_size":
        if getattr(place, name) is not None:
            options[name] = getattr(place, name)
    follows_anchor = place.read_only and place.expect is None
    with _lock:
        fs = opened_at(place)
        if fs is None or (follows_anchor and Door(fs).is_behind()):
            fs = _api.open(place.store, read_only=place.read_only, wait=wait, **options)
            _shared[place.key()] = _Shared(fs)
            if place.read_only:  # A reader that was replaced lives as long as someone uses it.
                weakref.finalize(fs, Door(fs).abandon)
        elif credential.ticket not in _shared[place.key()].admitted:
            _api.open(place.store, read_only=True, **options).close()
        _shared[place.key()].admitted[credential.ticket] = credential
        return fs


def close(fs: FileSystem | None, view: FileSystem | None) -> None:
    """Closes `fs`. The reader `view` lives on with those who hold it."""
    with _lock:
        for place in [place for place, shared in _shared.items() if shared.fs in (fs, view)]:
            del _shared[place]
        if fs is not None:
            fs.close()


def _reset_lock() -> None:
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_reset_lock)
