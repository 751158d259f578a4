"""An open volume, as programs see it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Self

from .._errors import BesfsError
from .._monitor.state import State
from .._reports import VerifyReport, VolumeInfo
from .._volume.discovery import describe
from .._volume.verify import verify
from .._volume.volume import Volume
from .arguments import AnyPath
from .core import CoreCalls
from .files import Files
from .keys import Keys
from .listing import OsCalls
from .snapshots import Snapshots

if TYPE_CHECKING:
    from .path import Path


class FileSystem:
    """What `besfs.create` and `besfs.open` give. Any thread may use it."""

    def __init__(self, volume: Volume) -> None:
        self._volume = volume
        self.os = OsCalls(volume)
        self.open = Files(self.os).open
        self.core = CoreCalls(volume)
        self.keys = Keys(volume)
        self.snapshots = Snapshots(volume)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, exception: BaseException | None, traceback: object) -> None:
        try:
            self.close()
        except BesfsError as error:
            if exception is None:
                raise
            if str(error) != str(exception):
                exception.add_note(f"The volume was closed without a commit: {error}")

    def __reduce__(self) -> str:
        raise TypeError("an open volume cannot be pickled or copied: it holds keys")

    @property
    def closed(self) -> bool:
        return self._volume.closed

    @property
    def read_only(self) -> bool:
        return not self._volume.state.writable

    def path(self, *segments: AnyPath) -> "Path":
        from .path import Path

        return Path(self, *(segments or ("/",)))

    def sync(self) -> None:
        """Commits every call made so far. A file object's own buffer needs `flush` first."""
        self._volume.commit()

    def close(self) -> None:
        """Closes the files still open, commits, and lets the next writer in."""
        self._volume.close()

    def compact(self, progress: Callable[[int], None] | None = None) -> None:
        """Gives back to the host all the room that is worth the work."""
        self._volume.compact(progress)

    def verify(self, progress: Callable[[int], None] | None = None) -> VerifyReport:
        """Reads everything, on past any damage. `progress` hears each count of bytes read."""
        return verify(self._volume, progress or (lambda count: None))

    def info(self) -> VolumeInfo:
        with self._volume.alone():
            self._volume.finish_commit()
            return self._volume.query(self._info)

    def _info(self, state: State) -> VolumeInfo:
        listing = self._volume.env.backing.list()
        unneeded = self._volume.unneeded(listing)
        return VolumeInfo(
            format=self._volume.keyring.header.format,
            commit=describe(state.root),
            files=state.node_count - state.directory_count,
            directories=state.directory_count,
            live_bytes=state.live,
            stored_bytes=sum(listing.values()),
            stored_files=len(listing),
            strays=tuple(unneeded.strays),
            stray_bytes=sum(listing[name] for name in unneeded.strays),
            undeleted=tuple(unneeded.released),
        )
