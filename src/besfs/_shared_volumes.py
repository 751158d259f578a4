"""The volumes that fsspec instances share.

Libraries make an instance for each call and each thread, but a volume has one writer.
So a process opens each volume once, and lets in whoever shows a secret that opens it.
"""

import hmac
import os
import threading
import weakref
from dataclasses import dataclass, field
from typing import Any

from . import _api
from ._fs.filesystem import FileSystem
from ._sealing.secrets import Secret
from ._volume.locations import default_anchor

_SALT = os.urandom(32)


class Credential:
    """A secret, and a ticket for it that means nothing outside this process."""

    def __init__(self, secret: Secret) -> None:
        self._secret = secret
        message = bytes([secret.is_passphrase]) + secret.material
        self.ticket = hmac.digest(_SALT, message, "sha256").hex()

    def arguments(self) -> dict[str, Any]:
        return {"passphrase" if self._secret.is_passphrase else "key": self._secret.material}


@dataclass
class _Shared:
    fs: FileSystem
    admitted: dict[str, Credential] = field(default_factory=dict)


_credentials: "weakref.WeakValueDictionary[str, Credential]" = weakref.WeakValueDictionary()
_shared: dict[tuple[str, str, bool], _Shared] = {}
_lock = threading.Lock()


def credential_for(secret: Secret) -> Credential:
    """Its ticket is good for as long as anything holds it."""
    credential = Credential(secret)
    return _credentials.setdefault(credential.ticket, credential)


def redeem(ticket: str) -> Credential | None:
    return _credentials.get(ticket)


def is_usable(fs: FileSystem) -> bool:
    return not (fs.closed or fs._volume.forked)


def _is_behind(fs: FileSystem) -> bool:
    """Whether a reader's commit is no longer the latest."""
    volume = fs._volume
    return volume.query(lambda state: volume.env.backing.read_anchor() != state.anchored)


def share(store: str, anchor: str | None, read_only: bool, credential: Credential) -> FileSystem:
    place = store, anchor or default_anchor(store), read_only
    options = {"anchor": anchor, **credential.arguments()}
    with _lock:
        shared = _shared.get(place)
        if shared is None or not is_usable(shared.fs) or (read_only and _is_behind(shared.fs)):
            shared = _shared[place] = _Shared(_api.open(store, read_only=read_only, **options))
            if read_only:  # A reader that was replaced lives as long as someone uses it.
                weakref.finalize(shared.fs, shared.fs._volume.abandon)
        elif credential.ticket not in shared.admitted:
            _api.open(store, read_only=True, **options).close()
        shared.admitted[credential.ticket] = credential
        return shared.fs


def close(fs: FileSystem) -> None:
    with _lock:
        for place in [place for place, shared in _shared.items() if shared.fs is fs]:
            del _shared[place]
        fs.close()


def _reset_lock() -> None:
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_reset_lock)
