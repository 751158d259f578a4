"""Requests to an etcd cluster's JSON gateway, with failover.

A request that gets no answer is sent again, to the next member, so every request must
be safe to run twice, even late. A connection that has failed is never used again, so no
late reply can pass for that of another request.
"""

import errno
import json
import os
import random
import ssl
import time
import weakref
from base64 import b64encode
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any

from ._etcd_settings import Endpoint, Settings

_LONGEST_REPLY = 64 << 10
_FIRST_SHARE = 1 / 8  # of the time-out, for one member to answer. It doubles each round.
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 0.5
# gRPC's codes for: cancelled, unknown, deadline exceeded, aborted, internal, unavailable.
_PASSING = (1, 2, 4, 10, 13, 14)
_UNAUTHENTICATED = 16

_jitter = random.SystemRandom()  # leaves the program's own generator alone


class _Refusal(Exception):
    """An answer that waiting will not change."""


class _Trouble(Exception):
    """An answer that may be better in a moment."""


def encode(data: str | bytes) -> str:
    return b64encode(os.fsencode(data)).decode()


class Gateway:
    def __init__(self, settings: Settings, trusted: bool = True) -> None:
        """Unless `trusted`, a reply may come from a member that lags, as those on leases do."""
        self._settings = settings
        self._trusted = trusted
        self._preferred = 0
        self._idle: list[tuple[int, Endpoint, HTTPConnection]] = []
        # A call may come after `close`, and leave a connection that nobody else would close.
        weakref.finalize(self, _close_all, self._idle).atexit = False
        self._token = ""
        self._cluster: int | None = None
        self._revision = 0

    def call(self, method: str, request: dict[str, Any]) -> dict[str, Any]:
        """The cluster's reply. After `OSError` the request may have run, or may yet."""
        endpoints = self._settings.endpoints
        deadline = time.monotonic() + self._settings.timeout
        share, pause = self._settings.timeout * _FIRST_SHARE, _FIRST_PAUSE
        problems: dict[Endpoint, str] = {}
        renewed = False
        while True:
            refusals = 0
            for index in [*range(self._preferred, len(endpoints)), *range(self._preferred)]:
                if (left := deadline - time.monotonic()) <= 0:
                    break
                try:
                    reply = self._ask(endpoints[index], method, request, min(share, left))
                except (OSError, HTTPException, _Refusal, _Trouble) as error:
                    problems[endpoints[index]] = _describe(error)
                    refusals += _is_refusal(error)
                else:
                    self._preferred = index
                    return reply
            if refusals == len(endpoints) and not renewed:
                renewed = True
                if self._settings.renew():
                    continue
            if refusals == len(endpoints) or time.monotonic() + pause >= deadline:
                said = "; ".join(f"{endpoint}: {problem}" for endpoint, problem in problems.items())
                raise OSError(errno.EIO, f"no etcd member served the request ({said})")
            time.sleep(pause * _jitter.uniform(0.5, 1))
            share, pause = min(2 * share, self._settings.timeout), min(2 * pause, _LONGEST_PAUSE)

    def close(self) -> None:
        while idle := self._take_idle():
            idle[2].close()

    def _ask(
        self, endpoint: Endpoint, method: str, request: dict[str, Any], timeout: float
    ) -> dict[str, Any]:
        revision = self._revision
        connection = self._connect(endpoint, timeout)
        try:
            if (login := self._settings.login) and not self._token:
                words = {"name": login.user, "password": login.password}
                self._token = str(self._post(connection, "auth/authenticate", words).get("token"))
            reply = self._post(connection, method, request)
            if self._trusted:
                self._require_one_history(reply, revision)
        except BaseException:
            connection.close()
            raise
        self._idle.append((os.getpid(), endpoint, connection))
        return reply

    def _take_idle(self) -> tuple[int, Endpoint, HTTPConnection] | None:
        """There is no lock, for a fork to leave held: a connection belongs to whoever pops it."""
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def _connect(self, endpoint: Endpoint, timeout: float) -> HTTPConnection:
        while idle := self._take_idle():
            pid, peer, connection = idle
            if pid == os.getpid() and peer == endpoint and connection.sock is not None:
                connection.timeout = timeout
                connection.sock.settimeout(timeout)
                return connection
            connection.close()
        if self._settings.tls is None:
            return HTTPConnection(*endpoint, timeout=timeout)
        return HTTPSConnection(*endpoint, timeout=timeout, context=self._settings.tls)

    def _post(
        self, connection: HTTPConnection, method: str, request: dict[str, Any]
    ) -> dict[str, Any]:
        # With `hasleader`, a member that is cut off says so at once.
        headers = {"Content-Type": "application/json", "Grpc-Metadata-hasleader": "true"}
        if self._token:
            headers["Authorization"] = self._token
        try:
            connection.request("POST", f"/v3/{method}", json.dumps(request).encode(), headers)
        except (ssl.SSLEOFError, ConnectionError):
            # Under TLS 1.3 a server refuses our certificate only now. Hear its reason.
            if isinstance(connection.sock, ssl.SSLSocket):
                connection.sock.recv(1)
            raise
        with connection.getresponse() as response:
            body = response.read(_LONGEST_REPLY)
            if response.read(1):
                raise _Refusal("the reply is too long to be about an anchor")
            if response.length:
                raise _Trouble("the reply was cut short")
        try:
            reply = json.loads(body)
        except (ValueError, RecursionError):
            reply = None
        if not isinstance(reply, dict):
            text = f"HTTP {response.status}, {body[:150].decode('ascii', 'replace').strip()!r}"
            busy = response.status >= 500 or response.status in (408, 429)
            raise _Trouble(text) if busy else _Refusal(text)
        if isinstance(reply.get("error"), dict):  # as a stream, such as a lease's renewal, has it
            reply = {**reply["error"], "code": reply["error"].get("grpc_code")}
        elif response.status == 200:
            return reply
        message = str(reply.get("message") or f"HTTP {response.status}")[:200]
        if self._token and (reply.get("code") == _UNAUTHENTICATED or "auth store" in message):
            self._token = ""  # It has expired, or the roles have changed.
            raise _Trouble(message)
        busy = reply.get("code") in _PASSING or "too many requests" in message
        raise _Trouble(message) if busy else _Refusal(message)

    def _require_one_history(self, reply: dict[str, Any], earlier_revision: int) -> None:
        """Failing over to another cluster, or to an old copy of this one, would be a rollback."""
        try:
            cluster, revision = int(reply["header"]["cluster_id"]), int(reply["header"]["revision"])
        except (KeyError, TypeError, ValueError, OverflowError):
            raise _Refusal("the reply is not etcd's") from None
        if self._cluster not in (None, cluster):
            raise _Refusal("it belongs to another cluster than the one that answered before")
        if revision < earlier_revision:
            raise _Refusal("its revision has gone back, as after restoring a snapshot")
        self._cluster, self._revision = cluster, max(self._revision, revision)


def _is_refusal(error: Exception) -> bool:
    if isinstance(error, ssl.SSLError):
        return isinstance(error, ssl.SSLCertVerificationError) or "ALERT" in _reason(error)
    return isinstance(error, _Refusal)


def _reason(error: ssl.SSLError) -> str:
    return getattr(error, "reason", None) or "the connection was lost"


def _describe(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS: {_reason(error).lower().replace('_', ' ')}"
    if isinstance(error, TimeoutError):
        return "timed out"
    return getattr(error, "strerror", None) or str(error)[:250] or type(error).__name__


def _close_all(idle: list[tuple[int, Endpoint, HTTPConnection]]) -> None:
    for _, _, connection in idle:
        connection.close()
