"""One run, from the open volume to the program's exit status."""

import os
import re
import tempfile
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

from .._door import Door
from .._errors import BesfsError
from .._fs.filesystem import FileSystem
from .checks import LIBRARY, require_still_absent
from .mappings import StaleMapping
from .program import Program, environment
from .server import Server

_LONGEST_PARENT = 70  # bytes, which leaves room in a socket's address


class CannotStart(Exception):
    """The argument is the OSError."""


def _private_directory() -> tempfile.TemporaryDirectory[str]:
    """Mode 0700, which is what keeps other users from the socket."""
    for parent in (os.environ.get("XDG_RUNTIME_DIR"), os.environ.get("TMPDIR"), "/tmp", "/dev/shm"):
        if parent and re.fullmatch(rf"/[\w./-]{{0,{_LONGEST_PARENT}}}", parent, re.ASCII):
            with suppress(OSError):
                return tempfile.TemporaryDirectory(prefix="besfs-run-", dir=parent)
    raise OSError("there is no directory for the socket: set TMPDIR to a short, writable one")


def _loadable_library(directory: str) -> str:
    """LD_PRELOAD has no way to quote."""
    if not re.search(r"[\s:$]", str(LIBRARY)):
        return str(LIBRARY)
    link = os.path.join(directory, LIBRARY.name)
    os.symlink(LIBRARY, link)
    return link


def _launcher(command: Sequence[str], prefix: str) -> Sequence[str]:
    """Only a process that has the library can start a program that lies in the volume."""
    places = [command[0]] if "/" in command[0] else os.get_exec_path()
    if any((os.path.abspath(place) + "/").startswith(prefix + "/") for place in places):
        return ["/bin/sh", "-c", 'exec "$@"', "besfs", *command]
    return command


def run(
    fs: FileSystem,
    program: Program,
    prefix: str,
    command: Sequence[str],
    report: Callable[[Exception], None],
) -> int:
    """Serves the program until it ends. Whatever is raised, the program has been stopped."""
    reported: set[str] = set()

    def warn(error: Exception) -> None:
        if str(error) not in reported:
            reported.add(str(error))
            report(error)

    def check() -> None:
        require_still_absent(prefix)
        try:
            Door(fs).query(lambda state: None)  # raises an alarm that the commit timer met
        except OSError as error:
            if not isinstance(error, BesfsError):
                raise
            warn(error)

    with _private_directory() as directory:
        address = os.path.join(directory, "socket" if program.can_be_followed else "tether")
        with closing(Server(fs, os.fsencode(prefix), address, warn)) as server:
            variables = environment(prefix, address, _loadable_library(directory))
            try:
                program.start(_launcher(command, prefix), variables)
            except OSError as error:
                raise CannotStart(error) from None
            try:
                server.serve(program.ended, check)
                check()
            except BaseException as error:
                # Before its calls fail, which it might take in its stride.
                program.kill(server.tethered.values())
                if isinstance(error, FileExistsError):  # The volume is sound, and is committed.
                    server.save_mappings()
                if isinstance(error, StaleMapping):
                    raise error.args[0] from None
                raise
            server.save_mappings()
    assert program.status is not None
    return program.status
