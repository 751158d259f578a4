"""What a volume says about itself. Fields may be added, so read them by name."""

from msgspec import Struct


class Commit(Struct, frozen=True, eq=False):
    volume: str  # the volume's id, in hex
    version: int
    time_ns: int
    digest: str  # in hex; it names this commit and no other
    warnings: tuple[str, ...] = ()  # from `adopt`: what to know before trusting it

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Commit) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class Snapshot(Struct, frozen=True):
    name: str
    time_ns: int
    digest: str  # of its commit
    own_bytes: int  # roughly the room that removing it would free


class VolumeInfo(Struct, frozen=True):
    format: int
    commit: Commit
    files: int  # everything but directories, counted once however many names it has
    directories: int
    live_bytes: int  # sealed file data in use
    stored_bytes: int  # by the host's word, as is `stored_files`
    stored_files: int
    strays: tuple[str, ...] = ()  # files in the store that this history cannot account for
    stray_bytes: int = 0
    undeleted: tuple[str, ...] = ()  # files that it has released, and that are still there


class VerifyReport(Struct, frozen=True):
    files: int  # as in `VolumeInfo`
    size: int  # of the regular ones
    damaged: tuple[str, ...]  # paths with bytes that are missing or not authentic
    unreadable: tuple[str, ...]  # paths that the host refused to read
    metadata_damaged: bool  # a copy of the header or of a record is bad
    strays: tuple[str, ...] = ()  # as in `VolumeInfo`; they do not count against `ok`
    rival: Commit | None = None  # the newest commit in the store of a history not the anchor's
    damaged_snapshots: tuple[str, ...] = ()  # verify one by itself for its damaged paths

    @property
    def ok(self) -> bool:
        faults = self.damaged, self.unreadable, self.metadata_damaged, self.damaged_snapshots
        return not (any(faults) or self.rival)


class KeySlot(Struct, frozen=True):
    id: str
    kind: str  # "key" or "passphrase"
    created_ns: int
    in_use: bool  # whether this volume was opened through it
