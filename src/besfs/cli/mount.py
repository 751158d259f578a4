"""`besfs mount` and `besfs unmount`. The server is loaded only when one of them runs."""

import errno
import os
from collections.abc import Callable
from contextlib import closing
from typing import Any

import click

from ._completion import HOST_PATH
from ._options import Location, reading_options, wait_option
from ._output import REFUSED, complain, exit_code, explain

# Options of an fstab line that are mount(8)'s own, or that ask for what a mount is anyway.
# mount.fuse3 adds dev and suid unasked, so they cannot be taken at their word.
_IGNORED = set(
    "defaults rw auto noauto nofail _netdev user users nouser owner group comment exec async "
    "dev nodev suid nosuid atime noatime diratime nodiratime relatime norelatime "
    "nostrictatime lazytime nolazytime nonempty default_permissions".split()
)
_FOR_THE_KERNEL = ("noexec", "sync")


class _WithMountOptions(click.Command):
    """Reads `-o key_file=K,ro` as `--key-file K --read-only`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        flags = {flag for parameter in self.params for flag in parameter.opts}
        lists = self.make_parser(ctx).parse_args(list(args))[0].get("options")
        spelt_out = []
        for option in ",".join(lists if isinstance(lists, list) else []).split(","):
            name, equals, value = option.partition("=")
            flag = "--read-only" if name == "ro" else "--" + name.replace("_", "-")
            if flag in flags:
                spelt_out.append(flag + equals + value)
            elif name and not (name in _IGNORED or name in _FOR_THE_KERNEL or name[:2] == "x-"):
                if not ctx.resilient_parsing:
                    raise click.UsageError(f"no such mount option: {name}", ctx)
        return super().parse_args(ctx, spelt_out + args)


def _outcome(error: BaseException | None) -> dict[str, Any]:
    return {"status": exit_code(error), "reason": explain(error)} if error else {"status": 0}


def _log_warnings(log: Callable[[str], None]) -> None:
    import logging

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            log(record.getMessage().removeprefix("besfs: "))

    logging.getLogger("besfs").addHandler(Handler(logging.WARNING))


@click.command(cls=_WithMountOptions)
@reading_options
@wait_option
@click.argument("directory", type=HOST_PATH, metavar="DIR")
@click.option("--foreground", "-f", is_flag=True, help="Serve from this process, and log to it.")
@click.option("--allow-other", is_flag=True, help="Let other users in, as the modes allow.")
@click.option("--read-only", is_flag=True, help="Show the latest commit, and change nothing.")
@click.option("-o", "options", multiple=True, metavar="LIST", help="As in fstab: key_file=FILE,ro")
def mount(
    location: Location,
    directory: str,
    foreground: bool,
    allow_other: bool,
    read_only: bool,
    options: tuple[str, ...],
) -> None:
    """Mount the volume on DIR, through FUSE.

    Returns once the mount is ready. `besfs unmount DIR` or SIGTERM commits and ends it.
    An alarm gives programs EIO, and its reason goes to the system log.
    """
    from .._mount.daemon import Daemon
    from .._mount.mountpoint import Mountpoint
    from .._mount.session import Session

    mountpoint = Mountpoint(directory)
    mountpoint.require_usable(location.store, location.anchor)
    location.arguments()  # Any prompt comes now, while there is a terminal.
    hides_files = mountpoint.has_files()
    for_the_kernel = [name for name in _FOR_THE_KERNEL if name in ",".join(options).split(",")]
    daemon = Daemon()

    def log(message: str) -> None:
        daemon.log(f"{mountpoint.path}: {message}" if daemon.detached else message, complain)

    def on_ready() -> None:
        if hides_files:
            log("warning: the directory is not empty. Its files are hidden until the unmount")
        os.chdir("/") if foreground else daemon.detach()

    def run() -> int:
        _log_warnings(log)
        session = Session(
            location.store,
            mountpoint,
            for_the_kernel + ["allow_other"] * allow_other,
            on_ready=on_ready,
            report=lambda error: log(explain(error)),
            describe=_outcome,
        )
        is_far = "://" in location.store  # The kernel caches pages, but may let them go.
        failure = session.serve(lambda: location.hold(read_only=read_only, cache_pages=is_far))
        return exit_code(failure) if failure else 0

    def fail(error: BaseException) -> int:
        log(explain(error))
        return exit_code(error)

    click.get_current_context().exit(run() if foreground else daemon.start(run, fail))


@click.command()
@click.argument("directory", type=HOST_PATH, metavar="DIR")
def unmount(directory: str) -> None:
    """Unmount DIR, and wait for the last commit.

    Exits 0 only if everything was saved and the store is free for the next writer.
    """
    from .._mount import control
    from .._mount.mountpoint import Mountpoint

    mountpoint = Mountpoint(directory)
    mounted = mountpoint.mounted()
    if mounted is None or mounted.kind != "fuse.besfs":
        raise OSError(errno.EINVAL, "no volume is mounted there", directory)
    if os.geteuid() not in (0, mounted.user):
        raise OSError(errno.EPERM, "only root and the user who mounted it may unmount", directory)
    outcome = None
    if client := control.connect(mounted):
        with closing(client.line):
            mountpoint.unmount()
            outcome = client.ask("commit")
    elif mountpoint.is_dead():
        mountpoint.unmount()
    else:
        reason = "its process cannot be reached from here. Run `sync` on it, then `fusermount3 -u`"
        raise OSError(errno.ECONNREFUSED, reason, directory)

    status = REFUSED
    if outcome is None:
        complain("unmounted, but its process had died: changes since the last commit are lost")
    elif outcome["status"] != 0:
        status = outcome["status"]
        complain(f"unmounted, but changes may be lost: {outcome['reason']}")
    elif not outcome.get("ended"):
        complain("unmounted and saved, but a bind mount or a container still has the volume")
    else:
        status = 0
    click.get_current_context().exit(status)
