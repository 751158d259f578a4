"""The STORE argument and the options that say how to open it. No secret is an argument."""

import functools
import re
import sys
from collections.abc import Callable
from typing import Any

import click

from .. import _api
from .._door import CACHE_SIZE, checked_cache_size, checked_digest, checked_wait
from .._fs.filesystem import FileSystem
from .._variables import secret_files, variable
from ._completion import HOST_PATH


def ask_passphrase(prompt: str, *, twice: bool, otherwise: str) -> str:
    if not sys.stdin.isatty():
        raise click.UsageError(otherwise)
    answer: str = click.prompt(prompt, hide_input=True, confirmation_prompt=twice, err=True)
    return answer


class Location:
    def __init__(
        self, store: str, anchor: str | None, key_file: str | None, passphrase_file: str | None
    ) -> None:
        self.store = store
        self.anchor = anchor or variable("ANCHOR")
        if key_file is None and passphrase_file is None:  # A flag overrides both variables.
            key_file, passphrase_file = secret_files()
        if key_file is not None and passphrase_file is not None:
            raise click.UsageError("give a key file or a passphrase file, not both")
        if anchor == "":
            raise click.UsageError("--anchor cannot be empty")
        self.key_file = key_file
        self.passphrase_file = passphrase_file
        self.expect: str | None = None
        self.snapshot: str | None = None
        self.cache_size = CACHE_SIZE
        self.wait = 0.0
        self._typed: str | None = None

    def arguments(self, *, new: bool = False) -> dict[str, Any]:
        """The anchor, the wait and the secret, as `besfs.open` takes them. May prompt, once."""
        return {"anchor": self.anchor, "wait": self.wait, **self._secret(new)}

    def _secret(self, new: bool) -> dict[str, str]:
        if self.key_file is not None:
            return {"key_file": self.key_file}
        if self.passphrase_file is not None:
            return {"passphrase_file": self.passphrase_file}
        self._typed = self._typed or ask_passphrase(
            "New passphrase" if new else "Passphrase",
            twice=new,
            otherwise="no secret was given: use --key-file or --passphrase-file, "
            "or set BESFS_KEY_FILE or BESFS_PASSPHRASE_FILE",
        )
        return {"passphrase": self._typed}

    def open(self, **options: Any) -> FileSystem:
        """Whoever holds the key is the volume's root, unless `options` say otherwise."""
        options.setdefault("enforce_permissions", False)
        options.setdefault("snapshot", self.snapshot)
        options.update(expect=self.expect, cache_size=self.cache_size)
        return _api.open(self.store, **self.arguments(), **options)

    def hold(self, **options: Any) -> FileSystem:
        """Opens for long. A writer then serves the `besfs snapshot` commands."""
        from . import _requests

        fs = self.open(**options)
        if not fs.read_only:
            _requests.serve(fs, self.store)
        return fs


def _size(context: click.Context, parameter: click.Parameter, value: str) -> int:
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(?:([KMGT])I?)?B?\s*", value.upper())
    try:
        size = float(match[1]) * 1024 ** " KMGT".index(match[2] or " ") if match else 0
        return checked_cache_size(int(size))
    except ValueError as error:
        raise click.BadParameter(f"{error}, such as 64M") from None


def _location_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Adds STORE and the shared options, and passes them on as one `Location`, first."""

    @functools.wraps(function)
    def with_location(
        store: str,
        anchor: str | None,
        key_file: str | None,
        passphrase_file: str | None,
        **rest: Any,
    ) -> Any:
        location = Location(store, anchor, key_file, passphrase_file)
        location.expect = rest.pop("expect", None)
        location.snapshot = rest.pop("snapshot", None)
        location.cache_size = rest.pop("cache_size")
        location.wait = rest.pop("wait", 0.0)
        return function(location, **rest)

    for add in (
        click.option(
            "--cache-size",
            metavar="SIZE",
            default=f"{CACHE_SIZE >> 20}M",
            show_default=True,
            callback=_size,
            help="About how much memory the caches may take, in bytes or with K, M or G.",
        ),
        click.option(
            "--anchor",
            type=HOST_PATH,
            metavar="PATH|URL",
            help="The anchor, if not this store's default one. Or set BESFS_ANCHOR.",
        ),
        click.option(
            "--passphrase-file",
            type=HOST_PATH,
            metavar="FILE",
            help="Read the passphrase from FILE. Or set BESFS_PASSPHRASE_FILE.",
        ),
        click.option(
            "--key-file",
            type=HOST_PATH,
            metavar="FILE",
            help="The key's file. Or set BESFS_KEY_FILE.",
        ),
        click.argument("store", type=HOST_PATH),
    ):
        add(with_location)
    return with_location


def _seconds(context: click.Context, parameter: click.Parameter, value: float) -> float:
    try:
        return checked_wait(value)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


wait_option = click.option(
    "--wait",
    metavar="SECONDS",
    default=0.0,
    callback=_seconds,
    help="Queue this long behind another writer. With inf, for as long as it takes.",
)


def volume_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a command that writes. Put it above the command's arguments, so that STORE is first."""
    return _location_options(wait_option(function))


def _digest(context: click.Context, parameter: click.Parameter, value: str | None) -> str | None:
    try:
        return None if value is None else checked_digest(value)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def expect_option(text: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Put it below `volume_options`, which passes the digest on in the `Location`."""
    return click.option("--expect", metavar="DIGEST", callback=_digest, help=text)


def reading_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """`volume_options`, for a command that can do without writing."""
    text = "Read the commit with this digest. No anchor is needed, and nothing is written."
    snapshot = click.option("--snapshot", metavar="NAME", help="Read this snapshot instead.")
    return _location_options(snapshot(expect_option(text)(function)))
