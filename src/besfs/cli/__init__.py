"""The `besfs` command. A subcommand's module is imported only when it is needed."""

import importlib
import os
import signal
import sys
from types import FrameType

import click

from .. import __version__
from .._errors import BesfsError
from ._output import exit_code, explain

# Each subcommand is the attribute of that name, or `command`, in its module.
_MODULES = {
    "keygen": "keys",
    "init": "volumes",
    "put": "transfer",
    "get": "transfer",
    "ls": "files",
    "cat": "files",
    "rm": "files",
    "mv": "files",
    "mkdir": "files",
    "info": "volumes",
    "verify": "volumes",
    "compact": "volumes",
    "adopt": "volumes",
    "snapshot": "snapshots",
    "backup": "snapshots",
    "key": "keys",
    "mount": "mount",
    "unmount": "mount",
    "run": "run",
    "audit": "audit",
    "demo": "demo",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        module = importlib.import_module(f"{__name__}.{_MODULES[cmd_name]}")
        command: click.Command = getattr(module, cmd_name, None) or module.command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except BrokenPipeError:
            _settle_output()
            ctx.exit(128 + signal.SIGPIPE)
        except click.MissingParameter as error:
            if error.param and error.param.name == "sources":  # The last word is taken as DEST.
                error.param_hint = "'SOURCE...' or 'DEST'"
            raise
        except KeyboardInterrupt:
            click.echo("besfs: interrupted", err=True)
            ctx.exit(128 + signal.SIGINT)
        except (BesfsError, OSError, ValueError, ModuleNotFoundError) as error:
            _settle_output()
            click.echo(f"besfs: {explain(error)}", err=True)
            ctx.exit(exit_code(error))


def _settle_output() -> None:
    """Writes or drops what is buffered, or Python would fail on it again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _plug_closed_streams() -> None:
    """Otherwise a file of the store could get descriptor 1, and the output with it."""
    # Input and output are opened the wrong way round, so that using them still fails.
    for name, access, mode in (
        ("stdin", os.O_WRONLY, "r"),
        ("stdout", os.O_RDONLY, "w"),
        ("stderr", os.O_WRONLY, "w"),
    ):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.open(os.devnull, access), mode, closefd=False))


def _terminate(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="besfs")
def besfs() -> None:
    """A file system for storage that you do not trust: the right data, or an alarm.

    \b
      besfs keygen my.key
      export BESFS_KEY_FILE=my.key
      besfs init STORE
      besfs put STORE notes /notes
      besfs get STORE /notes restored

    \b
    Exit codes: 1 refused, 2 usage, 3 the store lied or lost data,
    4 the store was rolled back, 5 wrong key or passphrase.
    """


def main() -> None:
    _plug_closed_streams()
    signal.signal(signal.SIGTERM, _terminate)  # so that a command cleans up after itself
    arguments = sys.argv[1:]
    if arguments[2:3] == ["-o"] and arguments[0] not in _MODULES:  # as mount(8) calls it
        arguments.insert(0, "mount")
    besfs(arguments, prog_name="besfs")
