"""The monitor's `Env`: the cipher, the host and the anchor, by segment id.

It decides nothing. The sizes that it keeps come partly from the host, and only steer
when the volume cleans.
"""

import errno
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

from .._errors import FormatError, HostError, host_error
from .._monitor.state import State
from .._monitor.storage.history import MARK_SIZE
from .._monitor.storage.journal import settle
from .._monitor.values import NO_PLACE, OFFSETS, PAGE, Limits, Region, Root
from .._sealing.cipher import SegmentCipher
from .._sealing.header import Header
from .backing import FORKED as FORKED
from .backing import Backing
from .errands import Errand, WouldWait
from .fetching import Fetched
from .names import segment_name, serial_of
from .paging import CACHE_SIZE
from .syncing import EarlySync

_CACHED_CIPHERS = 1024


class VolumeEnv:
    def __init__(self, backing: Backing, volume_key: bytes) -> None:
        self.backing = backing
        self.volume_key = volume_key
        self.mark = os.urandom(MARK_SIZE)
        self.serial = 0
        self.sizes: dict[bytes, int] = {}
        self.stored = 0
        self.appended = 0
        self.reads = 0
        self.deletes_may_lag = backing.pace.is_far  # where they would make a call wait
        self.tick_at = 0  # `on_tick` is called once this much has been appended
        self.undeleted: dict[bytes, int] = {}  # the sizes of those that the host would not delete
        self.on_tick: Callable[[], None] = lambda: None
        self.refusals_to_skip = 0  # how many more refused reads may pass for missing bytes
        self.fetched: Fetched | None = None  # for the call under way, if it can be made again
        self._may_put_off = False  # a swap
        self._early: EarlySync | None = None
        self._swaps: dict[tuple[bytes, bytes], Errand[bool]] = {}  # at most one
        self._going: dict[bytes, int] = {}  # the sizes of those that are being deleted
        self._earlier_keys: dict[bytes, bytes] = {}
        self._known: dict[bytes, tuple[str, SegmentCipher]] = {}

    def learn(self, segments: Iterable[bytes], listing: dict[str, int]) -> None:
        """Takes note of the segments that the volume was opened with."""
        for segment in segments:
            self.serial = max(self.serial, serial_of(segment))
            self.sizes[segment] = max(0, listing.get(segment_name(segment), 0))
        self.stored = sum(self.sizes.values())

    def keep_sizes(self, segments: Iterable[bytes]) -> None:
        """Forgets the others, which only snapshots keep."""
        self.sizes = {segment: self.sizes.get(segment, 0) for segment in segments}
        self.stored = sum(self.sizes.values())

    def change_key(self, volume_key: bytes, segments: Iterable[bytes]) -> None:
        """New segments get the new key. These existing ones keep theirs."""
        for segment in segments:
            self._earlier_keys.setdefault(segment, self.volume_key)
        self.volume_key = volume_key

    def _meet(self, segment: bytes) -> tuple[str, SegmentCipher]:
        if len(self._known) >= _CACHED_CIPHERS:
            del self._known[next(iter(self._known))]
        key = self._earlier_keys.get(segment, self.volume_key)
        known = self._known[segment] = (segment_name(segment), SegmentCipher(key, segment))
        return known

    def _sealer(self, segment: bytes) -> SegmentCipher:
        self.backing.require_unforked()  # A child would repeat its parent's nonces.
        return (self._known.get(segment) or self._meet(segment))[1]

    def first_epoch(self) -> bytes:
        """For a writer that has no predecessor."""
        return self.mark * 4

    def fresh_id(self) -> bytes:
        self.serial += 1
        return self.serial.to_bytes(8, "big") + self.mark + os.urandom(16 - MARK_SIZE)

    def seal(self, segment: bytes, kind: int, offset: int, text: bytes) -> bytes:
        return self._sealer(segment).seal(kind, offset, text)

    def seal_pages(self, segment: bytes, offset: int, texts: tuple[bytes, ...]) -> bytes:
        return self._sealer(segment).seal_pages(offset, texts)

    def unseal(self, segment: bytes, kind: int, offset: int, sealed: bytes) -> bytes:
        return (self._known.get(segment) or self._meet(segment))[1].unseal(kind, offset, sealed)

    def unseal_pages(self, segment: bytes, offset: int, sealed: bytes) -> bytes:
        return (self._known.get(segment) or self._meet(segment))[1].unseal_pages(offset, sealed)

    def append(self, segment: bytes, offset: int, sealed: bytes) -> None:
        if self._early is not None:
            self._early.untouched.discard(segment)
        self.backing.append((self._known.get(segment) or self._meet(segment))[0], offset, sealed)
        self.sizes[segment] = offset + len(sealed)
        self.stored += len(sealed)
        self.appended += len(sealed)
        if self.appended > self.tick_at:
            self.on_tick()

    def read(self, segment: bytes, offset: int, size: int) -> bytes:
        name = (self._known.get(segment) or self._meet(segment))[0]
        self.reads += 1
        try:
            data = None if self.fetched is None else self.fetched.read(name, offset, size)
            if data is None:
                data = self.backing.read(name, offset, size)
            if len(data) < size:
                self.backing.look_afresh()
                data = self.backing.read(name, offset, size)
            return data
        except HostError:
            if not self.refusals_to_skip:
                raise
            self.refusals_to_skip -= 1
            return b""

    def try_read(self, segment: bytes, offset: int, size: int) -> bytes:
        """`WouldWait` passes, and ends the call as a refusal does."""
        try:
            return self.read(segment, offset, size)
        except HostError:
            return b""

    def finish(self, segment: bytes) -> None:
        self.backing.finish(segment_name(segment))

    def deliver(self, segment: bytes) -> None:
        if self._early is not None:
            if refusal := self._early.refused_delivery():
                self._early = None
                if self._may_put_off:  # A caller in the lock makes a try of its own.
                    raise refusal
            elif segment in self._early.untouched:
                return
        self.backing.deliver(segment_name(segment))

    def sync(self, segment: bytes) -> None:
        if self._early is None or not self._early.covers(segment):
            self.backing.sync(segment_name(segment))

    def delete(self, segment: bytes) -> bool:
        size = self.sizes.pop(segment, 0)
        self.stored -= size
        may_lag = self.deletes_may_lag or segment in self._going
        size += self.undeleted.pop(segment, 0) + self._going.pop(segment, 0)
        self._known.pop(segment, None)
        self._earlier_keys.pop(segment, None)
        if may_lag and self.backing.is_being_deleted(segment_name(segment)):
            self._going[segment] = size
            return False
        if not self.backing.delete(segment_name(segment)):
            self.undeleted[segment] = size
        return segment not in self.undeleted

    def settle_unwaiting(self, state: State) -> None:
        """The monitor's `settle`, but it raises `WouldWait` where it would wait."""
        if state.syncing:
            if self._early is None or self._early.commit != state.wanted:
                self._early = EarlySync(self.backing, state.syncing, state.wanted)
            if not self._early.errand.is_over:
                raise WouldWait(self._early.errand)
        try:
            self._may_put_off = True
            settle(state)
        finally:
            self._may_put_off = False

    def swap_anchor(self, expected: bytes, new: bytes) -> bool:
        """One that is put off has an unknown outcome, so the monitor asks for it again."""
        key, backing = (expected, new), self.backing
        if not self._may_put_off:
            if key in self._swaps:
                with suppress(HostError):  # That was another caller's try, so this makes its own.
                    return self._swaps.pop(key).outcome()
            return backing.swap_anchor(expected, new)
        if key not in self._swaps:
            self._swaps = {key: Errand(backing.errands, partial(backing.swap_anchor, *key))}
        if not self._swaps[key].is_over:
            raise WouldWait(self._swaps[key])
        return self._swaps.pop(key).outcome()

    def has_failed_a_sync(self) -> bool:
        """Even if the monitor has yet to hear of it."""
        return self._early is not None and self._early.has_failed()

    def was_cut_short_here(self) -> bool:
        """Whether this thread has left a commit's errand half done."""
        errands = [*self._swaps.values(), *([early.errand] if (early := self._early) else [])]
        return any(errand.was_cut_short_here() for errand in errands)

    def read_anchor(self) -> bytes:
        try:
            return self.backing.read_anchor()
        except FormatError as error:  # It was whole when the volume was opened.
            raise HostError(errno.EIO, f"cannot read the anchor: {error}") from error

    def map_memory(self, length: int) -> Region:
        from ..hosts import _anonymous

        try:
            address, content = getattr(self.backing.host, "map_memory", _anonymous.map_memory)(
                length
            )
        except OSError as error:
            raise host_error("map memory", error) from error
        return Region(int(address), bytes(content))

    def unmap_memory(self, address: int, length: int) -> None:
        from ..hosts import _anonymous

        try:
            getattr(self.backing.host, "unmap_memory", _anonymous.unmap_memory)(address, length)
        except OSError:
            return  # The region is no longer ours, whatever the host makes of that.


def empty_state(
    env: VolumeEnv,
    header: Header,
    writable: bool,
    cache_size: int = CACHE_SIZE,
    cache_pages: bool = True,
) -> State:
    profile = env.backing.profile
    segment = max(PAGE, min(profile.segment_size, OFFSETS))
    batch = max(PAGE, min(segment // 4, 1 << 20))
    # A nearby leaf is read again in less time than many kept ones cost the processor's caches.
    leaves = cache_size // (48 if env.backing.pace.is_far else 2048)
    limits = Limits(
        segment=segment,
        batch=batch,
        direct=min(batch, 32 << 10),
        dirty=max(batch, min(segment // 2, cache_size // 24)) // PAGE,
        append_after_sync=profile.append_after_sync,
        block=min(PAGE, cache_size // 32),
        blocks=cache_size // 24 - leaves,  # decoded, they take four times as much
        leaves=leaves,
        runs=cache_size // 12 if cache_pages else 0,
    )
    return State(env, limits, Root(header.volume, header.digest, 0, 0, 0, NO_PLACE), writable)
