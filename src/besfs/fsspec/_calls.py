"""fsspec's file calls, on `fs.os` and `fs.open`.

fsspec's defaults take any error for a missing file. Those are overridden here, since a
failed volume must not look like an empty one.
"""

import errno
import os
import posixpath
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from glob import has_magic
from typing import Any

from fsspec import AbstractFileSystem
from fsspec.compression import compr
from fsspec.core import get_compression

from .._errors import BesfsError
from .._fs.filesystem import FileSystem
from .._fs.kinds import kind_at
from .._fs.labels import Label, without_prefix
from . import _commits
from ._commits import durable
from ._files import BlockFile, CompressedFile, open_draft

_TYPES = {stat.S_IFREG: "file", stat.S_IFDIR: "directory"}


def _describe(path: str, found: os.stat_result) -> dict[str, Any]:
    return {
        "name": path,
        "size": found.st_size,
        "type": _TYPES.get(stat.S_IFMT(found.st_mode), "other"),
        "islink": False,
        "mode": found.st_mode,
        "uid": found.st_uid,
        "gid": found.st_gid,
        "ino": found.st_ino,
        "nlink": found.st_nlink,
        "mtime": found.st_mtime,
        "ctime": found.st_ctime,
    }


def _raise_failures(results: list[Any]) -> None:
    for result in results:
        if isinstance(result, BesfsError):
            raise result


def _only_reads(mode: str) -> bool:
    return "r" in mode and "+" not in mode


class FileCalls(AbstractFileSystem):  # type: ignore[misc]
    protocol = "besfs"
    root_marker = "/"
    transaction_type = _commits.Transaction
    auto_mkdir = True
    _transaction_process: int | None = None

    pipe = durable(AbstractFileSystem.pipe)
    put = durable(AbstractFileSystem.put)
    copy = durable(AbstractFileSystem.copy)

    @property
    def volume(self) -> FileSystem:
        raise NotImplementedError

    def _view(self) -> FileSystem:
        """The volume, for a call that only reads."""
        raise NotImplementedError

    def _is_open_on(self, volume: FileSystem) -> bool:
        raise NotImplementedError

    @property
    def _intrans(self) -> bool:
        """A forked child is in no transaction, since nobody would complete it there."""
        return self._transaction_process == os.getpid()

    @_intrans.setter
    def _intrans(self, within: bool) -> None:
        self._transaction_process = os.getpid() if within else None

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(each) for each in path]
        names = super()._strip_protocol(path).split("/")
        return without_prefix("/" + "/".join(name for name in names if name not in ("", ".")))

    def _kind(self, path: str, follow: bool = True) -> int:
        return kind_at(self._view().os, self._strip_protocol(path), follow=follow)

    def exists(self, path: str, **kwargs: Any) -> bool:
        return self._kind(path) != 0

    def lexists(self, path: str, **kwargs: Any) -> bool:
        return self._kind(path, follow=False) != 0

    def isdir(self, path: str) -> bool:
        return self._kind(path) == stat.S_IFDIR

    def isfile(self, path: str) -> bool:
        return self._kind(path) == stat.S_IFREG

    def info(self, path: str, **kwargs: Any) -> dict[str, Any]:
        calls, path = self._view().os, self._strip_protocol(path)
        found = calls.lstat(path)
        if not stat.S_ISLNK(found.st_mode):
            return _describe(path, found)
        link = {"islink": True, "destination": calls.readlink(path)}
        return _describe(path, calls.stat(path) if kind_at(calls, path) else found) | link

    def ls(self, path: str, detail: bool = True, **kwargs: Any) -> list[Any]:
        path = self._strip_protocol(path)
        if not self.isdir(path):
            found = self.info(path)
            return [found if detail else path]
        paths = [posixpath.join(path, name) for name in self._view().os.listdir(path)]
        if not detail:
            return paths
        entries = []
        for child in paths:
            with suppress(FileNotFoundError):  # Another thread has removed it.
                entries.append(self.info(child))
        for entry in entries:
            if entry["islink"] and entry["type"] == "directory":
                entry["type"] = "other"  # or a walk would follow it, perhaps in a circle
        return entries

    def walk(
        self,
        path: str,
        maxdepth: int | None = None,
        topdown: bool = True,
        on_error: str | Callable[[OSError], object] = "omit",
        **kwargs: Any,
    ) -> Iterator[Any]:
        def handle(error: OSError) -> None:
            if isinstance(error, BesfsError) or on_error == "raise":
                raise error
            if callable(on_error):
                on_error(error)

        yield from super().walk(path, maxdepth, topdown, handle, **kwargs)

    def cat(
        self, path: Any, recursive: bool = False, on_error: str = "raise", **kwargs: Any
    ) -> Any:
        found = super().cat(path, recursive, "raise" if on_error == "raise" else "return", **kwargs)
        if not isinstance(found, dict):
            return found
        _raise_failures(list(found.values()))
        omit = on_error == "omit"
        return {name: data for name, data in found.items() if isinstance(data, bytes) or not omit}

    def cat_ranges(self, *args: Any, **kwargs: Any) -> list[Any]:
        found: list[Any] = super().cat_ranges(*args, **kwargs)
        _raise_failures(found)
        return found

    def cat_file(
        self, path: str, start: int | None = None, end: int | None = None, **kwargs: Any
    ) -> bytes:
        volume = self._view()
        with volume.open(self._strip_protocol(path), "rb", buffering=0) as file:
            first, last, _ = slice(start, end).indices(file.seek(0, os.SEEK_END))
            file.seek(first)
            data: bytes = file.read(max(0, last - first))
        return data

    def pipe_file(self, path: str, value: bytes, mode: str = "overwrite", **kwargs: Any) -> None:
        with self.open(path, "xb" if mode == "create" else "wb", **kwargs) as file:
            file.write(value)

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(self.info(path)["mtime"], UTC)

    @durable
    def touch(self, path: str, truncate: bool = True, **kwargs: Any) -> None:
        if truncate or not self.exists(path):
            self.open(path, "wb" if truncate else "ab").close()
        else:
            self.volume.os.utime(self._strip_protocol(path))

    @durable
    def mkdir(self, path: str, create_parents: bool = True, **kwargs: Any) -> None:
        make = self.volume.os.makedirs if create_parents else self.volume.os.mkdir
        make(self._strip_protocol(path), kwargs.get("mode", 0o777))

    @durable
    def makedirs(self, path: str, exist_ok: bool = False) -> None:
        self.volume.os.makedirs(self._strip_protocol(path), exist_ok=exist_ok)

    def _make_parents(self, path: str) -> None:
        if self.auto_mkdir and not self.exists(parent := self._parent(path)):
            self.volume.os.makedirs(parent, exist_ok=True)

    @durable
    def rmdir(self, path: str) -> None:
        self.volume.os.rmdir(self._strip_protocol(path))

    @durable
    def rm_file(self, path: str) -> None:
        self.volume.os.unlink(self._strip_protocol(path))

    @durable
    def rm(self, path: Any, recursive: bool = False, maxdepth: int | None = None) -> None:
        """Follows no link. With `maxdepth`, a directory that is not emptied stays."""
        for top in reversed(self.expand_path(path, maxdepth=maxdepth)):
            if not recursive or self._kind(top, follow=False) != stat.S_IFDIR:
                self.rm_file(top)
                continue
            for below in reversed(self.find(top, maxdepth, withdirs=True)):
                if self._kind(below, follow=False) != stat.S_IFDIR:
                    self.rm_file(below)
                elif below != "/" and not (maxdepth and self.ls(below, detail=False)):
                    self.rmdir(below)

    @durable
    def cp_file(self, path1: str, path2: str, **kwargs: Any) -> None:
        source, target = self.info(path1), self._strip_protocol(path2)
        if source["islink"] and source["type"] != "file":
            self._make_parents(target)
            self.volume.os.symlink(source["destination"], target)
        elif source["type"] == "directory":
            self.makedirs(target, exist_ok=True)
        elif self.exists(target) and self.info(target)["ino"] == source["ino"]:
            raise shutil.SameFileError(f"{path1!r} and {path2!r} are the same file")
        else:
            with self.open(path1, "rb") as reader, self.open(target, "wb") as writer:
                shutil.copyfileobj(reader, writer, self.blocksize)

    @durable
    def mv(
        self,
        path1: Any,
        path2: Any,
        recursive: bool = False,
        maxdepth: int | None = None,
        **kwargs: Any,
    ) -> None:
        """Renames, so a directory moves whole and no byte is copied."""
        if maxdepth is not None:
            raise ValueError("a directory moves whole, so mv takes no maxdepth")
        for source, target in self._moves(path1, path2):
            self.info(source)
            self._make_parents(target)
            self.volume.os.rename(self._strip_protocol(source), self._strip_protocol(target))

    def _moves(self, path1: Any, path2: Any) -> list[tuple[str, str]]:
        if isinstance(path2, list):
            return list(zip(path1, path2, strict=True))
        if isinstance(path1, list) or has_magic(str(path1)) and not self.lexists(path1):
            sources = self.expand_path(path1)
        elif self._strip_protocol(path1) == self._strip_protocol(path2):
            return []
        elif str(path1).endswith("/") and self.isdir(path1) and self.isdir(path2):
            sources = self.ls(path1, detail=False)
        elif str(path2).endswith("/") or self.isdir(path2):
            sources = [self._strip_protocol(path1)]
        else:
            return [(path1, path2)]
        directory = self._strip_protocol(path2)
        moves = [(each, posixpath.join(directory, posixpath.basename(each))) for each in sources]
        if len({target for _, target in moves}) < len(moves):
            raise FileExistsError(errno.EEXIST, "two of the sources have one name", directory)
        return moves

    def start_transaction(self) -> Any:
        super().start_transaction().start()
        return self.transaction

    def open(
        self,
        path: str,
        mode: str = "rb",
        block_size: int | None = None,
        cache_options: Any = None,
        compression: str | None = None,
        **kwargs: Any,
    ) -> Any:
        if _only_reads(mode) or "b" not in mode:  # For text, fsspec comes back here for the bytes.
            return super().open(path, mode, block_size, cache_options, compression, **kwargs)
        compression = get_compression(self._strip_protocol(path), compression)
        writer = self._writer()
        file = AbstractFileSystem.open(writer, path, mode, **kwargs)
        if "r" in mode and hasattr(file, "draft"):  # fsspec takes "r+" for reading.
            writer.transaction.files.append(file)
        if compression is None:
            return file
        return CompressedFile(compr[compression](file, mode=mode[0]), file)

    def _writer(self) -> "FileCalls":
        """The instance whose transaction a write belongs to, if it belongs to any."""
        others = [] if self._intrans else [each.fs for each in reversed(_commits.running())]
        return next((other for other in others if other._is_open_on(self.volume)), self)

    def _open(self, path: str, mode: str = "rb", autocommit: bool = True, **kwargs: Any) -> Any:
        path, reading = self._strip_protocol(path), _only_reads(mode)
        volume = self._view() if reading else self.volume
        if "r" not in mode:
            self._make_parents(path)
        if reading and kwargs.get("cache_type"):
            cache = {
                name: kwargs.get(name) for name in ("block_size", "cache_type", "cache_options")
            }
            file = BlockFile(self, path, volume.open(path, "rb", buffering=0), **cache)
        else:
            if direct := autocommit or reading:
                file = volume.open(path, mode)
            else:
                file = open_draft(volume, path, mode, self.transaction.files)
            file.size = volume.os.fstat(file.raw.descriptor).st_size
            file.raw.commits_on_close = direct and not (reading or _commits.is_batched(volume))
            file.raw.warns_if_unclosed = not reading  # pyarrow closes no file that it reads.
        # fsspec opens the `path` of a file that it is handed, and by default on the host.
        file.fs, file.path, file.volume = self, Label(path), volume
        return file
