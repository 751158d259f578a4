"""All that the front ends use of the volume, the sealing and the monitor's inner modules.

Besides this they have the Python interfaces, and the calls that `_monitor` itself exports.
To them a `State` is only something to pass on to those calls.
"""

from collections.abc import Callable, Iterator
from itertools import islice

from . import _monitor as monitor
from ._fs.filesystem import FileSystem
from ._monitor.files.acls import ACCESS_ACL
from ._monitor.files.content import without_privileges
from ._monitor.files.handles import FALLOC_PUNCH_HOLE, FALLOC_ZERO_RANGE
from ._monitor.outcomes import NoRoom, Refusal
from ._monitor.state import State
from ._monitor.values import (
    DIRECTORY,
    FILE,
    LENGTHS,
    MAX_HOPS,
    MAX_SIZE,
    NOTHING,
    OFFSETS,
    PAGE,
    PATH_MAX,
    ROOT,
    RUNNING,
    SEALED_PAGE,
    SETGID,
    SYMLINK,
    Child,
    Flags,
)  # fmt: skip
from ._sealing.secrets import Secret, StrPath, choose_secret, generate_key
from ._volume import handover
from ._volume.discovery import checked_digest
from ._volume.errands import Errand
from ._volume.fetching import Fetched, Task
from ._volume.handover import peer_user, place_of
from ._volume.holdings import pages_in
from ._volume.listing import children_of
from ._volume.locations import default_anchor
from ._volume.misspellings import misspelling
from ._volume.names import segment_name
from ._volume.paging import CACHE_SIZE, checked_cache_size
from ._volume.queuing import checked_wait

__all__ = [
    # For an open volume
    "Door", "Errand", "Fetched", "State", "Task", "open_past_permissions",
    # What the monitor's calls take, give and raise
    "ACCESS_ACL", "DIRECTORY", "FALLOC_PUNCH_HOLE", "FALLOC_ZERO_RANGE", "FILE", "MAX_HOPS",
    "MAX_SIZE", "NOTHING", "PAGE", "PATH_MAX", "ROOT", "SEALED_PAGE", "SETGID", "SYMLINK",
    "Child", "Flags", "NoRoom", "Refusal", "without_privileges",
    # For opening one
    "CACHE_SIZE", "Secret", "StrPath", "checked_cache_size", "checked_digest", "checked_wait",
    "choose_secret", "default_anchor", "generate_key", "handover", "misspelling", "peer_user",
    "place_of",
]  # fmt: skip


class Door:
    """To an open volume. It does not keep the `FileSystem` alive."""

    def __init__(self, fs: FileSystem) -> None:
        self._volume = volume = fs._volume
        self.call = volume.call
        self.query = volume.query
        self.defer = volume.defer
        self.abandon = volume.abandon
        # For a server, which must not wait for the store itself
        self.pace = volume.pace
        self.as_task = volume.as_task
        self.committing = volume.committing
        self.see_to = volume.see_to

    @property
    def volume_id(self) -> bytes:
        return self._volume.state.root.volume

    def has_halted(self) -> bool:
        return self._volume.state.halt != RUNNING

    def is_forked(self) -> bool:
        return self._volume.forked

    def is_behind(self) -> bool:
        """Whether a reader's commit is no longer the latest."""
        return self.query(lambda state: self._volume.env.backing.read_anchor() != state.anchored)

    def before_close(self, action: Callable[[], None]) -> None:
        self._volume.before_close.append(action)

    def children(self, fd: int, after: bytes = b"") -> Iterator[Child]:
        return children_of(self._volume, fd, after)

    def full_pages(self, count: int) -> list[tuple[str, int]]:
        """Where some lie in the store: each one's file, and its offset there."""
        state = self._volume.state
        places = (
            (segment_name(segment), pointer // LENGTHS % OFFSETS)
            for number, segment in state.segments.items()
            for _, pointer in pages_in(state, number)
            if pointer % LENGTHS == SEALED_PAGE
        )
        with self._volume.alone():
            return list(islice(places, count))


def open_past_permissions(state: State, node: int, flags: Flags) -> int:
    enforcing, state.enforcing = state.enforcing, False
    try:
        return monitor.open_node(state, node, flags, 0)
    finally:
        state.enforcing = enforcing
