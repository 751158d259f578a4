"""The socket on which a mount takes requests from its own user and from root.

Each message is a JSON object. The mount greets a caller, answers each of its requests, and
tells it at the end how the mount ended. Anyone can take a name in the abstract namespace,
so the name has a random part, and a caller too checks who is at the other end.
"""

import json
import os
import re
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from .._door import peer_user
from .loop import Loop
from .mountpoint import Mounted

Message = dict[str, Any]

_LONGEST = 1 << 16  # bytes of a message


def _prefix(device: str) -> str:
    return f"besfs-control-{device}-"


def _send(line: socket.socket, message: Message) -> None:
    with suppress(OSError):  # The other end has gone, and the next read says so.
        line.send(json.dumps(message).encode(), socket.MSG_NOSIGNAL)


class Server:
    def __init__(self) -> None:
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._callers: set[socket.socket] = set()

    def start(self, loop: Loop, device: str, requests: dict[str, Callable[..., Message]]) -> None:
        """A request names its function under "request". Its other members are the arguments."""
        self._loop, self._requests = loop, requests
        self._listener.setblocking(False)
        self._listener.bind(f"\0{_prefix(device)}{os.urandom(16).hex()}")
        self._listener.listen()
        loop.watch(self._listener.fileno(), self._accept)

    def stop_listening(self) -> None:
        self._listener.close()

    def end(self, outcome: Message) -> None:
        self.stop_listening()
        for line in self._callers:
            _send(line, outcome | {"ended": True})
            line.close()

    def _accept(self) -> None:
        try:
            line = self._listener.accept()[0]
        except OSError:
            return  # The caller has gone, or will be tried again.
        if peer_user(line) not in (0, os.geteuid()):
            return line.close()
        line.setblocking(False)
        self._callers.add(line)
        self._loop.watch(line.fileno(), partial(self._answer, line))
        _send(line, {})

    def _answer(self, line: socket.socket) -> None:
        try:
            arguments = json.loads(line.recv(_LONGEST))
            answer = self._requests[arguments.pop("request")](**arguments)
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            # The caller has hung up, or speaks another language.
            self._loop.unwatch(line.fileno())
            self._callers.remove(line)
            return line.close()
        _send(line, answer)


class Client:
    def __init__(self, line: socket.socket) -> None:
        self.line = line

    def ask(self, request: str, **arguments: object) -> Message | None:
        """The answer, or else how the mount ended. None if its process has died."""
        _send(self.line, {"request": request, **arguments})
        return self.receive()

    def receive(self) -> Message | None:
        try:
            text = self.line.recv(_LONGEST)
        except ConnectionResetError:  # It left a request unread. Its last word may still be here.
            text = self.line.recv(_LONGEST)
        return json.loads(text) if text else None


def connect(mounted: Mounted) -> Client | None:
    """None if no process of the mount's user answers for it."""
    pattern = rf" @({_prefix(mounted.device)}[0-9a-f]+)$".encode()
    for name in set(re.findall(pattern, Path("/proc/net/unix").read_bytes(), re.MULTILINE)):
        client = Client(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        with suppress(OSError):  # It is another's, or an earlier mount's that is ending.
            client.line.setblocking(False)
            client.line.connect(b"\0" + name)
            client.line.setblocking(True)
            if peer_user(client.line) == mounted.user and client.receive() is not None:
                return client
        client.line.close()
    return None
