"""`snapshot` and `backup`."""

import errno

import click
import msgspec

from .. import _api
from .._door import default_anchor
from . import _requests
from ._completion import HOST_PATH
from ._options import Location, expect_option, reading_options, volume_options
from ._output import complain, escaped, human_size, human_time, print_json, progress


@click.group()
def snapshot() -> None:
    """Keep earlier states of a volume under names.

    Read one with --snapshot NAME. Create, list and remove also work while `besfs mount` or
    `besfs run` holds the volume.
    """


def _change(location: Location, action: str, name: str) -> None:
    location.open(read_only=True).close()  # The holder serves only those who have the key.
    answer = _requests.ask(location.store, action, name)
    if answer is None:
        with location.open() as fs:
            getattr(fs.snapshots, action)(name)
    elif answer[0]:
        complain(escaped(answer[1]))
        raise click.exceptions.Exit(answer[0])
    else:
        with location.open(read_only=True) as fs:
            if any(one.name == name for one in fs.snapshots.list()) != (action == "create"):
                raise OSError(errno.EIO, "a process said that it had done so, but had not")


@snapshot.command()
@volume_options
@click.argument("name")
def create(location: Location, name: str) -> None:
    """Commit, and keep that state as NAME."""
    _change(location, "create", name)
    click.echo(f"Made snapshot {escaped(name)}.")


@snapshot.command()
@volume_options
@click.argument("name")
def remove(location: Location, name: str) -> None:
    """Remove a snapshot, and give back the room that only it needs."""
    _change(location, "remove", name)
    click.echo(f"Removed snapshot {escaped(name)}.")


@snapshot.command("list")
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list of objects.")
def list_snapshots(location: Location, as_json: bool) -> None:
    """Show each snapshot's time, the room that removing it would free, its digest and name."""
    with location.open(read_only=True) as fs:
        found = fs.snapshots.list()
    if as_json:
        return print_json(msgspec.to_builtins(found))
    for one in found:
        size = human_size(one.own_bytes)
        click.echo(f"{human_time(one.time_ns)}  {size:>10}  {one.digest}  {escaped(one.name)}")


@snapshot.command()
@volume_options
@click.argument("name")
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
def restore(location: Location, name: str, yes: bool) -> None:
    """Make a snapshot's files the volume's, as a new commit. All snapshots stay."""
    location.open(snapshot=name).close()
    if not yes:
        question = f"Replace every file by those of {escaped(name)}, and lose what no snapshot has?"
        click.confirm(question, abort=True, err=True)
    with location.open() as fs:
        fs.snapshots.restore(name)
    click.echo(f"Restored snapshot {escaped(name)}.")


@click.command()
@volume_options
@expect_option("Copy the commit with this digest, as to restore a backup. STORE needs no anchor.")
@click.argument("destination", type=HOST_PATH, metavar="DEST")
@click.option(
    "--dest-anchor",
    type=HOST_PATH,
    metavar="PATH|URL",
    help="DEST's anchor, if not its default one.",
)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON object.")
def backup(location: Location, destination: str, dest_anchor: str | None, as_json: bool) -> None:
    """Copy the latest commit and its snapshots to DEST, beside any writer.

    DEST is a directory or s3://bucket/prefix: new, or an earlier backup, which then gets only
    what it lacks. Keep the digest: with the key it opens the backup on any machine.
    """

    def size() -> int:
        with location.open(read_only=True) as fs:
            return fs.info().stored_bytes

    with progress("Backing up", size) as advance:
        commit = _api.backup(
            location.store,
            destination,
            destination_anchor=dest_anchor,
            expect=location.expect,
            cache_size=location.cache_size,
            progress=advance,
            **location.arguments(),
        )
    anchor = dest_anchor or default_anchor(destination)
    if as_json:
        facts = msgspec.to_builtins(commit) | {"anchor": anchor}
        return print_json({name: value for name, value in facts.items() if name != "warnings"})
    click.echo(f"Backed up version {commit.version}. Its anchor is {escaped(anchor)}")
    click.echo(f"Digest:      {commit.digest}")
