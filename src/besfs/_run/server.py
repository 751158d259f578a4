"""Serves the requests of every process of the program, one at a time.

It never waits on any one of them, since a process can be stopped half way through a message.
A request that must wait for a commit or a slow read is answered later.
"""

import errno
import os
import select
import socket
import struct
import time
from collections.abc import Callable

from .._door import Door, Task
from .._errors import BesfsError
from .._fs.filesystem import FileSystem
from .._serving.background import Background
from .._serving.polling import Poller
from . import protocol
from .file_calls import Calls, MustWait
from .holdings import Holdings
from .locks import Lock
from .protocol import FROM_DESCRIPTOR, Committed, Leaves, Loan, NotOurs, Request, reply

_CREDENTIALS = struct.Struct("=iII")
_FIRST_READ = 1 << 16
_NO_SIGNAL = int(socket.MSG_NOSIGNAL)
_CHECK_INTERVAL = 0.5  # seconds
_SAVE_INTERVAL = 1.0  # with the commit timer's, under five seconds
_WAIT_INTERVAL = 0.005  # while a lock is awaited, whose holder may close or end with no word

_Result = int | bytes | Loan | Committed | Task[bytes] | None


class Connection:
    __slots__ = ("pid", "received", "socket", "unsent")

    def __init__(self, accepted: socket.socket, pid: int | None) -> None:
        self.socket = accepted
        self.pid = pid
        self.received = bytearray()
        self.unsent: bytes | memoryview = b""

    def receive(self) -> Request | None:
        """The next request, once all of it has come."""
        message = self.socket.recv(4 * _FIRST_READ if self.received else _FIRST_READ)
        if not message:
            raise ConnectionResetError
        if not self.received and (request := protocol.parse(message, self.pid)):
            return request
        self.received += message
        if request := protocol.parse(self.received, self.pid):
            self.received.clear()
        return request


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
        self._volume = Door(fs)
        self._holdings = Holdings(self._volume)
        calls = Calls(fs, prefix, self._holdings)
        self._handlers: dict[bytes, Callable[[Request], _Result]] = {
            name.removeprefix("do_").encode(): getattr(calls, name)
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
        self._poller = Poller(self._events.poll)
        self._background = Background(self._volume)
        self._events.register(self._background.fd, select.EPOLLIN)

    def close(self) -> None:
        self._background.close()
        for connection in list(self._connections.values()):
            self._drop(connection)
        self._listener.close()
        self._holdings.close()
        self._events.close()

    def serve(self, until_readable: int, check: Callable[[], None]) -> None:
        """An alarm is raised from here, with the caller that met it still waiting."""
        self._events.register(until_readable, select.EPOLLIN)
        due = save_due = 0.0
        wait = self._poller.wait
        while True:
            for fd, _ in wait(_WAIT_INTERVAL if self._waiting else _CHECK_INTERVAL):
                if fd in self._connections:
                    self._attend(self._connections[fd])
                elif fd == self._background.fd:
                    self._background.attend()
                elif fd == until_readable:
                    return
                elif fd == self._listener.fileno():
                    self._accept()
            if self._waiting:
                self._wake_waiters()
            if (now := time.monotonic()) >= due:
                self._holdings.collect()
                check()
                due = time.monotonic() + _CHECK_INTERVAL
            if now >= save_due:
                start = time.monotonic()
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
            self._send(connection, answer)

    def _send(self, connection: Connection, message: bytes | memoryview) -> None:
        try:
            sent = connection.socket.send(message, _NO_SIGNAL)
        except BlockingIOError:
            sent = 0
        except OSError:
            return self._drop(connection)
        if sent < len(message):
            if not connection.unsent:
                self._events.modify(connection.socket, select.EPOLLOUT)
            connection.unsent = memoryview(message)[sent:]
        elif connection.unsent:
            self._events.modify(connection.socket, select.EPOLLIN)
            connection.unsent = b""

    def _hand_over(self, connection: Connection, fd: int) -> None:
        rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, struct.pack("i", fd))]
        message = reply(None)
        try:
            sent = connection.socket.sendmsg([message], rights, _NO_SIGNAL)
        finally:
            os.close(fd)
        if message[sent:]:
            self._send(connection, message[sent:])

    def _answer(self, connection: Connection, request: Request) -> bytes | None:
        if request.name == b"tether":
            self.tethered[connection] = request.pid
            return reply(None)
        if request.name not in self._handlers:
            return reply(-errno.ENOSYS)
        # A process that has become another user keeps what it had open, and gets no more.
        if request.uid != self._user and (request.path or request.base != FROM_DESCRIPTOR):
            return reply(-errno.EACCES)
        kind = protocol.POLLING if self._poller.has_own_core else protocol.DONE
        try:
            result = self._handlers[request.name](request)
            if result is None or isinstance(result, (int, bytes)):
                return reply(result, kind)
            if isinstance(result, Loan):
                self._hand_over(connection, result.fd)
            else:
                self._background.start(self._answer_later(connection, result))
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
            return reply(self._refusal(error), kind)

    def _answer_later(self, connection: Connection, later: Committed | Task[bytes]) -> Task[None]:
        fd = connection.socket.fileno()
        try:
            if isinstance(later, Committed):
                yield from self._volume.committing(fd)
                answer = reply(later.result)
            else:
                answer = reply((yield from later))
        except OSError as error:
            answer = reply(self._refusal(error))
        if self._connections.get(fd) is connection:
            self._send(connection, answer)

    def _refusal(self, error: OSError) -> int:
        if isinstance(error, BesfsError):
            self._warn(error)
            return -errno.ENOSPC if error.errno == errno.ENOSPC else -errno.EIO
        # Only a working directory can outlast its node.
        return -(errno.ENOENT if error.errno == errno.ESTALE else error.errno or errno.EIO)

    def _wake_waiters(self) -> None:
        self._holdings.collect_locks()
        for connection, wanted in list(self._waiting.items()):
            if not self._holdings.locks.obstacles(wanted):
                del self._waiting[connection]
                self._send(connection, reply(None))
