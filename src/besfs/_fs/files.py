"""The built-in `open`, on a volume: the `io` module's own layers over one raw class.

A file that nobody closed is closed by the garbage collector, on any thread and perhaps
in the middle of a call. Its last writes are then handed to the volume as chores.
"""

import errno
import io
import os
import stat
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from time import time_ns
from typing import Any

from .. import _monitor as monitor
from .._errors import BesfsError
from .._monitor.values import ALARMED, MAX_SIZE
from .._volume.guard import Chore
from .arguments import PathOrFd, as_bytes, as_int, spelling
from .descriptors import seek
from .labels import Label, WriterLabel, unlabelled
from .listing import OsCalls
from .reading import PIECE, large_read, large_read_into

_BUFFER_SIZE = 128 << 10
_CREATION = {
    "r": 0,
    "w": os.O_CREAT | os.O_TRUNC,
    "x": os.O_CREAT | os.O_EXCL,
    "a": os.O_CREAT | os.O_APPEND,
}


class RawFile(io.RawIOBase):
    """As `io.FileIO`. It has no `fileno`, since the OS knows nothing of its descriptor."""

    def __init__(self, files: "Files", descriptor: int, name: Any, mode: str, closefd: bool):
        self.descriptor = descriptor
        self.name: Any = Label(name) if mode == "rb" or "+" in mode else WriterLabel(Label(name))
        self.mode = mode
        self.closefd = closefd
        self.commits_on_close = False
        self.warns_if_unclosed = closefd
        self._files = files
        self._os = files.calls
        self._volume = files.calls._volume
        self._finalizing = False
        self._last_steps: list[Chore] = []

    def __repr__(self) -> str:
        return f"<besfs file name={unlabelled(self.name)!r} mode={self.mode!r}>"

    def __del__(self) -> None:
        if not self.closed:
            self._finalizing = True
            self.close()
            self._warn_unclosed()

    def _dealloc_warn(self, source: object) -> None:
        """The layers above call this, by this name, when the collector closes them."""
        self._finalizing = True
        self._warn_unclosed()

    def _warn_unclosed(self) -> None:
        if self.warns_if_unclosed:
            try:
                warnings.warn(f"unclosed file {self!r}", ResourceWarning, 3, self)
            except ResourceWarning as error:  # The layers above would swallow it unseen.
                warnings.showwarning(error, ResourceWarning, "<finalizer>", 0)

    def readable(self) -> bool:
        self._require(True)
        return self.mode[0] == "r" or "+" in self.mode

    def writable(self) -> bool:
        self._require(True)
        return self.mode != "rb"

    def seekable(self) -> bool:
        self._require(True)
        return True

    def read(self, size: int | None = -1, /) -> bytes:
        self._require(self.readable(), "reading")
        if size is None or size < 0:
            return self._volume.query(large_read, self.descriptor, MAX_SIZE)
        return self._os.read(self.descriptor, size)

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any, /) -> int:
        with memoryview(buffer) as view, view.cast("B") as target:
            if target.readonly:
                raise TypeError("readinto() needs a writable buffer")
            if len(target) > PIECE:
                self._require(self.readable(), "reading")
                return self._volume.query(large_read_into, self.descriptor, target)
            data = self.read(len(target))
            target[: len(data)] = data
        return len(data)

    def write(self, data: Any, /) -> int:
        self._require(self.writable(), "writing")
        if not self._finalizing:
            return self._os.write(self.descriptor, data)
        exact = as_bytes(data)
        self._last_steps.append((monitor.write, (self.descriptor, exact, time_ns())))
        return len(exact)

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._require(True)
        if not self._finalizing:
            return self._os.lseek(self.descriptor, offset, whence)
        self._last_steps.append((seek, (self.descriptor, as_int(offset), as_int(whence))))
        return 0  # The layer that asked is being closed, and will not use the answer.

    def truncate(self, size: int | None = None, /) -> int:
        self._require(self.writable(), "writing")
        size = self.tell() if size is None else size
        self._os.ftruncate(self.descriptor, size)
        return size

    def close(self) -> None:
        if self.closed:
            return
        super().close()
        self._files.forget(self)
        volume, steps = self._volume, self._last_steps
        if self.closefd:
            steps.append((monitor.close, (self.descriptor,)))
        if self.commits_on_close and self._finalizing:
            steps.append((volume.commit_unasked, ()))
        volume.defer_together(steps)
        volume.run_chores(wait=not self._finalizing)
        # A forked child has written nothing to a file that it inherited.
        if self.commits_on_close and not (self._finalizing or volume.forked):
            volume.commit()

    def _require(self, allowed: bool, purpose: str = "") -> None:
        if self.closed:
            raise ValueError("I/O operation on closed file")
        if not allowed:
            raise io.UnsupportedOperation(f"File not open for {purpose}")


class Files:
    """Opens files, and closes those still open when the volume closes."""

    def __init__(self, calls: OsCalls) -> None:
        self.calls = calls
        # Holding the inner layers makes the collector finalize the outermost one first.
        self._open: dict[int, tuple[weakref.ref[Any], Any]] = {}
        calls._volume.before_close.append(self._close_all)

    def forget(self, raw: RawFile) -> None:
        self._open.pop(id(raw), None)

    def open(
        self,
        file: PathOrFd,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
        closefd: bool = True,
        opener: Callable[[Any, int], int] | None = None,
    ) -> Any:
        kind, buffering = _kind_of(mode), as_int(buffering)
        _check_layers(mode, buffering, encoding, errors, newline)
        raw = self._raw(file, kind, "+" in mode, closefd, opener)
        outer: Any = raw
        inner = None
        try:
            if buffering != 0:
                size = buffering if buffering > 1 else _BUFFER_SIZE
                layer: Any = io.BufferedReader if kind == "r" else io.BufferedWriter
                inner, outer = outer, (io.BufferedRandom if "+" in mode else layer)(raw, size)
            if "b" not in mode:
                inner, outer = (
                    outer,
                    io.TextIOWrapper(outer, encoding, errors, newline, buffering == 1),
                )
                outer.mode = mode
        except BaseException:
            outer.close()
            raise
        self._open[id(raw)] = (weakref.ref(outer), inner)
        return outer

    def _raw(
        self,
        file: PathOrFd,
        kind: str,
        updating: bool,
        closefd: bool,
        opener: Callable[[Any, int], int] | None,
    ) -> RawFile:
        access = os.O_RDWR if updating else os.O_RDONLY if kind == "r" else os.O_WRONLY
        flags = access | _CREATION[kind] | os.O_CLOEXEC
        file = unlabelled(file)
        name = file if isinstance(file, int) else spelling(file)
        if isinstance(name, int):
            fd = name
        elif not closefd:
            raise ValueError("Cannot use closefd=False with file name")
        else:
            fd = opener(name, flags) if opener else self.calls.open(name, flags, 0o666)
        if stat.S_ISDIR(self.calls.fstat(fd).st_mode):
            if not isinstance(name, int):
                self.calls.close(fd)
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), name)
        if kind == "a":
            self.calls.lseek(fd, 0, os.SEEK_END)
        shown = ("r" if kind == "w" and updating else kind) + ("b+" if updating else "b")
        return RawFile(self, as_int(fd), name, shown, closefd)

    def _close_all(self) -> None:
        failure = None
        for reference, inner in list(self._open.values()):
            # A layer that was detached refuses to close, and then the inner one is the file.
            for layer in (reference(), inner):
                try:
                    if layer is not None:
                        with suppress(ValueError):
                            layer.close()
                except (OSError, BesfsError) as error:
                    failure = failure or error
        if failure is not None and self.calls._volume.state.halt != ALARMED:
            raise failure


def _kind_of(mode: str) -> str:
    if not isinstance(mode, str):
        raise TypeError(f"open() argument 'mode' must be str, not {type(mode).__name__}")
    letters = set(mode)
    if len(letters) != len(mode) or letters - set("rwxabt+"):
        raise ValueError(f"invalid mode: {mode!r}")
    if letters >= {"b", "t"}:
        raise ValueError("can't have text and binary mode at once")
    if len(kinds := letters & set(_CREATION)) != 1:
        raise ValueError("must have exactly one of create/read/write/append mode")
    return kinds.pop()


def _check_layers(
    mode: str, buffering: int, encoding: str | None, errors: str | None, newline: str | None
) -> None:
    """Made before the file is opened, so that a bad argument truncates nothing."""
    if "b" not in mode:
        if buffering == 0:
            raise ValueError("can't have unbuffered text I/O")
        io.TextIOWrapper(io.BytesIO(), encoding, errors, newline)
        return
    for name, value in (("an encoding", encoding), ("an errors", errors), ("a newline", newline)):
        if value is not None:
            raise ValueError(f"binary mode doesn't take {name} argument")
    if buffering == 1:
        warnings.warn("line buffering isn't supported in binary mode", RuntimeWarning, 4)
