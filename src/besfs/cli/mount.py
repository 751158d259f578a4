"""`besfs mount`. pyfuse3 is loaded only when the command runs."""

import os

import click

from ._options import Location, reading_options
from ._output import complain, exit_code, explain


@click.command("mount")
@reading_options
@click.argument("directory", metavar="DIR")
@click.option("--foreground", "-f", is_flag=True, help="Serve from this process, and log to it.")
@click.option("--allow-other", is_flag=True, help="Let other users in, as the modes allow.")
@click.option("--read-only", is_flag=True, help="Show the latest commit, and change nothing.")
def command(
    location: Location, directory: str, foreground: bool, allow_other: bool, read_only: bool
) -> None:
    """Mount the volume on DIR, through FUSE.

    Returns once the mount is ready. `fusermount3 -u DIR` or SIGTERM commits and ends it.
    An alarm gives programs EIO, and its reason goes to the system log.
    """
    try:
        import pyfuse3  # noqa: F401
    except ImportError as error:
        raise ModuleNotFoundError(
            f"cannot mount without pyfuse3 ({error}). Install libfuse 3 with its headers "
            "(Debian: fuse3, libfuse3-dev, pkg-config), then `pip install 'besfs[mount]'`"
        ) from None
    from .._mount.daemon import Daemon
    from .._mount.mountpoint import Mountpoint
    from .._mount.session import serve

    mountpoint = Mountpoint(directory)
    mountpoint.require_apart(location.store, location.anchor)
    location.arguments()  # Any prompt comes now, while there is a terminal.
    daemon = Daemon()

    def report(error: BaseException) -> None:
        message = f"{mountpoint.path}: {explain(error)}" if daemon.detached else explain(error)
        daemon.log(message, complain)

    def run() -> int:
        failure = serve(
            lambda: location.open(read_only=read_only),
            location.store,
            mountpoint,
            allow_other=allow_other,
            on_ready=(lambda: os.chdir("/")) if foreground else daemon.detach,
            report=report,
        )
        return exit_code(failure) if failure else 0

    def fail(error: BaseException) -> int:
        report(error)
        return exit_code(error)

    click.get_current_context().exit(run() if foreground else daemon.start(run, fail))
