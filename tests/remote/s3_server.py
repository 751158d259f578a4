"""An S3 service on loopback, and a way into it that does not go through BesFS."""

import json
import os
import re
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

# moto checks no signature unless told to, but takes a request with none as anonymous.
_SIGNED = "AWS4-HMAC-SHA256 Credential=dummy/20200101/us-east-1/s3/aws4_request"
_DUMMY = {
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}


def is_foreign(variable: str) -> bool:
    """Whether the variable could lead a client to a real account, or off this machine."""
    return variable.startswith("AWS_") or variable.lower().endswith("_proxy")


def environment_for(endpoint: str) -> dict[str, str]:
    return {**_DUMMY, "AWS_ENDPOINT_URL": endpoint, "AWS_METADATA_ENDPOINT": endpoint}


class S3Server:
    def __init__(self, scratch: Path, certificate_and_key: tuple[Path, ...] = ()) -> None:
        clean = {name: value for name, value in os.environ.items() if not is_foreign(name)}
        self._process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("moto_main.py"), *certificate_and_key],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**clean, **_DUMMY, "TMPDIR": str(scratch)},
        )
        assert self._process.stdout is not None
        self.port = int(self._process.stdout.readline())
        self.endpoint = f"http{'s' if certificate_and_key else ''}://127.0.0.1:{self.port}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.communicate(timeout=30)

    def request(self, method: str, path: str, body: bytes = b"") -> bytes:
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        headers = {"Authorization": _SIGNED, "Content-Type": "application/octet-stream"}
        try:
            connection.request(method, quote(path, safe="/?=&"), body, headers)
            with connection.getresponse() as response:
                assert response.status < 300, (method, path, response.status)
                return response.read()
        finally:
            connection.close()

    def new_bucket(self) -> "Place":
        name = f"bucket-{os.urandom(6).hex()}"
        self.request("PUT", f"/{name}")
        return Place(self, name, "some/prefix")

    def take_log(self) -> list[dict[str, Any]]:
        """The requests since the last call."""
        log: list[dict[str, Any]] = json.loads(self.request("GET", "/_test/log"))
        return log

    def inject(
        self, method: str, status: int = 0, body: str = "", count: int = 10**9, delay: float = 0
    ) -> None:
        """Delays the next `count` requests with this method or, given a status, fails them."""
        fault = {"method": method, "status": status, "body": body, "count": count, "delay": delay}
        self.request("POST", "/_test/fault", json.dumps(fault).encode())

    def wait_until_idle(self) -> None:
        """Until the delayed requests have been carried out."""
        self.request("GET", "/_test/idle")

    def heal(self) -> None:
        self.request("POST", "/_test/fault", b"{}")

    def check_credentials(self, check: bool) -> None:
        self.request("POST", "/moto-api/reset-auth", b"0" if check else b"inf")


class Place:
    """The objects under one prefix."""

    def __init__(self, server: S3Server, bucket: str, prefix: str) -> None:
        self.bucket = bucket
        self.url = f"s3://{bucket}/{prefix}"
        self._server = server
        self._prefix = prefix

    def names(self) -> list[str]:
        listing = self._server.request("GET", f"/{self.bucket}?max-keys=100000").decode()
        return re.findall(f"<Key>{self._prefix}/([^<]*)</Key>", listing)

    def get(self, name: str) -> bytes:
        return self._server.request("GET", f"/{self.bucket}/{self._prefix}/{name}")

    def put(self, name: str, data: bytes) -> None:
        self._server.request("PUT", f"/{self.bucket}/{self._prefix}/{name}", data)

    def delete(self, name: str) -> None:
        self._server.request("DELETE", f"/{self.bucket}/{self._prefix}/{name}")

    def files(self) -> dict[str, bytes]:
        return {name: self.get(name) for name in self.names()}

    def restore(self, files: dict[str, bytes]) -> None:
        for name in self.names():
            self.delete(name)
        for name, data in files.items():
            self.put(name, data)
