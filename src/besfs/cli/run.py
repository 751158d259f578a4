"""`besfs run`."""

import os
import re
import sys
from contextlib import suppress

import click

from ._completion import HOST_PATH
from ._options import Location, reading_options, wait_option
from ._output import complain, escaped, explain

CANNOT_EXECUTE = 126
NOT_FOUND = 127


def _prefix(context: click.Context, parameter: click.Parameter, value: str) -> str:
    from .._run.checks import normal_prefix

    try:
        return normal_prefix(value)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _withhold_secret(location: Location) -> None:
    """A secret that came by a descriptor, as from `<(...)`, is not for the program to inherit."""
    path = location.key_file or location.passphrase_file or ""
    if (match := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", path)) and int(match[1]) > 2:
        with suppress(OSError):
            os.set_inheritable(int(match[1]), False)


@click.command("run")
@reading_options
@wait_option
@click.option(
    "--at",
    "prefix",
    required=True,
    metavar="PREFIX",
    callback=_prefix,
    help="Where the program finds the volume. Nothing may exist there on the host.",
)
@click.option("--read-only", is_flag=True, help="Refuse every change, and leave writers be.")
@click.argument("arguments", type=HOST_PATH, metavar="-- COMMAND...", nargs=-1, required=True)
def command(location: Location, prefix: str, read_only: bool, arguments: tuple[str, ...]) -> None:
    """Run a program with the volume at PREFIX, with no mount.

    \b
      besfs run STORE --at /secure -- sqlite3 /secure/notes.db

    The program must be linked dynamically with glibc. Signals and its exit status pass
    through, and the volume is committed when it ends. An alarm kills it, and the exit
    code is 3.
    """
    from .._run import checks, session
    from .._run.program import Program, die_of

    if not arguments[0]:
        raise click.UsageError("COMMAND cannot be empty")
    checks.require_library()
    checks.require_absent(prefix)
    if reason := checks.why_not_loadable(arguments[0]):
        complain(
            f"{escaped(arguments[0])}: {reason}, so its calls cannot be intercepted. "
            "Use `besfs mount`"
        )
        sys.exit(CANNOT_EXECUTE)
    location.arguments()  # Any prompt comes while Ctrl-C still works as usual.
    program = Program()
    # As on a plain directory, modes bind everyone but root.
    with location.hold(read_only=read_only, enforce_permissions=os.geteuid() != 0) as fs:
        _withhold_secret(location)
        try:
            status = session.run(fs, program, prefix, arguments, lambda e: complain(explain(e)))
        except session.CannotStart as failure:
            (error,) = failure.args
            complain(explain(error))
            status = NOT_FOUND if isinstance(error, FileNotFoundError) else CANNOT_EXECUTE
    if status < 0:
        die_of(-status)
    sys.exit(status)
