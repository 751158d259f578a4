"""What the command prints: names, sizes, times, progress and errors."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import click

from .._errors import BesfsError, IntegrityError, RollbackError, WrongKeyError

REFUSED = 1
ALARM = 3
ROLLBACK = 4
WRONG_KEY = 5

_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t", "\\": "\\\\"}
_PATIENCE = 0.5  # seconds of work before a progress bar is worth showing


def exit_code(error: BaseException) -> int:
    if isinstance(error, RollbackError):
        return ROLLBACK
    if isinstance(error, IntegrityError):
        return ALARM
    return WRONG_KEY if isinstance(error, WrongKeyError) else REFUSED


def _escape(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isprintable():
        return character
    return "".join(f"\\x{byte:02x}" for byte in character.encode("utf-8", "surrogateescape"))


def escaped(name: str | bytes) -> str:
    """A name with nothing in it that a terminal would act on."""
    return "".join(map(_escape, os.fsdecode(name)))


def _printable(message: str) -> str:
    return "".join(c if c.isprintable() else _escape(c) for c in message)


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        names = [
            name for name in (error.filename, error.filename2) if isinstance(name, str | bytes)
        ]
        subject = " -> ".join(escaped(name) or "''" for name in names)
        reason = _printable(error.strerror)
        return f"{subject}: {reason}" if names and not isinstance(error, BesfsError) else reason
    prefix = "ALARM: " if isinstance(error, IntegrityError) else ""
    return prefix + _printable(str(error))


def complain(message: str) -> None:
    click.echo(f"besfs: {message}", err=True)


def print_json(value: object) -> None:
    import json  # here, since most commands would pay for it and not use it

    click.echo(json.dumps(value, indent=2))


def print_json_list(items: Iterable[object]) -> None:
    """As `print_json` of a list, an item at a time."""
    import json

    before = "["
    for item in items:
        print(before, json.dumps([item], indent=2)[1:-2], sep="", end="")
        before = ","
    print("[]" if before == "[" else "\n]")


def human_size(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024 or unit == "TiB":
            break
        size /= 1024
    return f"{size:.0f} {unit}" if unit == "bytes" else f"{size:.1f} {unit}"


def human_time(nanoseconds: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(nanoseconds // 1_000_000_000))


@contextmanager
def progress(label: str, total: Callable[[], int]) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each count of bytes done. Only a terminal sees the bar."""
    if not sys.stderr.isatty():
        yield lambda count: None
        return
    bar = click.progressbar(length=max(1, total()), label=label, file=sys.stderr)
    due = time.monotonic() + _PATIENCE
    shown = False
    waiting = 0

    def advance(count: int) -> None:
        nonlocal due, shown, waiting
        waiting += count
        if time.monotonic() >= due:
            bar.update(waiting)
            due, shown, waiting = time.monotonic() + 0.1, True, 0

    try:
        yield advance
        if shown:
            bar.update(max(0, (bar.length or 0) - bar.pos))
    finally:
        if shown:
            bar.render_finish()
