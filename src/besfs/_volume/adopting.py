"""Choosing a commit to trust without the anchor, saying what speaks against it, and anchoring it.

No segment or header is deleted here, so a wrong choice can be made again.
"""

import errno
import os
import time
from collections.abc import Iterator

from msgspec.structs import replace

from .. import _monitor as monitor
from .._errors import HostError, IntegrityError
from .._monitor.outcomes import Alarm, Halted
from .._monitor.primitives import encode_anchor
from .._monitor.state import State
from .._monitor.storage.history import MARK_SIZE, marks_in, writer_of
from .._monitor.values import OVERTAKEN, History, Root
from .._reports import Commit
from .._sealing.header import FORMAT
from .._sealing.secrets import Secret
from ..anchors import Anchor
from .backing import Backing
from .discovery import Found, Search, age, anchor_for, describe, follows, load_aside, load_into
from .env import VolumeEnv, empty_state
from .locations import no_volume, vanished, whereabouts
from .names import header_volume, is_header_or_segment, segment_name, serial_of
from .opening import root_in_anchor
from .outcomes import public_errors
from .reserve import Reserve
from .strays import sort_out
from .tears import is_whole_since
from .upgrading import upgrade

_IMPLAUSIBLE_SERIAL = 1 << 62
_MOST_PASSED_OVER = 8
_MOST_NAMED = 8


class Adoption:
    def __init__(self, backing: Backing, secret: Secret, digest: str | None) -> None:
        self._backing = backing
        self._read_only = backing.is_read_only()
        if not self._read_only:
            backing.lock()
        backing.refresh()
        self._anchor = backing.read_anchor()
        self._anchored = root_in_anchor(self._anchor)
        listing = backing.list()
        _require_same_volume(listing, self._anchored, backing.anchor)
        volume = self._anchored.volume if self._anchored else None
        self._search = Search(backing, secret, listing, volume)
        self._faults: dict[Root, str] = {}
        with public_errors():
            self._found, state = self._select(digest) if digest else self._choose()
            sort_out(state, self._search)  # Another history's commits can have any serials.
            if not digest and any(age(root) > self._newest for root in self._search.seen):
                self._found, state = self._choose()
            warnings = (*self._on_gaps(state), *self._on_others(state), *self._on_keys())
        self.offer = replace(describe(self._found.root), warnings=warnings)

    def carry_out(self) -> Commit:
        with public_errors():
            root = self._anchor_as_it_is() if self._read_only else self._commit_anew()
        return replace(describe(root), warnings=self.offer.warnings)

    def _select(self, digest: str) -> tuple[Found, State]:
        found = self._search.by_digest(digest)
        state = load_aside(self._backing, found)
        if self._is_torn(state):
            self._faults[found.root] = "incomplete"
        return found, state

    def _choose(self) -> tuple[Found, State]:
        """The newest that is neither refused nor torn. If none is whole, the newest that loads."""
        passed_over: list[tuple[Found, State]] = []
        for found, state in self._search.loadable():
            root = found.root
            # A commit is made only on top of an acknowledged one, whose pages were synced.
            acknowledged = any(follows(later, root) for _, later in passed_over)
            if self._was_refused(root):
                self._faults[root] = "never acknowledged"
            elif self._missing(state) if acknowledged else self._is_torn(state):
                self._faults[root] = "incomplete"
            else:
                passed_over = [(found, state)]
                break
            passed_over.append((found, state))
            if len(passed_over) == _MOST_PASSED_OVER:
                break
        if not passed_over:
            raise IntegrityError(
                "the store holds no whole commit to adopt. If it is still being copied, wait; "
                "otherwise restore it from a backup"
            )
        self._newest = max(map(age, self._search.seen))
        return passed_over[0]

    def _was_refused(self, root: Root) -> bool:
        """Whether a later writer had taken over from this commit's before it."""
        mark = writer_of(root.record.segment)
        witnesses = [
            (other, b"")
            for other in self._search.seen
            if other.version == root.version and writer_of(other.record.segment) != mark
        ]
        anchored = self._anchored
        if anchored and anchored.version + 1 == root.version and mark != marks_in(self._anchor)[-1]:
            witnesses.append((anchored, self._anchor))
        for other, anchor in witnesses:
            witness = self._load(other, anchor)
            writers = witness.history.writers if witness else ()
            if any(writer.mark == mark and writer.last < root.version for writer in writers):
                return True
        return False

    def _is_torn(self, state: State) -> bool:
        """Reads what was written since the commit before, whose sync a crash may have cut."""
        if state.root == self._anchored:
            return False
        earlier = [one for one in self._search.seen if one != state.root and follows(state, one)]
        before = self._load(max(earlier, key=age)) if earlier else None
        return before is not None and not is_whole_since(state, before)

    def _missing(self, state: State) -> set[bytes]:
        """The segments listed as too short for what the commit has there, or not at all."""
        return {
            segment
            for number, segment in state.segments.items()
            if self._search.listing.get(segment_name(segment), 0)
            < state.usage.get(number, 0) + state.block_bytes.get(segment, 0)
        }

    def _on_gaps(self, state: State) -> Iterator[str]:
        if missing := self._missing(state):
            yield (
                f"this commit is incomplete: {len(missing)} of its segments are missing or short. "
                "If the store is still being copied, wait"
            )
        elif self._faults.get(state.root) == "incomplete":
            yield "this commit is incomplete: some of its file data is damaged"

    def _on_others(self, state: State) -> Iterator[str]:
        others = [root for root in self._search.seen if not follows(state, root)]
        by_writer = {writer_of(root.record.segment): root for root in sorted(others, key=age)}
        for root in sorted(by_writer.values(), key=age, reverse=True)[:_MOST_NAMED]:
            kind = "newer" if root.version > state.root.version else "rival"
            fault = self._faults.get(root) or ("" if self._load(root) else "incomplete")
            yield (
                f"the store also holds a {kind} commit{fault and f', which is {fault}'}: version "
                f"{root.version}, digest {describe(root).digest}"
            )

    def _load(self, root: Root, anchor: bytes = b"") -> State | None:
        found = self._search.found(root)
        try:
            return load_aside(self._backing, found, anchor) if found else None
        except Alarm:
            return None

    def _on_keys(self) -> Iterator[str]:
        root, header, volume_key = self._found
        later = [
            other
            for other in (self._anchored, *self._search.seen)
            if other and (other.version >= root.version or other == self._anchored)
        ]
        for digest in {other.header for other in later} - {root.header}:
            newer, newer_key = self._search.keys.get(digest, (None, None))
            back = [slot.id for slot in header.slots if newer is None or slot not in newer.slots]
            if newer_key not in (None, volume_key):
                what = "this brings back the key from before a rotation"
            elif newer is None:
                what = "the keys have changed since: this undoes any rotation or removal of a slot"
            else:
                what = "this brings back a key slot that was removed"
            if back:
                yield (
                    f"{what}. Check key slots {', '.join(back)}, then run `besfs key remove` and "
                    "`besfs key rotate` again"
                )
                return

    def _commit_anew(self) -> Root:
        try:
            return self._commit()
        except HostError as error:
            cause = getattr(error.__cause__, "errno", None)
            if cause == errno.EROFS and self._backing.denies_writes:
                return self._anchor_as_it_is()
            if error.errno != errno.ENOSPC:
                raise
        Reserve(self._backing, self._search.listing).release()  # The next writer refills it.
        return self._commit()

    def _commit(self) -> Root:
        found, search = self._found, self._search
        env = VolumeEnv(self._backing, found.volume_key)
        # A planted name must not use up the serials.
        plausible = [one for one in search.segments if serial_of(one) < _IMPLAUSIBLE_SERIAL]
        env.learn([found.root.record.segment, *plausible], search.listing)
        state = empty_state(env, found.header, writable=True)
        version = 1 + max(root.version for root in (self._anchored, *search.seen) if root)
        if found.header.format == FORMAT:
            epoch = env.first_epoch()
            monitor.adopt_commit(state, self._anchor, found.root, epoch, version, time.time_ns())
        else:
            load_into(state, found.header, anchor_for(found.root))
            state.anchored = state.wanted = self._anchor
            state.epoch, state.history = env.first_epoch(), History(version - 1, (), (), b"")
            state.root = replace(state.root, version=version - 1)
            upgrade(state, env, found.header, search.listing, keep_header=True)
        return state.root

    def _anchor_as_it_is(self) -> Root:
        """With an epoch that names none of its writers, so that nothing they left is deleted."""
        root = self._found.root
        if not self._backing.swap_anchor(
            self._anchor, encode_anchor(os.urandom(MARK_SIZE) * 4, root)
        ):
            raise Halted(OVERTAKEN)
        return root


def _require_same_volume(listing: dict[str, int], anchored: Root | None, anchor: Anchor) -> None:
    owners = set(filter(None, map(header_volume, listing)))
    if not owners and anchored is None:
        raise no_volume()
    if not any(map(is_header_or_segment, listing)):
        raise IntegrityError(vanished("holds no volume", anchor))
    if anchored is not None and owners and anchored.volume not in owners:
        raise IntegrityError(
            "the store holds another volume than the anchor's. If that is intended, adopt it "
            f"with a new anchor, or delete this one{whereabouts(anchor)} first"
        )
