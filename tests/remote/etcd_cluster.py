"""An etcd cluster on loopback, by default three members with TLS and client certificates."""

import json
import os
import random
import socket
import ssl
import subprocess
import time
from collections.abc import Iterable
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, urlencode

from .certificates import Authority

_ROOT = Path(__file__).parents[2]


def _program() -> Path:
    path = _ROOT / "build" / "etcd"
    if not path.exists():
        subprocess.run([_ROOT / "make" / "unpack-etcd", path], check=True)
    return path


def _free_ports(count: int) -> list[int]:
    """Below those that the kernel hands out, so that a stopped member keeps its own."""
    ports: set[int] = set()
    while len(ports) < count:
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", random.SystemRandom().randrange(15000, 32000)))
            ports.add(probe.getsockname()[1])
    return list(ports)


class EtcdCluster:
    def __init__(self, directory: Path, size: int = 3, tls: bool = True) -> None:
        self.tls = tls
        self.authority = Authority(directory)
        self.certificate, self.key = self.authority.issue("client")
        ports = _free_ports(2 * size)
        self.ports, self._peer_ports = ports[:size], ports[size:]
        self._directory = directory
        self._identity = self.authority.issue("server")
        self._running: dict[int, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        try:
            self.heal()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        for member in list(self._running):
            self.kill(member)

    def url(self, name: str = "", ports: Iterable[int] = (), **options: object) -> str:
        """An anchor's URL, by default with a fresh name. An option given as None is left out."""
        members = ",".join(f"127.0.0.1:{port}" for port in ports or self.ports)
        files = {"ca": self.authority.path, "cert": self.certificate, "key": self.key}
        every = {**(files if self.tls else {}), "timeout": 30, **options}
        query = urlencode({k: v for k, v in every.items() if v is not None}, quote_via=quote)
        scheme = "etcd" if self.tls else "etcd+insecure"
        return f"{scheme}://{members}/{name or os.urandom(8).hex()}?{query}"

    def kill(self, member: int) -> None:
        process = self._running.pop(member)
        process.kill()
        process.wait()

    def heal(self) -> None:
        """Starts the members that are not running, and waits until all of them serve."""
        for member in range(len(self.ports)):
            if member not in self._running:
                self._start(member)
        for member in self._running:
            self.call("kv/range", {"key": "AA=="}, member)

    def leader(self) -> int:
        while True:
            for member in self._running:
                self.call("kv/range", {"key": "AA=="}, member)
                status = self.call("maintenance/status", {}, member)
                if status.get("leader") == status["header"]["member_id"]:
                    return member

    def call(self, method: str, request: dict[str, Any], member: int = 0) -> dict[str, Any]:
        """A request that does not go through BesFS. Waits for the member to serve it."""
        deadline = time.monotonic() + 60
        while True:
            connection = self._connect(member)
            try:
                headers = {"Grpc-Metadata-hasleader": "true"}
                connection.request("POST", f"/v3/{method}", json.dumps(request), headers)
                with connection.getresponse() as response:
                    problem: object = response.read()
                    if response.status == 200 and isinstance(problem, bytes):
                        return dict(json.loads(problem))
            except (OSError, HTTPException) as error:
                problem = error
            finally:
                connection.close()
            if time.monotonic() > deadline or self._running[member].poll() is not None:
                log = (self._directory / f"{member}.log").read_text()[-2000:]
                raise RuntimeError(f"etcd member {member} does not serve: {problem}\n{log}")
            time.sleep(0.05)

    def _connect(self, member: int) -> HTTPConnection:
        if not self.tls:
            return HTTPConnection("127.0.0.1", self.ports[member], timeout=3)
        context = ssl.create_default_context(cafile=self.authority.path)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        context.load_cert_chain(self.certificate, self.key)
        return HTTPSConnection("127.0.0.1", self.ports[member], timeout=3, context=context)

    def _start(self, member: int) -> None:
        scheme = "https" if self.tls else "http"
        peers = [f"{scheme}://127.0.0.1:{port}" for port in self._peer_ports]
        client = f"{scheme}://127.0.0.1:{self.ports[member]}"
        flags: dict[str, object] = {
            "name": member,
            "data-dir": self._directory / f"{member}.etcd",
            "listen-client-urls": client,
            "advertise-client-urls": client,
            "listen-peer-urls": peers[member],
            "initial-advertise-peer-urls": peers[member],
            "initial-cluster": ",".join(f"{name}={url}" for name, url in enumerate(peers)),
            "heartbeat-interval": 50,
            "election-timeout": 500,
            "bcrypt-cost": 4,
        }
        for side in ("", "peer-") if self.tls else ():
            flags[f"{side}cert-file"], flags[f"{side}key-file"] = self._identity
            flags[f"{side}trusted-ca-file"] = self.authority.path
            flags[f"{side}client-cert-auth"] = "true"
        with (self._directory / f"{member}.log").open("ab") as log:
            self._running[member] = subprocess.Popen(
                [_program(), *(f"--{flag}={value}" for flag, value in flags.items())],
                stdout=log,
                stderr=log,
                env={"ETCD_UNSUPPORTED_ARCH": "arm64"} if os.uname().machine == "aarch64" else {},
            )
