"""Serves the requests of every process of the program, one at a time.

It never waits on any one of them, since a process can be stopped half way through a message.
"""

import errno
import os
import select
import socket
import struct
import time
from collections.abc import Callable

from .._door import Door
from .._errors import BesfsError
from .._fs.filesystem import FileSystem
from . import protocol
from .file_calls import Calls, MustWait
from .holdings import Holdings
from .locks import Lock
from .protocol import FROM_DESCRIPTOR, Leaves, Loan, NotOurs, Request, reply

_CREDENTIALS = struct.Struct("=iII")
_FIRST_READ = 1 << 16
_CHECK_INTERVAL = 0.5  # seconds
_SAVE_INTERVAL = 1.0  # with the commit timer's, under five seconds
_WAIT_INTERVAL = 0.005  # while a lock is awaited, whose holder may close or end with no word


class Connection:
    __slots__ = ("pid", "received", "socket", "unsent")

    def __init__(self, accepted: socket.socket, pid: int | None) -> None:
        self.socket = accepted
        self.pid = pid
        self.received = bytearray()
        self.unsent = memoryview(b"")

    def receive(self) -> Request | None:
        """The next request, once all of it has come."""
        missing = protocol.size_of(self.received) - len(self.received)
        message = self.socket.recv(max(_FIRST_READ, min(missing, 4 * _FIRST_READ)))
        if not message:
            raise ConnectionResetError
        if self.received or len(message) != protocol.size_of(message):
            self.received += message
            if len(self.received) < protocol.size_of(self.received):
                return None
            message, self.received = bytes(self.received), bytearray()
        return protocol.parse(message, self.pid)


def _peer(accepted: socket.socket) -> tuple[int | None, int]:
    """The caller's process and user."""
    try:
        found = accepted.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    except OSError as error:
        if error.errno != errno.ENOPROTOOPT:
            raise
        return None, os.geteuid()  # a library OS, whose sockets no outsider can reach
    pid, uid, _ = _CREDENTIALS.unpack(found)
    return pid, uid


class Server:
    def __init__(
        self, fs: FileSystem, prefix: bytes, address: str, warn: Callable[[Exception], None]
    ) -> None:
        self._warn = warn
        self._user = os.geteuid()
        self._holdings = Holdings(Door(fs))
        calls = Calls(fs, prefix, self._holdings)
        self._handlers: dict[str, Callable[[Request], int | bytes | Loan | None]] = {
            name.removeprefix("do_"): getattr(calls, name)
            for name in dir(calls)
            if name.startswith("do_")
        }
        self._connections: dict[int, Connection] = {}
        self._waiting: dict[Connection, Lock] = {}
        self.tethered: dict[Connection, int] = {}  # processes, oldest first. See preload/tether.c
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        self._listener.bind(address)
        self._listener.listen(socket.SOMAXCONN)
        self._events = select.epoll()
        self._events.register(self._listener, select.EPOLLIN)

    def close(self) -> None:
        for connection in list(self._connections.values()):
            self._drop(connection)
        self._listener.close()
        self._holdings.close()
        self._events.close()

    def serve(self, until_readable: int, check: Callable[[], None]) -> None:
        """An alarm is raised from here, with the caller that met it still waiting."""
        self._events.register(until_readable, select.EPOLLIN)
        due = save_due = 0.0
        while True:
            for fd, _ in self._events.poll(_WAIT_INTERVAL if self._waiting else _CHECK_INTERVAL):
                if fd in self._connections:
                    self._attend(self._connections[fd])
                elif fd == until_readable:
                    return
                elif fd == self._listener.fileno():
                    self._accept()
            if self._waiting:
                self._wake_waiters()
            if time.monotonic() >= due:
                self._holdings.collect()
                check()
                due = time.monotonic() + _CHECK_INTERVAL
            if (start := time.monotonic()) >= save_due:
                try:
                    self.save_mappings()
                except OSError as error:
                    self._warn(error)
                # Searching large files for stores takes at most a tenth of the time.
                save_due = start + max(_SAVE_INTERVAL, 10 * (time.monotonic() - start))

    def save_mappings(self) -> None:
        self._holdings.drop_unused_images()
        self._holdings.mappings.save_all()

    def _accept(self) -> None:
        try:
            accepted, _ = self._listener.accept()
        except OSError:
            self._holdings.collect()  # Descriptors have run out.
            time.sleep(0.01)
            return
        pid, uid = _peer(accepted)
        if uid != self._user:
            accepted.close()
            return
        accepted.setblocking(False)
        self._connections[accepted.fileno()] = Connection(accepted, pid)
        self._events.register(accepted, select.EPOLLIN)

    def _drop(self, connection: Connection) -> None:
        self._waiting.pop(connection, None)
        self.tethered.pop(connection, None)
        del self._connections[connection.socket.fileno()]
        self._events.unregister(connection.socket)
        connection.socket.close()

    def _attend(self, connection: Connection) -> None:
        if connection.unsent:
            return self._send(connection, connection.unsent)
        try:
            request = connection.receive()
        except BlockingIOError:
            return
        except (OSError, ValueError):
            return self._drop(connection)
        if request is not None and (answer := self._answer(connection, request)):
            self._send(connection, memoryview(answer))

    def _send(self, connection: Connection, message: memoryview) -> None:
        try:
            rest = message[connection.socket.send(message, socket.MSG_NOSIGNAL) :]
        except BlockingIOError:
            rest = message
        except OSError:
            return self._drop(connection)
        if bool(rest) != bool(connection.unsent):
            self._events.modify(connection.socket, select.EPOLLOUT if rest else select.EPOLLIN)
        connection.unsent = rest or memoryview(b"")

    def _hand_over(self, connection: Connection, fd: int) -> None:
        rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, struct.pack("i", fd))]
        message = memoryview(reply(None))
        try:
            sent = connection.socket.sendmsg([message], rights, socket.MSG_NOSIGNAL)
        finally:
            os.close(fd)
        if message[sent:]:
            self._send(connection, message[sent:])

    def _answer(self, connection: Connection, request: Request) -> bytes | None:
        if request.name == "tether":
            self.tethered[connection] = request.pid
            return reply(None)
        if request.name not in self._handlers:
            return reply(-errno.ENOSYS)
        # A process that has become another user keeps what it had open, and gets no more.
        if request.uid != self._user and (request.path or request.base != FROM_DESCRIPTOR):
            return reply(-errno.EACCES)
        try:
            result = self._handlers[request.name](request)
            if not isinstance(result, Loan):
                return reply(result)
            self._hand_over(connection, result.fd)
            return None
        except Leaves as leaves:
            return reply(leaves.args[0], protocol.LEAVES)
        except NotOurs:
            return reply(None, protocol.NOT_OURS)
        except MustWait as wait:
            if self._holdings.locks.would_deadlock(wait.args[0], self._waiting.values()):
                return reply(-errno.EDEADLK)
            self._waiting[connection] = wait.args[0]
            return None
        except OSError as error:
            if isinstance(error, BesfsError):
                self._warn(error)
                return reply(-errno.ENOSPC if error.errno == errno.ENOSPC else -errno.EIO)
            # Only a working directory can outlast its node.
            return reply(
                -(errno.ENOENT if error.errno == errno.ESTALE else error.errno or errno.EIO)
            )

    def _wake_waiters(self) -> None:
        self._holdings.collect_locks()
        for connection, wanted in list(self._waiting.items()):
            if not self._holdings.locks.obstacles(wanted):
                del self._waiting[connection]
                self._send(connection, memoryview(reply(None)))
