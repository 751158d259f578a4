"""`besfs demo`: a real tree goes in and comes out, and then the store is attacked."""

import os
import shutil
import stat
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .. import _api
from .._door import SEALED_PAGE, Door, generate_key
from .._errors import IntegrityError
from .._fs.filesystem import FileSystem
from ._copy import Copier, Spot
from ._output import escaped, exit_code, explain, human_size


def _fingerprint(system: Any, opener: Callable[..., Any], top: str) -> dict[str, object]:
    from hashlib import file_digest

    found: dict[str, object] = {}
    for directory, directories, files in system.walk(top):
        for name in directories + files:
            about = system.lstat(path := f"{directory}/{name}")
            content = system.readlink(path) if stat.S_ISLNK(about.st_mode) else None
            if stat.S_ISREG(about.st_mode):
                with opener(path, "rb") as file:
                    content = file_digest(file, "sha256").digest()
            found[path[len(top) :]] = about.st_mode, about.st_mtime_ns, content
    return found


def _raise(path: str, error: Exception) -> None:
    raise error


def _ignore(path: str, warning: str) -> None:
    """The volume is thrown away, so it lets nobody in."""


def _copy_store(store: Path, copy: Path) -> None:
    """The bytes alone, since not every system can set a file's times."""
    copy.mkdir()
    for file in store.iterdir():
        shutil.copyfile(file, copy / file.name)


class _Stage:
    def __init__(self, folder: Path) -> None:
        self.store = folder / "store"
        self.older = folder / "older"
        self.honest = folder / "honest"
        self.where: dict[str, Any] = {
            "anchor": folder / "anchor",
            "key": generate_key(),
            "enforce_permissions": False,
        }
        self.pages: list[tuple[Path, int]] = []

    def fill(self, tree: str) -> None:
        _api.create(self.store, **self.where).close()
        with _api.open(self.store, **self.where) as fs:
            copier = Copier(os, fs.os, lambda count: None, _raise, _ignore, avoid=self.store.stat())
            copier.copy(Spot(None, tree, tree), Spot(None, "/tree", "/tree"))
        _copy_store(self.store, self.older)
        with _api.open(self.store, **self.where) as fs:
            fs.path("/later.txt").write_text("Written after the older copy was taken.\n")
            self._find_pages(fs)
        _copy_store(self.store, self.honest)

    def _find_pages(self, fs: FileSystem) -> None:
        """An attacker would have to guess where pages lie. The demo peeks."""
        self.pages = [(self.store / name, offset) for name, offset in Door(fs).full_pages(2)]
        if len(self.pages) < 2:
            raise ValueError("the tree is too small to attack: it needs two full pages of 4 KiB")

    def read_back(self) -> dict[str, object]:
        with _api.open(self.store, read_only=True, **self.where) as fs:
            return _fingerprint(fs.os, fs.open, "/tree")

    def restore(self, copy: Path) -> None:
        shutil.rmtree(self.store)
        _copy_store(copy, self.store)

    def _change_page(self, which: int, change: Callable[[bytes], bytes]) -> bytes:
        path, offset = self.pages[which]
        with path.open("r+b") as file:
            old = os.pread(file.fileno(), SEALED_PAGE, offset)
            os.pwrite(file.fileno(), change(old), offset)
        return old

    def flip_a_bit(self) -> None:
        self._change_page(0, lambda page: bytes([page[0] ^ 1]) + page[1:])

    def swap_two_pages(self) -> None:
        self._change_page(0, lambda first: self._change_page(1, lambda second: first))


@click.command()
@click.argument("tree", required=False, type=click.Path(exists=True, file_okay=False))
def command(tree: str | None) -> None:
    """Store a tree in a scratch volume, attack the store, and show each alarm.

    TREE is only read. By default it is Python's own `email` package.
    """
    tree = os.path.realpath(tree or os.path.join(sysconfig.get_path("stdlib"), "email"))
    with tempfile.TemporaryDirectory(prefix="besfs-demo-") as folder:
        stage = _Stage(Path(folder))
        original = _fingerprint(os, open, tree)
        stage.fill(tree)
        sizes = {path.name: path.stat().st_size for path in sorted(stage.store.iterdir())}
        click.echo(f"Stored {escaped(tree)}: {len(original)} entries. The storage sees only:")
        for name, size in sizes.items():
            click.echo(f"    {name[:42]}...  {human_size(size)}")
        if stage.read_back() != original:
            raise click.ClickException("what was read back differs from the tree. Is it changing?")
        click.echo("Read it back: every byte, mode and time is identical.")
        attacks: dict[str, Callable[[], None]] = {
            "flips a bit": stage.flip_a_bit,
            "swaps two pages": stage.swap_two_pages,
            "deletes a segment": stage.pages[0][0].unlink,
            "restores an older copy": lambda: stage.restore(stage.older),
        }
        for deed, attack in attacks.items():
            click.secho(f"\nThe storage {deed}.", bold=True)
            attack()
            try:
                stage.read_back()
            except IntegrityError as alarm:
                text = f"{type(alarm).__name__} (exit {exit_code(alarm)}). {explain(alarm)}"
                click.echo(click.wrap_text(text, 96, "    ", "    "))
            else:
                raise click.ClickException("no alarm was raised. This is a bug in BesFS")
            stage.restore(stage.honest)
        if stage.read_back() != original:
            raise click.ClickException("the honest store reads differently. This is a bug in BesFS")
        click.echo("\nWith the honest store put back, everything reads again, with no alarm.")
