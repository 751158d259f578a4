"""The `besfs://` file system of fsspec.

    pandas.read_parquet("besfs:///t.parquet", storage_options={"store": ..., "key_file": ...})

A URL holds a path in the volume and nothing else.
"""

import os
from pathlib import Path
from typing import Any, Self

from fsspec.utils import tokenize

from . import _shared_volumes
from ._fs.filesystem import FileSystem
from ._fsspec_calls import FileCalls
from ._sealing.secrets import StrPath, choose_secret

__all__ = ["BesFSFileSystem"]


def _anywhere(place: StrPath) -> str:
    """A spelling that a change of directory leaves alone."""
    text = os.fspath(place)
    return text if "://" in text or not text else str(Path(text).absolute())


def _kept(name: str) -> property:
    """fsspec sets these from the constructor's arguments, secrets and all. They ignore it."""
    return property(lambda self: getattr(self, name), lambda self, value: None)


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
        _ticket: str | None = None,
        **options: Any,
    ) -> None:
        if unknown := set(options) - {"use_listings_cache", "listings_expiry_time", "max_paths"}:
            raise TypeError(f"unknown storage options: {', '.join(sorted(unknown))}")
        if store is None:
            raise ValueError("name the store in the storage options: a URL holds only a path")
        super().__init__()
        secrets = key, key_file, passphrase, passphrase_file
        self._credential: _shared_volumes.Credential | None = None
        self._options: dict[str, Any] = {"store": store}
        if isinstance(store, FileSystem):
            if read_only or any(given is not None for given in (*secrets, anchor)):
                raise ValueError("a volume that is open already takes no other option")
            self._volume = store
        else:
            anchor = (os.environ.get("BESFS_ANCHOR") or None) if anchor is None else anchor
            self._options = {"store": _anywhere(store), "read_only": bool(read_only)}
            if anchor is not None:
                self._options["anchor"] = _anywhere(anchor)
            self._credential = self._take_secret(*secrets, _ticket)
            self._volume = self._share(self._credential)
        self._token: str = tokenize(type(self), self._options)

    def _take_secret(
        self,
        key: bytes | None,
        key_file: StrPath | None,
        passphrase: str | bytes | None,
        passphrase_file: StrPath | None,
        ticket: str | None,
    ) -> _shared_volumes.Credential:
        """Notes in the options where the secret is, and never what it is."""
        credential = _shared_volumes.redeem(ticket) if ticket else None
        if credential is None:
            if all(given is None for given in (key, key_file, passphrase, passphrase_file)):
                key_file = os.environ.get("BESFS_KEY_FILE") or None
                passphrase_file = os.environ.get("BESFS_PASSPHRASE_FILE") or None
                if ticket and not (key_file or passphrase_file):
                    raise ValueError(
                        "a key or passphrase is never pickled, so this copy has none. Use "
                        "key_file or passphrase_file, or set BESFS_KEY_FILE in this process"
                    )
            secret = choose_secret(key, key_file, passphrase, passphrase_file)
            credential = _shared_volumes.credential_for(secret)
        if key_file is not None:
            self._options["key_file"] = _anywhere(key_file)
        elif passphrase_file is not None:
            self._options["passphrase_file"] = _anywhere(passphrase_file)
        else:
            self._options["_ticket"] = credential.ticket
        return credential

    def _share(self, credential: _shared_volumes.Credential) -> FileSystem:
        store, read_only = self._options["store"], self._options["read_only"]
        return _shared_volumes.share(store, self._options.get("anchor"), read_only, credential)

    def __repr__(self) -> str:
        return f"<BesFSFileSystem store={self._options['store']!r}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def volume(self) -> FileSystem:
        """The open volume. After `close` or a fork, it is opened again."""
        if self._credential is not None and not _shared_volumes.is_usable(self._volume):
            self._volume = self._share(self._credential)
        return self._volume

    @property
    def fsid(self) -> str:
        return "besfs-" + self.volume._volume.state.root.volume.hex()

    def sync(self) -> None:
        """Commits every call made so far."""
        self.volume.sync()

    def close(self) -> None:
        """Commits, and closes the volume for all instances. One given open is only committed."""
        if self._credential is not None:
            _shared_volumes.close(self._volume)
        elif not self._volume.closed:
            self._volume.sync()
