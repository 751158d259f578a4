"""`keygen` and `key`."""

import errno
import os
import sys

import click
import msgspec

from .._disk import sync_directory, write_all
from .._door import generate_key
from ._completion import HOST_PATH
from ._options import Location, ask_passphrase, reading_options, volume_options
from ._output import complain, escaped, human_time, print_json, progress


@click.command()
@click.argument("file", type=HOST_PATH)
def keygen(file: str) -> None:
    """Write a new key of 32 random bytes to FILE, which must not exist.

    FILE may be - for standard output. Keep a copy: nothing opens a volume without its key.
    """
    if file == "-":
        if sys.stdout.isatty():
            raise click.UsageError("a key is raw bytes, and is not printed to a terminal")
        sys.stdout.buffer.write(generate_key())
        return
    try:
        fd = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise OSError(
            errno.EEXIST,
            "already exists, and a key is never overwritten. Choose another name",
            file,
        ) from None
    try:
        write_all(fd, generate_key(), 0)
        os.fsync(fd)
    except OSError:
        os.unlink(file)
        raise
    finally:
        os.close(fd)
    sync_directory(os.path.dirname(file) or ".")
    click.echo(f"Wrote a key to {escaped(file)}. Keep a copy somewhere safe.")


@click.group()
def key() -> None:
    """List and change the keys and passphrases that open a volume."""


@key.command("list")
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list of objects.")
def list_slots(location: Location, as_json: bool) -> None:
    """Show the key slots."""
    with location.open(read_only=True) as fs:
        slots = fs.keys.list()
    if as_json:
        return print_json(msgspec.to_builtins(slots))
    for slot in slots:
        mark = "  (in use)" if slot.in_use else ""
        click.echo(f"{slot.id}  {slot.kind:10}  {human_time(slot.created_ns)}{mark}")


@key.command()
@volume_options
@click.option("--new-key-file", type=HOST_PATH, metavar="FILE", help="The key to add.")
@click.option(
    "--new-passphrase-file", type=HOST_PATH, metavar="FILE", help="The passphrase to add."
)
def add(location: Location, new_key_file: str | None, new_passphrase_file: str | None) -> None:
    """Let one more key or passphrase open the volume.

    With neither option, asks for a new passphrase.
    """
    if new_key_file is not None and new_passphrase_file is not None:
        raise click.UsageError("add a key or a passphrase, one at a time")
    with location.open() as fs:
        if new_key_file is None and new_passphrase_file is None:
            hint = "no new secret was given: use --new-key-file or --new-passphrase-file"
            slot = fs.keys.add(
                passphrase=ask_passphrase("New passphrase", twice=True, otherwise=hint)
            )
        else:
            slot = fs.keys.add(key_file=new_key_file, passphrase_file=new_passphrase_file)
    click.echo(f"Added slot {slot.id}.")


@key.command()
@volume_options
@click.argument("slot")
def remove(location: Location, slot: str) -> None:
    """Remove the key slot whose id is SLOT. The last one cannot be removed."""
    with location.open() as fs:
        fs.keys.remove(slot)
    click.echo(
        f"Removed slot {slot}. Its secret and an old copy of the store still give the volume key, "
        "until `besfs key rotate`."
    )


@key.command()
@volume_options
@click.option(
    "--keep-key-file", type=HOST_PATH, metavar="FILE", multiple=True, help="Another slot's key."
)
@click.option(
    "--keep-passphrase-file",
    type=HOST_PATH,
    metavar="FILE",
    multiple=True,
    help="Another slot's passphrase.",
)
@click.option("--drop-others", is_flag=True, help="Remove the slots whose secrets are not given.")
def rotate(
    location: Location,
    keep_key_file: tuple[str, ...],
    keep_passphrase_file: tuple[str, ...],
    drop_others: bool,
) -> None:
    """Seal everything again under a new volume key.

    Afterwards a removed secret reads nothing new, even with an old copy of the store. A
    slot is carried over only with its secret. The store needs room for a second copy of
    the data meanwhile.
    """
    with location.open() as fs:
        try:
            with progress("Sealing", lambda: fs.info().live_bytes) as advance:
                strays = fs.keys.rotate(
                    key_files=keep_key_file,
                    passphrase_files=keep_passphrase_file,
                    drop_others=drop_others,
                    progress=advance,
                )
        except ValueError as error:
            hint = "see --keep-key-file, --keep-passphrase-file and --drop-others"
            raise ValueError(f"{error} ({hint})") from None
        count = len(fs.keys.list())
    click.echo(f"Sealed everything under a new volume key. Key slots: {count}.")
    if strays:
        complain(
            f"the store has {len(strays)} stray files, which the old key may still read. "
            "`besfs info` names them, and `besfs compact --drop-strays` deletes them"
        )
