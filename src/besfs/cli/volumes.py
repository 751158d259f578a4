"""`init`, `info`, `verify`, `compact` and `adopt`."""

import click
import msgspec

from .. import _api
from .._door import default_anchor
from .._errors import IntegrityError
from .._reports import Commit, VerifyReport
from ._options import Location, expect_option, reading_options, volume_options
from ._output import ALARM, REFUSED, complain, escaped, human_size, human_time, print_json, progress

_json_option = click.option("--json", "as_json", is_flag=True, help="Print a JSON object.")


def _anchor_of(location: Location) -> str:
    return "" if location.expect else location.anchor or default_anchor(location.store)


def _name_strays(strays: tuple[str, ...]) -> None:
    for name in strays:
        click.echo(f"stray: {escaped(name)}")
    if strays:
        click.echo(
            "Strays only take room. They may be a crashed writer's last commit or another "
            "machine's work, so they stay until `besfs compact --drop-strays`."
        )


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
    _api.create(
        location.store, cache_size=location.cache_size, **location.arguments(new=True)
    ).close()
    click.echo(f"Made a volume in {escaped(location.store)}.")
    click.echo(f"Its anchor is {escaped(_anchor_of(location))}")


@click.command()
@reading_options
@_json_option
def info(location: Location, as_json: bool) -> None:
    """Show the latest commit, the sizes and the anchor."""
    with location.open(read_only=True) as fs:
        found, slots = fs.info(), len(fs.keys.list())
    if as_json:
        facts = msgspec.to_builtins(found)
        commit = facts.pop("commit")
        del commit["warnings"]
        return print_json(
            commit | facts | {"key_slots": slots, "anchor": _anchor_of(location) or None}
        )
    _show(
        _commit_rows(found.commit)
        | {
            "Format": found.format,
            "Holds": f"{found.files} files in {found.directories} directories",
            "Data": human_size(found.live_bytes),
            "Store": f"{human_size(found.stored_bytes)} in {found.stored_files} files",
            "Key slots": slots,
            "Anchor": escaped(_anchor_of(location)) or "none",
        }
    )
    if found.undeleted:
        _show({"Undeleted": f"{len(found.undeleted)} dead files, which a writer will try again"})
    if found.strays:
        _show({"Strays": f"{human_size(found.stray_bytes)} in {len(found.strays)} files"})
    _name_strays(found.strays)


def _explain_report(report: VerifyReport) -> None:
    for label, paths in ("damaged", report.damaged), ("unreadable", report.unreadable):
        for path in paths:
            click.echo(f"{label}: {escaped(path)}")
    for name in report.damaged_snapshots:
        click.echo(f"damaged snapshot: {escaped(name)}")
    if report.damaged_snapshots:
        complain("ALARM: snapshots are damaged. `besfs verify --snapshot NAME` names the files")
    _name_strays(report.strays)
    if report.rival:
        complain(
            f"ALARM: the store holds version {report.rival.version} of a history that this anchor "
            "has not followed: the anchor is an old copy, or another machine has written here. "
            f"Name the current anchor, or read that side with `--expect {report.rival.digest}`"
        )
    if report.damaged:
        complain(
            f"ALARM: {len(report.damaged)} of {report.files} files are damaged. Copy the rest out "
            "with `besfs get --salvage`, or remove these with `besfs rm` and put them back"
        )
    if report.unreadable:
        complain(f"the store refused to read {len(report.unreadable)} files. Check it and retry")
    if report.metadata_damaged:
        complain(
            "ALARM: a copy of the header or of some metadata is damaged, and the other copy "
            "served. `besfs compact` writes both afresh"
        )
    if report.ok:
        click.echo(f"OK: {report.files} files, {human_size(report.size)}, all authentic.")


@click.command()
@reading_options
@_json_option
def verify(location: Location, as_json: bool) -> None:
    """Read everything, and name each damaged file.

    Exits 3 if anything is damaged, or the store has gone on without this anchor.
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
        alarmed = report.damaged or report.metadata_damaged or report.rival
        alarmed = alarmed or report.damaged_snapshots
        raise click.exceptions.Exit(ALARM if alarmed else REFUSED)


@click.command()
@volume_options
@click.option(
    "--drop-strays",
    is_flag=True,
    help="Also delete the files that `besfs info` calls strays, another machine's work included.",
)
def compact(location: Location, drop_strays: bool) -> None:
    """Give dead space back to the store.

    Cleaning also happens unasked while a volume is in use; this does all that is left.
    """
    if drop_strays:
        with location.open(read_only=True) as fs:
            for name in fs.info().strays:
                click.echo(f"dropping: {escaped(name)}")
    with location.open(drop_strays=drop_strays) as fs:
        before = fs.info().stored_bytes
        with progress("Compacting", lambda: fs.info().live_bytes) as advance:
            fs.compact(advance)
        after = fs.info().stored_bytes
    click.echo(f"The store went from {human_size(before)} to {human_size(after)}.")


@click.command()
@volume_options
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
@expect_option("Adopt the commit with this digest, and do not ask.")
def adopt(location: Location, yes: bool) -> None:
    """Trust the store as it is: a restored backup, a moved store, or one with no anchor.

    Shows the store's newest whole commit and what else it saw, asks, and anchors it. It
    deletes nothing. If you did not put this store here yourself, someone may be rolling you
    back. `besfs info` prints the digest to note for --expect.
    """

    def confirm(commit: Commit) -> bool:
        _show(_commit_rows(commit))
        for warning in commit.warnings:
            complain(warning)
        question = "Trust this commit, and give up any later one?"
        try:
            return yes or location.expect is not None or click.confirm(question, err=True)
        except click.Abort:  # There is nobody to ask.
            return False

    adopted = _api.adopt(
        location.store, confirm=confirm, expect=location.expect, **location.arguments()
    )
    if adopted is None:
        complain("nothing was adopted. To adopt with no question, give --expect or --yes")
        raise click.exceptions.Exit(REFUSED)
    click.echo(f"Adopted as version {adopted.version}. `besfs verify` checks its files.")
