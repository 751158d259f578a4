"""`put` and `get`."""

import errno
import os
import posixpath
import stat
import sys
from contextlib import suppress
from typing import Any

import click

from .._errors import BesfsError, IntegrityError
from ._copy import Copier, Spot
from ._options import Location, reading_options, volume_options
from ._output import ALARM, REFUSED, complain, escaped, progress


class _Omissions:
    """Says what was left out as it happens, and sets the exit code at the end."""

    def __init__(self) -> None:
        self.code = 0

    def __call__(self, path: str, error: Exception) -> None:
        if isinstance(error, IntegrityError):
            self.code = ALARM
            return complain(f"damaged, not copied: {escaped(path)}")
        self.code = self.code or REFUSED
        name = getattr(error, "filename", None)
        elsewhere = isinstance(name, str) and name not in (path, posixpath.basename(path))
        subject = f"{escaped(str(name))}: " if elsewhere else ""
        complain(f"cannot copy {escaped(path)}: {subject}{getattr(error, 'strerror', error)}")

    def finish(self) -> None:
        if self.code:
            raise click.exceptions.Exit(self.code)


def kind_at(system: Any, path: str) -> int:
    """The kind of what the path leads to, or 0 if it leads nowhere."""
    try:
        return stat.S_IFMT(system.stat(path).st_mode)
    except OSError as error:
        if isinstance(error, BesfsError) or error.errno not in (errno.ENOENT, errno.ELOOP):
            raise
        return 0


def _destination(system: Any, source: str, dest: str, is_directory: bool) -> Spot:
    if kind_at(system, dest) == stat.S_IFDIR:
        name = posixpath.basename(source.rstrip("/"))
        dest = posixpath.join(dest, "." if name in ("", "..") else name)
    elif not dest or (dest.endswith("/") and not is_directory):
        raise FileNotFoundError(errno.ENOENT, "No such directory", dest)
    else:
        system.stat(posixpath.dirname(dest.rstrip("/")) or ".")
    return Spot(None, dest, dest)


def _size_of(system: Any, top: str) -> int:
    """For the progress bar, so what cannot be read counts as nothing."""
    total, pending = 0, [top]
    while pending:
        with suppress(OSError):
            found = system.lstat(path := pending.pop())
            if stat.S_ISDIR(found.st_mode):
                pending += [posixpath.join(path, name) for name in system.listdir(path)]
            elif stat.S_ISREG(found.st_mode):
                total += found.st_size
    return total


@click.command()
@volume_options
@click.argument("source")
@click.argument("dest")
def put(location: Location, source: str, dest: str) -> None:
    """Copy a file or a tree into the volume.

    As with `cp -a`, modes, owners, times, links and holes are kept, and if DEST is a
    directory the copy goes inside it. SOURCE may be - for standard input.
    """
    is_directory = source != "-" and stat.S_ISDIR(os.lstat(source).st_mode)
    store = os.stat(location.store) if os.path.isdir(location.store) else None
    omissions = _Omissions()
    with location.open() as fs:
        if source == "-":
            return _put_stream(Copier(os, fs.os, lambda count: None, omissions), fs.os, dest)
        destination = _destination(fs.os, source, dest, is_directory)
        with progress("Storing", lambda: _size_of(os, source)) as advance:
            copier = Copier(os, fs.os, advance, omissions, avoid=store)
            copier.copy(Spot(None, source, source), destination)
    omissions.finish()


def _put_stream(copier: Copier, system: Any, dest: str) -> None:
    old = system.stat(dest) if kind_at(system, dest) == stat.S_IFREG else None

    def make(draft: Spot) -> None:
        fd = system.open(draft.name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        if old is not None:
            system.chown(fd, old.st_uid, old.st_gid)
            system.chmod(fd, stat.S_IMODE(old.st_mode))
        copier.pour(sys.stdin.fileno(), fd)
        system.close(fd)

    copier.replace(Spot(None, dest, dest), make)


def _is_stream(dest: str) -> bool:
    """Whether `dest` is to be written into, since replacing it would break the machine."""
    kind = kind_at(os, dest)
    if kind == stat.S_IFREG and os.path.islink(dest):
        return os.path.abspath(dest).startswith(("/dev/std", "/dev/fd/", "/proc/"))
    return kind in (stat.S_IFCHR, stat.S_IFBLK, stat.S_IFIFO) and dest != "-"


@click.command()
@reading_options
@click.argument("source")
@click.argument("dest")
@click.option("--salvage", is_flag=True, help="Go on past damaged files, and list them.")
def get(location: Location, source: str, dest: str, salvage: bool) -> None:
    """Copy a file or a tree out of the volume.

    As with `cp -a`, modes, owners, times, links and holes are kept, and if DEST is a
    directory the copy goes inside it. DEST may be - for standard output.
    """
    omissions = _Omissions()
    with location.open(read_only=True, salvage=salvage) as fs:
        is_directory = stat.S_ISDIR(fs.os.lstat(source).st_mode)
        if dest == "-" or _is_stream(dest):
            copier = Copier(fs.os, os, lambda count: None, omissions)
            with fs.open(source, "rb", buffering=0) as file:
                with open(
                    sys.stdout.fileno() if dest == "-" else dest, "wb", closefd=dest != "-"
                ) as out:
                    return copier.pour(file.descriptor, out.fileno())
        destination = _destination(os, source, dest, is_directory)
        with progress("Fetching", lambda: _size_of(fs.os, source)) as advance:
            Copier(fs.os, os, advance, omissions, salvage).copy(
                Spot(None, source, source), destination
            )
    omissions.finish()
