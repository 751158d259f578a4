"""What a volume says about itself. Fields may be added, so read them by name."""

from msgspec import Struct


class Commit(Struct, frozen=True):
    volume: str  # the volume's id, in hex
    version: int
    time_ns: int
    digest: str  # in hex; it names this commit and no other


class VolumeInfo(Struct, frozen=True):
    format: int
    commit: Commit
    files: int  # everything but directories, counted once however many names it has
    directories: int
    live_bytes: int  # sealed file data in use
    stored_bytes: int  # by the host's word, as is `stored_files`
    stored_files: int


class VerifyReport(Struct, frozen=True):
    files: int
    size: int
    damaged: tuple[str, ...]  # paths with bytes that are missing or not authentic
    unreadable: tuple[str, ...]  # paths that the host refused to read
    metadata_damaged: bool  # a copy of the header or of a record is bad

    @property
    def ok(self) -> bool:
        return not (self.damaged or self.unreadable or self.metadata_damaged)


class KeySlot(Struct, frozen=True):
    id: str
    kind: str  # "key" or "passphrase"
    created_ns: int
    in_use: bool  # whether this volume was opened through it
