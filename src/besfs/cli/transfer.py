"""`put` and `get`."""

import errno
import os
import posixpath
import stat
import sys
from collections import Counter
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import click

from .._errors import IntegrityError
from .._fs.kinds import kind_at
from ._completion import HOST_SOURCE, VOLUME_SOURCE
from ._copy import Copier, Spot, names_in
from ._options import Location, reading_options, volume_options
from ._output import ALARM, REFUSED, complain, escaped, progress

_MOST_ALIKE = 20  # warnings with one text, after which they are only counted


class _Remarks:
    """Says what was left out or changed as it happens, and sets the exit code at the end."""

    def __init__(self) -> None:
        self.code = 0
        self._warnings: Counter[str] = Counter()

    def warn(self, path: str, text: str) -> None:
        self._warnings[text] += 1
        if self._warnings[text] <= _MOST_ALIKE:
            complain(f"warning: {escaped(path)}: {escaped(text)}")

    def omit(self, path: str, error: Exception) -> None:
        if isinstance(error, IntegrityError):
            self.code = ALARM
            return complain(f"damaged, not copied: {escaped(path)}")
        self.code = self.code or REFUSED
        name = getattr(error, "filename", None)
        elsewhere = isinstance(name, str) and name not in (path, posixpath.basename(path))
        subject = f"{escaped(str(name))}: " if elsewhere else ""
        complain(f"cannot copy {escaped(path)}: {subject}{getattr(error, 'strerror', error)}")

    def finish(self) -> None:
        for text, count in self._warnings.items():
            if count > _MOST_ALIKE:
                complain(f"warning: each of {count - _MOST_ALIKE} more: {escaped(text)}")
        if self.code:
            raise click.exceptions.Exit(self.code)


def _destination(system: Any, source: str, dest: str, is_directory: bool) -> Spot:
    if kind_at(system, dest, strict=True) == stat.S_IFDIR:
        dest = posixpath.join(dest, _name_of(source))
    elif not dest or (dest.endswith("/") and not is_directory):
        raise FileNotFoundError(errno.ENOENT, "No such directory", dest)
    else:
        system.stat(posixpath.dirname(dest.rstrip("/")) or ".")
    return Spot(None, dest, dest)


def _name_of(source: str) -> str:
    name = posixpath.basename(source.rstrip("/"))
    return "." if name in ("", "..") else name


def _plan(origin: Any, sources: tuple[str, ...], target: Any, dest: str) -> list[tuple[Spot, Spot]]:
    """Each source and its place. A source that is missing stops the command before it starts."""
    if len(sources) > 1 and kind_at(target, dest, strict=True) != stat.S_IFDIR:
        raise OSError(errno.ENOTDIR, "several sources need a directory that exists", dest)
    names = [name for name in map(_name_of, sources) if name != "."]
    if len(set(names)) < len(names):
        raise ValueError("two sources have the same name, and one would overwrite the other")
    plan = []
    for source in sources:
        is_directory = stat.S_ISDIR(origin.lstat(source).st_mode)
        plan.append((Spot(None, source, source), _destination(target, source, dest, is_directory)))
    return plan


def _size_of(system: Any, tops: tuple[str, ...]) -> int:
    """For the progress bar, so what cannot be read counts as nothing."""
    total, way = 0, [iter(tops)]
    while way:
        with suppress(OSError):
            if (path := next(way[-1], None)) is None:
                way.pop()
            elif stat.S_ISDIR((found := system.lstat(path)).st_mode):
                way.append(map(partial(posixpath.join, path), names_in(system, path)))
            elif stat.S_ISREG(found.st_mode):
                total += found.st_size
    return total


@click.command()
@volume_options
@click.argument("sources", type=HOST_SOURCE, nargs=-1, required=True, metavar="SOURCE...")
@click.argument("dest")
def put(location: Location, sources: tuple[str, ...], dest: str) -> None:
    """Copy files or trees into the volume.

    As with `cp -a`, modes, owners, times, links and holes are kept, and if DEST is a
    directory the copies go inside it. A lone SOURCE may be - for standard input.
    """
    if "-" in sources and len(sources) > 1:
        raise click.UsageError("standard input has no name, so - must be the only source")
    for source in sources:
        if source != "-":
            os.lstat(source)  # before the volume is taken, or a passphrase is asked for
    store = os.stat(location.store) if os.path.isdir(location.store) else None
    remarks = _Remarks()
    with location.open() as fs:
        if sources == ("-",):
            copier = Copier(os, fs.os, lambda count: None, remarks.omit, remarks.warn)
            return _put_stream(copier, fs.os, dest)
        plan = _plan(os, sources, fs.os, dest)
        with progress("Storing", lambda: _size_of(os, sources)) as advance:
            copier = Copier(os, fs.os, advance, remarks.omit, remarks.warn, avoid=store)
            for origin, destination in plan:
                copier.copy(origin, destination)
    remarks.finish()


def _put_stream(copier: Copier, system: Any, dest: str) -> None:
    old = system.stat(dest) if kind_at(system, dest, strict=True) == stat.S_IFREG else None

    def make(draft: Spot) -> None:
        fd = system.open(draft.name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        if old is not None:
            system.chown(fd, old.st_uid, old.st_gid)
            system.chmod(fd, stat.S_IMODE(old.st_mode) & ~(stat.S_ISUID | stat.S_ISGID))
        copier.pour(sys.stdin.fileno(), fd)
        system.close(fd)

    copier.replace(Spot(None, dest, dest), make)


def _is_stream(dest: str) -> bool:
    """Whether `dest` is to be written into, since replacing it would break the machine."""
    kind = kind_at(os, dest, strict=True)
    if kind == stat.S_IFREG and os.path.islink(dest):
        return os.path.abspath(dest).startswith(("/dev/std", "/dev/fd/", "/proc/"))
    return kind in (stat.S_IFCHR, stat.S_IFBLK, stat.S_IFIFO) and dest != "-"


@click.command()
@reading_options
@click.argument("sources", type=VOLUME_SOURCE, nargs=-1, required=True, metavar="SOURCE...")
@click.argument("dest")
@click.option("--salvage", is_flag=True, help="Go on past damaged files, and list them.")
def get(location: Location, sources: tuple[str, ...], dest: str, salvage: bool) -> None:
    """Copy files or trees out of the volume.

    As with `cp -a`, modes, owners, times, links and holes are kept, and if DEST is a
    directory the copies go inside it. DEST may be - for standard output.
    """
    remarks = _Remarks()
    with location.open(read_only=True, salvage=salvage) as fs:
        if dest == "-" or _is_stream(dest):
            copier = Copier(fs.os, os, lambda count: None, remarks.omit, remarks.warn)
            with ExitStack() as held:
                files = [held.enter_context(fs.open(path, "rb", buffering=0)) for path in sources]
                out = sys.stdout if dest == "-" else held.enter_context(open(dest, "wb"))
                for file in files:
                    copier.pour(file.descriptor, out.fileno())
            return
        plan = _plan(fs.os, sources, os, dest)
        with progress("Fetching", lambda: _size_of(fs.os, sources)) as advance:
            copier = Copier(fs.os, os, advance, remarks.omit, remarks.warn, salvage)
            for origin, destination in plan:
                copier.copy(origin, destination)
    remarks.finish()
