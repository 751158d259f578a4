"""`fs.keys`: the secrets that open a volume."""

import errno
import os
from collections.abc import Callable, Iterable
from functools import partial

from .._errors import BusyError
from .._reports import KeySlot
from .._sealing.header import Slot
from .._sealing.secrets import StrPath, choose_secret
from .._volume.volume import Volume


class Keys:
    def __init__(self, volume: Volume) -> None:
        self._volume = volume
        self._keyring = volume.keyring

    def list(self) -> list[KeySlot]:
        slots = self._volume.query(lambda state: self._keyring.header.slots)
        return [self._describe(slot) for slot in slots]

    def add(
        self,
        *,
        key: bytes | None = None,
        key_file: StrPath | None = None,
        passphrase: str | bytes | None = None,
        passphrase_file: StrPath | None = None,
    ) -> KeySlot:
        """Lets one more secret open the volume."""
        secret = choose_secret(key, key_file, passphrase, passphrase_file)
        with self._volume.alone():
            header = self._keyring.with_added(secret)
            self._volume.call(self._keyring.install, header)
        return self._describe(header.slots[-1])

    def remove(self, slot_id: str) -> None:
        """Whoever kept the old header can still use its secret, until `rotate`."""
        with self._volume.alone():
            self._volume.call(self._keyring.install, self._keyring.with_removed(slot_id))

    def rotate(
        self,
        *,
        keys: Iterable[bytes] = (),
        key_files: Iterable[StrPath] = (),
        passphrases: Iterable[str | bytes] = (),
        passphrase_files: Iterable[StrPath] = (),
        drop_others: bool = False,
        progress: Callable[[int], None] | None = None,
    ) -> tuple[str, ...]:
        """Seals everything again under a new volume key. Gives the strays, which it leaves.

        A slot can be carried over only with its secret. The one that opened the volume is
        known; give the others here, or let their slots go with `drop_others`. It raises if the
        store will not delete what the old key can read.
        """
        for several in (keys, key_files, passphrases, passphrase_files):
            if isinstance(several, str | bytes):
                raise TypeError("rotate takes lists of secrets, even of one")
        secrets = [
            *(choose_secret(key=key) for key in keys),
            *(choose_secret(key_file=path) for path in key_files),
            *(choose_secret(passphrase=passphrase) for passphrase in passphrases),
            *(choose_secret(passphrase_file=path) for path in passphrase_files),
        ]
        with self._volume.alone():
            if names := [os.fsdecode(one.name) for one in self._volume.state.bookmarks]:
                raise BusyError(
                    errno.EBUSY,
                    "cannot rotate the key while snapshots keep data under the old one. Back "
                    f"them up if need be, and remove them: {', '.join(names)}",
                )
            if self._keyring.slot in self._keyring.header.slots:
                secrets.insert(0, self._keyring.secret)
            if not secrets:
                raise ValueError("the slot that opened the volume is gone: give a secret to keep")
            header, volume_key = self._keyring.rotated(secrets, drop_others)
            seal_again = partial(self._volume.upkeep.seal_everything_again, progress=progress)
            self._volume.call(self._keyring.install, header, volume_key, seal_again)
            self._keyring.secret, self._keyring.slot = secrets[0], header.slots[0]
            self._volume.call(self._keyring.require_old_key_gone)
            backing = self._volume.env.backing
            return tuple(self._volume.query(lambda _: self._volume.unneeded(backing.list())).strays)

    def _describe(self, slot: Slot) -> KeySlot:
        kind = "passphrase" if slot.is_passphrase else "key"
        return KeySlot(slot.id, kind, slot.created, slot == self._keyring.slot)
