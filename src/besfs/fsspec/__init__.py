"""The `besfs://` file system of fsspec.

    pandas.read_parquet("besfs:///t.parquet", storage_options={"store": ..., "key_file": ...})

A URL holds a path in the volume and nothing else.
"""

import os
import sys
import traceback
from pathlib import Path
from typing import Any, Self

from fsspec.spec import make_instance
from fsspec.utils import tokenize

from .._door import Door, StrPath, choose_secret, misspelling
from .._fs.filesystem import FileSystem
from .._variables import secret_files, variable
from . import _volumes
from ._calls import FileCalls

__all__ = ["BesFSFileSystem"]

# Libraries pass these to any file system. This one keeps no listings and has no event loop.
_IGNORED = {"use_listings_cache", "listings_expiry_time", "max_paths", "asynchronous", "loop"}


def _anywhere(place: StrPath) -> str:
    """A spelling that a change of directory leaves alone. A mistake is left for the opening."""
    text = os.fspath(place)
    is_local = text and "://" not in text and not misspelling(text, "store")
    return str(Path(text).absolute()) if is_local else text


def _kept(name: str) -> property:
    """fsspec sets these from the constructor's arguments, secrets and all. They ignore it."""
    return property(lambda self: getattr(self, name), lambda self, value: None)


def _is_being_unpickled() -> bool:
    """Alone, or within a chained file system, which keeps our options and not an instance."""
    callers = traceback.walk_stack(sys._getframe())
    return any(frame.f_code is make_instance.__code__ for frame, _ in callers)


class BesFSFileSystem(FileCalls):
    """A volume for fsspec. `store` is a path, a URL, or a volume that is open already.

    The other arguments are those of `besfs.open`. With no secret or no anchor, the
    variables BESFS_KEY_FILE, BESFS_PASSPHRASE_FILE and BESFS_ANCHOR are used.
    """

    cachable = False  # Instances are cheap, and it is the volume that they share.
    storage_args = _kept("_no_arguments")
    storage_options = _kept("_options")
    _fs_token_ = _kept("_token")
    _no_arguments = ()

    def __init__(
        self,
        store: StrPath | FileSystem | None = None,
        *,
        key: bytes | None = None,
        key_file: StrPath | None = None,
        passphrase: str | bytes | None = None,
        passphrase_file: StrPath | None = None,
        anchor: StrPath | None = None,
        read_only: bool = False,
        expect: str | None = None,
        snapshot: str | None = None,
        cache_size: int | None = None,
        wait: float = 0,
        auto_mkdir: bool = True,
        _ticket: str | None = None,
        **options: Any,
    ) -> None:
        if unknown := set(options) - _IGNORED:
            raise TypeError(f"unknown storage options: {', '.join(sorted(unknown))}")
        if store is None:
            raise ValueError("name the store in the storage options: a URL holds only a path")
        super().__init__()
        secrets = key, key_file, passphrase, passphrase_file
        self.auto_mkdir = bool(auto_mkdir)
        self._wait = wait
        self._options: dict[str, Any] = {"store": store}
        self._volume: FileSystem | None = None
        self._reader: FileSystem | None = None
        self._place: _volumes.Place | None = None
        if isinstance(store, FileSystem):
            others = anchor, expect, snapshot, cache_size
            if read_only or any(given is not None for given in (*secrets, *others)):
                raise ValueError("a volume that is open already takes no other option")
            self._volume = store
        else:
            if anchor is None and expect is None:
                anchor = variable("ANCHOR")
            anchor = None if anchor is None else _anywhere(anchor)
            read_only = bool(read_only) or expect is not None or snapshot is not None
            self._place = place = _volumes.Place(
                _anywhere(store), anchor, read_only, expect, snapshot, cache_size
            )
            self._options = {name: v for name, v in place._asdict().items() if v is not None}
            if wait:
                self._options["wait"] = wait
            # A pool whose worker fails to unpickle a task waits for ever. So a copy opens
            # nothing, and keeps its error for its first call.
            is_copy = _is_being_unpickled()
            self._credential: _volumes.Credential | Exception
            try:
                self._credential = self._take_secret(*secrets, _ticket)
            except (OSError, ValueError) as error:
                if not is_copy:
                    raise
                self._credential = error
            if not is_copy:
                self._volume = self._share(place)
        if not self.auto_mkdir:
            self._options["auto_mkdir"] = False
        self._token: str = tokenize(type(self), self._options)

    def _take_secret(
        self,
        key: bytes | None,
        key_file: StrPath | None,
        passphrase: str | bytes | None,
        passphrase_file: StrPath | None,
        ticket: str | None,
    ) -> _volumes.Credential:
        """Notes in the options where the secret is, and never what it is."""
        if ticket:
            self._options["_ticket"] = ticket
            if credential := _volumes.redeem(ticket):
                return credential
        if all(given is None for given in (key, key_file, passphrase, passphrase_file)):
            key_file, passphrase_file = secret_files()
            if ticket and not (key_file or passphrase_file):
                raise ValueError(
                    "a key or passphrase is never pickled, so this copy has none. Use "
                    "key_file or passphrase_file, or set BESFS_KEY_FILE in this process"
                )
        if key_file is not None:
            self._options["key_file"] = _anywhere(key_file)
        elif passphrase_file is not None:
            self._options["passphrase_file"] = _anywhere(passphrase_file)
        secret = choose_secret(key, key_file, passphrase, passphrase_file)
        credential = _volumes.credential_for(secret)
        if key_file is None and passphrase_file is None:
            self._options["_ticket"] = credential.ticket
        return credential

    def _share(self, place: _volumes.Place) -> FileSystem:
        if isinstance(self._credential, Exception):
            raise self._credential
        return _volumes.share(place, self._credential, self._wait)

    def __repr__(self) -> str:
        return f"<BesFSFileSystem store={self._options['store']!r}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def volume(self) -> FileSystem:
        """The open volume. After `close` or a fork, it is opened again."""
        if self._place is not None and not (self._volume and _volumes.is_usable(self._volume)):
            self._volume = self._share(self._place)
        assert self._volume is not None
        return self._volume

    def _view(self) -> FileSystem:
        """Takes no lock, so that workers can read beside the process that writes."""
        place = self._place
        if place is None or place.read_only or _volumes.opened_at(place):
            return self.volume
        self._reader = self._share(place._replace(read_only=True))
        return self._reader

    def _is_open_on(self, volume: FileSystem) -> bool:
        return volume is (self._place and _volumes.opened_at(self._place) or self._volume)

    @property
    def fsid(self) -> str:
        return "besfs-" + Door(self._view()).volume_id.hex()

    def sync(self) -> None:
        """Commits every call made so far."""
        self._view().sync()

    def close(self) -> None:
        """Commits, and closes the volume for all instances. One given open is only committed."""
        if self._place is not None:
            _volumes.close(self._volume or _volumes.opened_at(self._place), self._reader)
        elif not self.volume.closed:
            self.volume.sync()
