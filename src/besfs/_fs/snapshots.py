"""`fs.snapshots`: names for earlier states, which the anchor vouches for."""

from .._reports import Snapshot
from .._volume import snapshots
from .._volume.volume import Volume


class Snapshots:
    def __init__(self, volume: Volume) -> None:
        self._volume = volume

    def create(self, name: str) -> Snapshot:
        """Commits, and keeps that commit until it is removed."""
        with self._volume.alone():
            snapshots.create(self._volume, name)
            return self.list()[-1]

    def remove(self, name: str) -> None:
        snapshots.remove(self._volume, name)

    def restore(self, name: str) -> None:
        """Commits the snapshot's files in place of the volume's. No file may be open."""
        snapshots.restore(self._volume, name)

    def list(self) -> list[Snapshot]:
        """Oldest first."""
        if self._volume.is_snapshot:
            return []
        backing = self._volume.env.backing
        return self._volume.query(lambda state: snapshots.describe_all(state, backing.list()))
