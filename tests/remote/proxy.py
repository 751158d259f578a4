"""A loopback TCP proxy that can lose, hold back and cut what passes through it."""

import socket
import threading
from contextlib import suppress


def forward():
    return True


class Proxy:
    """`on_request` and `on_reply` run before each piece is passed on, and may block.

    If one returns false the piece is lost. One that raises `OSError` cuts the connection.
    A client's leaving is not passed on, so that what it sent can still land.
    """

    def __init__(self, port):
        self.on_request = self.on_reply = forward
        self.reply_limit = None  # the bytes after which a connection's replies break off
        self._target = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self.port = self._listener.getsockname()[1]
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        for end in [self._listener, *self._sockets]:
            _hang_up(end)
            end.close()

    def heal(self):
        self.on_request = self.on_reply = forward

    def _accept(self):
        with suppress(OSError):
            while True:
                client, server = self._listener.accept()[0], socket.socket()
                self._sockets += [client, server]
                if server.connect_ex(self._target):
                    _hang_up(client)
                    continue
                for end in (client, server):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                for way in ((client, server, "on_request"), (server, client, "on_reply")):
                    threading.Thread(target=self._pump, args=way, daemon=True).start()

    def _pump(self, source, sink, hook):
        passed = 0
        with suppress(OSError):
            while data := source.recv(4096):
                passed += len(data)
                if hook == "on_reply" and passed > (self.reply_limit or passed):
                    break
                if getattr(self, hook)():
                    sink.sendall(data)
            if hook == "on_request":
                return
        _hang_up(source)
        _hang_up(sink)


def _hang_up(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
