"""Asking the `mount` or `run` that holds a volume to make or remove a snapshot.

Anyone can take a name in the abstract namespace, so the name has a random part, each end
checks the other's user, and the caller sees in the volume itself that it was done.
"""

import errno
import json
import os
import re
import socket
import threading
from contextlib import suppress
from pathlib import Path

from .._door import Door, peer_user, place_of
from .._errors import BesfsError
from .._fs.filesystem import FileSystem
from ._output import exit_code, explain

_LONGEST = 1 << 12  # bytes of a message
_PATIENCE = 5.0  # seconds for a caller to say what it wants


def _prefix(store: str) -> str:
    return f"besfs-writer-{place_of(store)[:32]}-"


def serve(fs: FileSystem, store: str) -> None:
    """Until the volume is closed."""
    with suppress(OSError):  # With no such sockets, callers find the volume busy.
        listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        Door(fs).before_close(lambda: _stop(listener))
        listener.bind(f"\0{_prefix(store)}{os.urandom(16).hex()}")
        listener.listen()
        threading.Thread(target=_answer_all, args=(fs, listener), daemon=True).start()


def _stop(listener: socket.socket) -> None:
    with listener, suppress(OSError):  # It never listened.
        listener.shutdown(socket.SHUT_RDWR)


def _answer_all(fs: FileSystem, listener: socket.socket) -> None:
    while True:
        try:
            line = listener.accept()[0]
        except OSError:
            return
        with line, suppress(OSError, ValueError, TypeError):  # It has gone, or talks nonsense.
            if peer_user(line) in (0, os.geteuid()):
                line.settimeout(_PATIENCE)
                line.send(json.dumps(_answer(fs, *json.loads(line.recv(_LONGEST)))).encode())


def _answer(fs: FileSystem, action: str, name: str) -> tuple[int, str]:
    try:
        (fs.snapshots.create if action == "create" else fs.snapshots.remove)(name)
    except (BesfsError, OSError, ValueError) as error:
        return exit_code(error), explain(error)
    return 0, ""


def ask(store: str, action: str, name: str) -> tuple[int, str] | None:
    """The holder's exit code and complaint, or None if no process of this user's holds it."""
    try:
        table = Path("/proc/net/unix").read_bytes()
    except OSError:
        return None
    for address in set(
        re.findall(rf" @({_prefix(store)}[0-9a-f]+)$".encode(), table, re.MULTILINE)
    ):
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as line:
            line.setblocking(False)
            if line.connect_ex(b"\0" + address) or os.geteuid() not in (
                0,
                peer_user(line),
            ):
                continue
            line.setblocking(True)
            line.send(json.dumps([action, name]).encode(), socket.MSG_NOSIGNAL)
            if not (answer := line.recv(_LONGEST)):
                raise OSError(errno.EPIPE, "the process that held the volume has ended. Try again")
            code, complaint = json.loads(answer)
            return int(code), str(complaint)
    return None
