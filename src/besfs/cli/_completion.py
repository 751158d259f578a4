"""The types of arguments that are paths. They check nothing, and tell the shell what fits."""

import os
import posixpath
import re

import click
from click.shell_completion import CompletionItem

from .. import _api
from .._errors import BesfsError
from .._variables import secret_files, variable

_NEEDS_NO_QUOTES = re.compile(r"[\w@%+=,./-]+")  # bash inserts a word as it stands


class _HostPath(click.types.StringParamType):
    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return [CompletionItem(incomplete, type="file")]


class _VolumePath(click.types.StringParamType):
    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        try:
            paths = _paths_in_volume(ctx, incomplete)
        except (BesfsError, OSError, ValueError, ImportError):  # The command itself will say why.
            return []
        paths = list(filter(_NEEDS_NO_QUOTES.fullmatch, paths))
        if len(paths) == 1 and paths[0].endswith("/"):
            paths.append(paths[0] + ".")  # After a sole match the shell would end the word.
        return list(map(CompletionItem, paths))


class _Source(click.types.StringParamType):
    """In SOURCE... DEST nothing tells which of them a word will be, but for the first."""

    def __init__(self, first: _HostPath | _VolumePath) -> None:
        self._first = first

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        if not isinstance(ctx.params.get("dest"), str):
            return self._first.shell_complete(ctx, param, incomplete)
        found = VOLUME_PATH.shell_complete(ctx, param, incomplete) if incomplete[:1] == "/" else []
        return found or HOST_PATH.shell_complete(ctx, param, incomplete)


def _paths_in_volume(ctx: click.Context, incomplete: str) -> list[str]:
    """Never prompts. The shell has not yet expanded `~` in the words that it hands over."""
    given = {name: os.path.expanduser(v) for name, v in ctx.params.items() if isinstance(v, str)}
    files = given.get("key_file"), given.get("passphrase_file")
    key_file, passphrase_file = files if any(files) else secret_files()
    directory, start = posixpath.split(incomplete)
    with _api.open(
        given.get("store", ""),
        key_file=key_file,
        passphrase_file=passphrase_file,
        anchor=given.get("anchor") or variable("ANCHOR"),
        snapshot=given.get("snapshot"),
        expect=given.get("expect"),
        read_only=True,
        enforce_permissions=False,
    ) as fs:
        return [
            posixpath.join(directory if incomplete else "/", entry.name) + "/" * entry.is_dir()
            for entry in fs.os.scandir(directory or "/")
            if entry.name.startswith(start)
        ]


HOST_PATH = _HostPath()
VOLUME_PATH = _VolumePath()
HOST_SOURCE = _Source(HOST_PATH)
VOLUME_SOURCE = _Source(VOLUME_PATH)
