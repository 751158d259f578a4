"""What a volume asks of its storage. No answer is believed."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol


class Profile(NamedTuple):
    """How a host likes to be used. It changes speed and cost, never results."""

    segment_size: int = 16 << 20  # at most this default
    append_after_sync: bool = True
    journal_depth: int = 256  # the most records that opening reads after a clean close


class Space(NamedTuple):
    total: int
    free: int


class Host(Protocol):
    """A flat set of append-only files. Any method may raise `OSError`.

    Calls come one at a time, though not always from one thread. A host may also have:

    - `profile`, a `Profile`;
    - `finish(name)`, a hint that the file will grow no more, which never raises;
    - `deliver(name)`, if its profile has `append_after_sync=False`: the part of a sync that
      may fail and lose nothing. It is called on every unsynced file just before a commit's
      syncs, and the file grows no more. After a failure the bytes must stay readable, and
      the next commit calls it again, whereas a failed `sync` halts the volume;
    - `refresh()`, to forget what it has cached, which never raises. It is called before
      `verify` reads, and before looking again for something that was missing or short;
    - `read_only() -> bool`, true only if the store is known to take no writes, which it
      finds out without changing anything;
    - `lock() -> bool`, false if another writer is known to have the store, and
      `lock_holder() -> str`, which names that writer or is empty;
    - `needs_lease = True` in place of a lock, to keep other writers out by the anchor's lease;
    - `space() -> Space`, whose total is 0 if the store can fill up but its size is not known;
    - `close()`, called only if BesFS made the host from a path or a URL;
    - `map_memory(length) -> (address, bytes)` and `unmap_memory(address, length)`,
      to stand in for the OS in `fs.core.fs_mmap`.
    """

    def append(self, name: str, offset: int, data: bytes) -> None:
        """Adds `data` at `offset`, where the last append ended. Offset 0 makes a new file.

        `data` may be a buffer that the caller uses again, so copy what you keep. After
        a failure the file is never appended to again, but it is still read and synced.
        A file that is appended to after a sync may show zeros past its end.
        """

    def read(self, name: str, offset: int, size: int) -> bytes:
        """Up to `size` bytes, synced or not. Raises `FileNotFoundError` for no such file."""

    def sync(self, name: str) -> None:
        """Makes the file and all that was appended to it survive a crash."""

    def delete(self, name: str) -> None:
        """Removes the file, if there is one. After a failure it may yet do so, at any time."""

    def list(self) -> Mapping[str, int]:
        """Every file's name and size."""
