"""Waiting for a mount that is on its way out.

An unmount returns before the mount's process hears of it, and so before its last commit.
That process therefore listens on a socket named after the store. It hangs up on callers
at once while it is mounted, and otherwise only when it has closed the volume. No byte
passes and nothing is believed: the socket can only make a caller wait.
"""

import _socket  # Every opening comes here, and importing `socket` is slow.
import os
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING

from .._sealing.header import sha256

if TYPE_CHECKING:
    import socket

_PATIENCE = 30.0  # seconds
_CREDENTIALS = struct.Struct("iII")


def place_of(store: str) -> str:
    """The same for every spelling of the store."""
    scheme, is_url, rest = store.partition("://")
    place = f"{scheme.lower()}://{rest.rstrip('/')}" if is_url else os.path.realpath(store)
    return sha256(os.fsencode(place)).hex()


def _address(store: str) -> bytes:
    return b"\0besfs-mount-" + place_of(store).encode()


def peer_user(line: _socket.socket) -> int:
    peer = line.getsockopt(_socket.SOL_SOCKET, _socket.SO_PEERCRED, _CREDENTIALS.size)
    return int(_CREDENTIALS.unpack(peer)[1])


def wait_for_unmount(store: str) -> None:
    """Returns at once unless a mount of `store` has ended and is still committing."""
    with suppress(OSError), closing(_socket.socket(_socket.AF_UNIX)) as line:
        line.settimeout(_PATIENCE)
        line.connect(_address(store))
        if peer_user(line) in (0, os.geteuid()):  # Anyone can take the name.
            line.recv(1)


@contextmanager
def listening(store: str) -> Iterator["socket.socket | None"]:
    """The mount's end, or None if the name is taken. Leave it once the volume is closed."""
    import socket

    with socket.socket(socket.AF_UNIX) as listener:
        listener.setblocking(False)
        usable = False
        with suppress(OSError):
            listener.bind(_address(store))
            listener.listen()
            usable = True
        yield listener if usable else None


def hang_up(listener: "socket.socket") -> None:
    """Tells one caller that there is nothing to wait for."""
    with suppress(OSError):
        listener.accept()[0].close()
