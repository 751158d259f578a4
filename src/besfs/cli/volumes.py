"""`init`, `info`, `verify`, `compact` and `adopt`."""

import re

import click
import msgspec

from .. import _api
from .._errors import IntegrityError
from .._reports import Commit, VerifyReport
from .._volume.locations import default_anchor
from ._options import Location, volume_options
from ._output import ALARM, REFUSED, complain, escaped, human_size, human_time, print_json, progress

_json_option = click.option("--json", "as_json", is_flag=True, help="Print a JSON object.")


def _anchor_of(location: Location) -> str:
    return location.anchor or default_anchor(location.store)


def _show(rows: dict[str, object]) -> None:
    for label, value in rows.items():
        click.echo(f"{label + ':':13}{value}")


def _commit_rows(commit: Commit) -> dict[str, object]:
    return {
        "Volume": commit.volume,
        "Version": commit.version,
        "Committed": human_time(commit.time_ns),
        "Digest": commit.digest,
    }


@click.command()
@volume_options
def init(location: Location) -> None:
    """Make an empty volume.

    STORE is a new or empty directory, or s3://bucket/prefix. No store or anchor is ever
    overwritten. The anchor says which commit is the latest: keep it where the store's
    owner cannot reach it.
    """
    _api.create(location.store, **location.arguments(new=True)).close()
    click.echo(f"Made a volume in {escaped(location.store)}.")
    click.echo(f"Its anchor is {escaped(_anchor_of(location))}")


@click.command()
@volume_options
@_json_option
def info(location: Location, as_json: bool) -> None:
    """Show the latest commit, the sizes and the anchor."""
    with location.open(read_only=True) as fs:
        found, slots = fs.info(), len(fs.keys.list())
    if as_json:
        facts = msgspec.to_builtins(found)
        commit = facts.pop("commit")
        return print_json(commit | facts | {"key_slots": slots, "anchor": _anchor_of(location)})
    _show(
        _commit_rows(found.commit)
        | {
            "Format": found.format,
            "Holds": f"{found.files} files in {found.directories} directories",
            "Data": human_size(found.live_bytes),
            "Store": f"{human_size(found.stored_bytes)} in {found.stored_files} files",
            "Key slots": slots,
            "Anchor": escaped(_anchor_of(location)),
        }
    )


def _explain_report(report: VerifyReport) -> None:
    for label, paths in ("damaged", report.damaged), ("unreadable", report.unreadable):
        for path in paths:
            click.echo(f"{label}: {escaped(path)}")
    if report.damaged:
        complain(
            f"ALARM: {len(report.damaged)} of {report.files} files are damaged. Copy the rest out "
            "with `besfs get --salvage`, or remove these with `besfs rm` and put them back"
        )
    if report.unreadable:
        complain(f"the store refused to read {len(report.unreadable)} files. Check it and retry")
    if report.metadata_damaged:
        complain(
            "ALARM: a copy of the header or of a commit record is damaged, and the other copy "
            "served. `besfs compact` writes both afresh"
        )
    if report.ok:
        click.echo(f"OK: {report.files} files, {human_size(report.size)}, all authentic.")


@click.command()
@volume_options
@_json_option
def verify(location: Location, as_json: bool) -> None:
    """Read everything, and name each damaged file.

    Exits 3 if anything is damaged.
    """
    try:
        with location.open(read_only=True) as fs:
            with progress("Verifying", lambda: fs.info().live_bytes) as advance:
                report = fs.verify(advance)
    except IntegrityError as alarm:
        if as_json:
            print_json({"ok": False, "alarm": str(alarm)})
        raise
    if as_json:
        print_json({"ok": report.ok} | msgspec.to_builtins(report))
    else:
        _explain_report(report)
    if not report.ok:
        raise click.exceptions.Exit(ALARM if report.damaged or report.metadata_damaged else REFUSED)


@click.command()
@volume_options
def compact(location: Location) -> None:
    """Give dead space back to the store.

    Cleaning also happens unasked while a volume is in use; this does all that is left.
    """
    with location.open() as fs:
        before = fs.info().stored_bytes
        fs.compact()
        after = fs.info().stored_bytes
    click.echo(f"The store went from {human_size(before)} to {human_size(after)}.")


@click.command()
@volume_options
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
@click.option("--expect", metavar="DIGEST", help="Adopt only the commit with this digest.")
def adopt(location: Location, yes: bool, expect: str | None) -> None:
    """Trust the store as it is: a restored backup, a moved store, or one with no anchor.

    Shows the store's newest commit, asks, and anchors it as a new version. If you did not
    put this store here yourself, someone may be rolling you back. `besfs info` prints the
    digest to note for --expect.
    """
    if expect is not None and not re.fullmatch("[0-9a-fA-F]{64}", expect):
        raise click.BadParameter("a digest is 64 hex digits", param_hint="--expect")

    def confirm(commit: Commit) -> bool:
        _show(_commit_rows(commit))
        if expect is not None and expect.lower() != commit.digest:
            raise IntegrityError(
                "the store's newest commit is not the one expected, so it stays out"
            )
        question = "Trust this commit, and give up any later one?"
        return yes or expect is not None or click.confirm(question, err=True)

    adopted = _api.adopt(location.store, confirm=confirm, **location.arguments())
    if adopted is None:
        raise click.Abort
    click.echo(f"Adopted as version {adopted.version}. `besfs verify` checks its files.")
