"""Changing a volume's key slots, and its key.

A new header is synced beside the old one, a commit names it, and only when the anchor
has moved does the old one go. A crash at any point leaves one of the two in force.
"""

import errno
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from .. import _monitor as monitor
from .._errors import HostError, WrongKeyError
from .._monitor.files.nodes import require_writable
from .._monitor.state import State
from .._monitor.values import RUNNING, SYNC_FAILED
from .._sealing.header import MAX_SLOTS, Header, Slot, make_header, make_slot, unlock
from .._sealing.secrets import Secret, generate_key
from .discovery import Search
from .env import VolumeEnv
from .headers import write_header
from .names import header_names


class Keyring:
    def __init__(self, env: VolumeEnv, header: Header, secret: Secret, slot: Slot) -> None:
        self.header = header
        self.secret = secret
        self.slot = slot  # the one that `secret` opens
        self.outdated: set[str] = set()  # the names of earlier headers that are still to go
        self._env = env

    def search(self, listing: dict[str, int]) -> Search:
        search = Search(self._env.backing, self.secret, listing, self.header.volume)
        return search.knowing(self.header, self._env.volume_key)

    def renewed(self, slots: tuple[Slot, ...] = ()) -> Header:
        """A header under new names, with these slots or the present ones."""
        return make_header(self.header.volume, slots or self.header.slots, self._env.mark)

    def slot_of(self, secret: Secret) -> Slot | None:
        try:
            return unlock(self.header, secret)[0]
        except WrongKeyError:
            return None

    def with_added(self, secret: Secret) -> Header:
        if len(self.header.slots) == MAX_SLOTS:
            raise ValueError(f"the volume has {MAX_SLOTS} key slots already. Remove one first")
        if slot := self.slot_of(secret):
            raise ValueError(f"that secret opens the volume already, through slot {slot.id}")
        slot = make_slot(secret, self.header.volume, self._env.volume_key, time.time_ns())
        return self.renewed((*self.header.slots, slot))

    def with_removed(self, slot_id: str) -> Header:
        ids = [slot.id for slot in self.header.slots]
        if slot_id not in ids:
            raise ValueError(f"there is no key slot {slot_id!r}. The slots are {', '.join(ids)}")
        if len(ids) == 1:
            raise ValueError("that is the last key slot, and nothing would open the volume")
        at = ids.index(slot_id)
        return self.renewed(self.header.slots[:at] + self.header.slots[at + 1 :])

    def rotated(self, secrets: list[Secret], drop_others: bool) -> tuple[Header, bytes]:
        """A header that wraps a new volume key for each of the secrets, and that key."""
        kept = {self.slot_of(secret): secret for secret in secrets}
        if None in kept:
            raise WrongKeyError("a secret to keep opens none of this volume's key slots")
        others = [slot.id for slot in self.header.slots if slot not in kept]
        if others and not drop_others:
            raise ValueError(
                f"rotating needs the secret of every key slot, and lacks {', '.join(others)}. "
                "Give those too, or ask for the other slots to be dropped"
            )
        key = generate_key()
        slots = tuple(
            make_slot(kept[slot], self.header.volume, key, slot.created) for slot in kept if slot
        )
        return self.renewed(slots), key

    def install(
        self,
        state: State,
        header: Header,
        volume_key: bytes | None = None,
        seal_again: Callable[[bytes], None] | None = None,
    ) -> None:
        """Commits `header`. With a new volume key, `seal_again` does that, given its digest."""
        require_writable(state)
        monitor.commit(state, time.time_ns())
        space = self._env.backing.space() if volume_key is not None else None
        needed = state.live + sum(state.block_bytes.values()) + state.checkpoint_bytes
        if space is not None and space.free < needed:
            raise HostError(
                errno.ENOSPC,
                "cannot rotate the key: no space is left for a second copy of the data. Free some "
                "and retry",
            )
        write_header(self._env.backing, header)
        try:
            if volume_key is not None and seal_again is not None:
                self._env.change_key(volume_key, state.segments.values())
                seal_again(header.digest)
            else:
                monitor.checkpoint(state, header.digest, False, time.time_ns())
        except BaseException:
            # A later commit must not name pages under a key that its header lacks.
            changed = volume_key is not None or state.root.header == header.digest
            if changed and state.halt == RUNNING:
                state.halt = SYNC_FAILED
            raise
        old, self.header = self.header, header
        self.delete_outdated(state, header_names(old.volume, old.digest))

    def delete_outdated(self, state: State, names: Iterable[str] = ()) -> None:
        """Only while the anchor is ours: a writer that has been displaced deletes nothing more."""
        self.outdated.update(names)
        with suppress(HostError):  # They stay outdated, for this writer or the next.
            if self.outdated and self._env.read_anchor() == state.anchored:
                self.outdated = {
                    n for n in sorted(self.outdated) if not self._env.backing.delete(n)
                }

    def require_old_key_gone(self, state: State) -> None:
        if state.doomed or self.outdated:
            monitor.require_not_overtaken(state)
            self._env.backing.deletions.try_all_again()
            monitor.commit(state, time.time_ns())
            self.delete_outdated(state)
        if count := len(state.doomed) + len(self.outdated):
            raise HostError(
                errno.EIO,
                f"the new key is in force, but the store refused to delete {count} files that the "
                "old key can read. Let it delete them, and run `besfs compact`",
            )
