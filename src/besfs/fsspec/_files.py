"""The files that fsspec needs beyond those of `fs.open`."""

import errno
import io
import os
import posixpath
import shutil
from collections.abc import Sequence
from typing import Any

from fsspec.spec import AbstractBufferedFile

from .._fs.filesystem import FileSystem
from .._fs.kinds import kind_at
from ._commits import batch


class BlockFile(AbstractBufferedFile):  # type: ignore[misc]
    """A file that is read through one of fsspec's caches, as `blockcache::` needs."""

    def __init__(self, fs: Any, path: str, raw: Any, **options: Any) -> None:
        self._raw = raw
        raw.warns_if_unclosed = False
        super().__init__(fs, path, "rb", size=raw.seek(0, os.SEEK_END), **options)

    def _fetch_range(self, start: int, end: int) -> bytes:
        self._raw.seek(start)
        data: bytes = self._raw.read(max(0, end - start))
        return data

    def close(self) -> None:
        self._raw.close()
        super().close()

    def __del__(self) -> None:
        self._raw._dealloc_warn(self)  # The collector must not wait for the volume.
        super().__del__()


class CompressedFile(io.BufferedIOBase):
    """Closes the file beneath its compressor, which fsspec leaves to the garbage collector."""

    def __init__(self, compressor: Any, file: Any) -> None:
        self._compressor = compressor
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._compressor, name)

    def __del__(self) -> None:
        """Each layer is closed as it is collected."""

    def writable(self) -> bool:
        return True

    def write(self, data: Any, /) -> Any:
        return self._compressor.write(data)

    def tell(self) -> Any:
        return self._compressor.tell()

    def flush(self) -> None:
        self._compressor.flush()

    @property
    def closed(self) -> Any:
        return self._file.closed

    def close(self) -> None:
        try:
            self._compressor.close()
        finally:
            self._file.close()


def open_draft(volume: FileSystem, path: str, mode: str, earlier: Sequence[Any]) -> Any:
    """A file for a transaction, after the `earlier` ones. It takes its name on `commit`."""
    builds_on_old = "a" in mode or "r" in mode
    drafts = (one.draft for one in reversed(earlier) if one.path == path) if builds_on_old else ()
    latest = next((draft for draft in drafts if kind_at(volume.os, draft)), path)
    old = volume.os.stat(latest) if "r" in mode or kind_at(volume.os, latest) else None
    if old and "x" in mode:
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), path)
    draft = posixpath.join(posixpath.dirname(path), f".besfs-draft-{os.urandom(8).hex()}")
    if old:
        volume.open(latest, "ab").close()  # so that it is refused as a direct write would be
    file = volume.open(draft, mode.replace("r", "w"))
    if old:
        volume.os.chown(draft, old.st_uid, old.st_gid)
        volume.os.chmod(draft, old.st_mode)
    if old and builds_on_old:
        with volume.open(latest, "rb") as reader:
            shutil.copyfileobj(reader, file)
    if "r" in mode:
        file.seek(0)

    @batch(volume)
    def discard() -> None:
        file.close()
        volume.os.unlink(draft)

    @batch(volume)
    def commit() -> None:
        file.close()
        if "x" in mode:
            volume.os.link(draft, path)
            discard()
        else:
            volume.os.rename(draft, path)

    file.commit, file.discard, file.draft = commit, discard, draft
    return file
