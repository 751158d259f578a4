"""`ls`, `cat`, `rm`, `mv` and `mkdir`. With several paths, a bad one changes nothing."""

import errno
import os
import posixpath
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import click

from .._door import Door
from .._fs.filesystem import FileSystem
from .._fs.kinds import kind_at
from ._completion import VOLUME_PATH
from ._copy import names_in, write_fully
from ._options import Location, reading_options, volume_options
from ._output import escaped, human_size, human_time, print_json_list, progress

_KINDS = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "directory",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "fifo",
    stat.S_IFSOCK: "socket",
    stat.S_IFCHR: "character-device",
    stat.S_IFBLK: "block-device",
}


@contextmanager
def _all_or_nothing(location: Location) -> Iterator[FileSystem]:
    fs = location.open(commit_interval=None)
    try:
        yield fs
    except BaseException:
        Door(fs).abandon()
        raise
    fs.close()


class _Entry(NamedTuple):
    path: str
    relative: str  # to the path that was asked for
    found: os.stat_result
    target: str | None


def _listed(fs: FileSystem, top: str, recursive: bool, follow: bool) -> Iterator[_Entry]:
    """Goes by open directories, since a tree can be deeper than a path can be long."""

    def entry(directory: int | None, name: str, path: str, relative: str) -> _Entry:
        found = fs.os.lstat(name, dir_fd=directory)
        target = fs.os.readlink(name, dir_fd=directory) if stat.S_ISLNK(found.st_mode) else None
        return _Entry(path, relative, found, target)

    def enter(directory: int | None, name: str, prefix: str) -> tuple[int, str, Iterator[str]]:
        fd = fs.os.open(name, os.O_RDONLY | os.O_DIRECTORY, dir_fd=directory)
        return fd, prefix, names_in(fs.os, fd)

    if kind_at(fs.os, top, follow=follow) != stat.S_IFDIR:
        yield entry(None, top, top, top)
        return
    stack = [enter(None, top, "")]
    while stack:
        fd, prefix, names = stack[-1]
        if (name := next(names, None)) is None:
            fs.os.close(stack.pop()[0])
            continue
        yield (child := entry(fd, name, posixpath.join(top, prefix + name), prefix + name))
        if recursive and stat.S_ISDIR(child.found.st_mode):
            stack.append(enter(fd, name, f"{child.relative}/"))


def _facts(entry: _Entry) -> dict[str, Any]:
    found = entry.found
    return {
        "name": posixpath.basename(entry.path),
        "path": entry.path,
        "type": _KINDS[stat.S_IFMT(found.st_mode)],
        "mode": stat.S_IMODE(found.st_mode),
        "links": found.st_nlink,
        "uid": found.st_uid,
        "gid": found.st_gid,
        "size": found.st_size,
        "mtime_ns": found.st_mtime_ns,
        "target": entry.target,
    }


def _long_line(entry: _Entry, name: str, human: bool) -> str:
    found = entry.found
    size = human_size(found.st_size) if human else found.st_size
    target = "" if entry.target is None else f" -> {escaped(entry.target)}"
    return (
        f"{stat.filemode(found.st_mode)} {found.st_nlink:3} {found.st_uid:5} {found.st_gid:5} "
        f"{size:>12} {human_time(found.st_mtime_ns)} {escaped(name)}{target}"
    )


class _Ls(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """With nothing to list, -h asks for help, as it does of the other commands."""
        return super().parse_args(ctx, ["--help"] if args == ["-h"] else args)


@click.command(cls=_Ls)
@reading_options
@click.argument("paths", type=VOLUME_PATH, nargs=-1, metavar="[PATH]...")
@click.option("-l", "--long", is_flag=True, help="Show modes, owners, sizes and times.")
@click.option("-h", "--human-readable", "human", is_flag=True, help="With -l, sizes in KiB and up.")
@click.option("-R", "--recursive", is_flag=True, help="List subdirectories too.")
@click.option("-a", "-A", "-1", is_flag=True, hidden=True, expose_value=False)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list of objects.")
def ls(
    location: Location,
    paths: tuple[str, ...],
    long: bool,
    human: bool,
    recursive: bool,
    as_json: bool,
) -> None:
    """List directories, by default the root. No name is hidden."""
    with location.open(read_only=True) as fs:
        for top in paths:
            fs.os.lstat(top)  # so that a bad path prints no half of a listing
        found = (entry for top in paths or ["/"] for entry in _listed(fs, top, recursive, not long))
        if as_json:
            return print_json_list(map(_facts, found))
        for entry in found:
            name = entry.path if len(paths) > 1 else entry.relative
            print(_long_line(entry, name, human) if long else escaped(name))


@click.command()
@reading_options
@click.argument("paths", type=VOLUME_PATH, nargs=-1, required=True, metavar="PATH...")
def cat(location: Location, paths: tuple[str, ...]) -> None:
    """Write files to standard output."""
    with location.open(read_only=True) as fs, ExitStack() as held:
        for file in [held.enter_context(fs.open(path, "rb", buffering=0)) for path in paths]:
            while data := file.read(1 << 20):
                write_fully(os, sys.stdout.fileno(), data)


def _remove_tree(fs: FileSystem, top: str, advance: Callable[[int], None]) -> None:
    way: list[tuple[int | None, str, Iterator[str]]] = [(None, "", iter([top]))]
    while way:
        directory, its_name, names = way[-1]
        if (name := next(names, None)) is None:
            way.pop()
            if directory is not None:
                fs.os.close(directory)
                fs.os.rmdir(its_name, dir_fd=way[-1][0])
        elif stat.S_ISDIR(fs.os.lstat(name, dir_fd=directory).st_mode):
            fd = fs.os.open(name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=directory)
            way.append((fd, name, names_in(fs.os, fd)))
        else:
            fs.os.unlink(name, dir_fd=directory)
            advance(1)


@click.command()
@volume_options
@click.argument("paths", type=VOLUME_PATH, nargs=-1, required=True, metavar="PATH...")
@click.option("-r", "-R", "--recursive", is_flag=True, help="Remove directories and all in them.")
@click.option("-f", "--force", is_flag=True, help="Pass over paths that do not exist.")
def rm(location: Location, paths: tuple[str, ...], recursive: bool, force: bool) -> None:
    """Remove files, damaged ones too."""
    with (
        _all_or_nothing(location) as fs,
        progress("Removing", lambda: fs.info().files) as advance,
    ):
        for path in paths:
            if posixpath.basename(path.rstrip("/")) in ("", ".", "..") and path:
                raise OSError(errno.EINVAL, "the root, . and .. cannot be removed", path)
            try:
                is_directory = stat.S_ISDIR(fs.os.lstat(path).st_mode)
            except FileNotFoundError:
                if force:
                    continue
                raise
            if is_directory and not recursive:
                raise OSError(errno.EISDIR, "Is a directory. Use -r to remove it", path)
            _remove_tree(fs, path, advance)


@click.command()
@volume_options
@click.argument("sources", type=VOLUME_PATH, nargs=-1, required=True, metavar="SOURCE...")
@click.argument("dest", type=VOLUME_PATH)
def mv(location: Location, sources: tuple[str, ...], dest: str) -> None:
    """Rename a file or a directory, or move some into the directory DEST."""
    with _all_or_nothing(location) as fs:
        into = kind_at(fs.os, dest, strict=True) == stat.S_IFDIR
        if len(sources) > 1 and not into:
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), dest)
        names = [posixpath.basename(source.rstrip("/")) for source in sources]
        if len(set(names)) < len(names):
            raise ValueError("two sources have the same name, and one would overwrite the other")
        for source, name in zip(sources, names, strict=True):
            fs.os.rename(source, posixpath.join(dest, name) if into else dest)


@click.command()
@volume_options
@click.argument("paths", type=VOLUME_PATH, nargs=-1, required=True, metavar="PATH...")
@click.option("-p", "--parents", is_flag=True, help="Make parents too; an existing one is fine.")
def mkdir(location: Location, paths: tuple[str, ...], parents: bool) -> None:
    """Make directories."""
    with _all_or_nothing(location) as fs:
        for path in paths:
            if parents:
                fs.os.makedirs(path, exist_ok=True)
            else:
                fs.os.mkdir(path)
