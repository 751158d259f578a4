"""The objects under one prefix of a bucket, through obstore.

Only the service's own word that a key does not exist is `FileNotFoundError`, because
that becomes an alarm. Every other failure is EIO, with a text that says what to check.
"""

import ctypes
import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

try:
    from obstore.exceptions import BaseError
    from obstore.store import S3Store
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError(
        "an s3:// store needs the `s3` extra: pip install 'besfs[s3]'", name=missing.name
    ) from missing

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig

_BUCKET = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")
_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_ENDPOINT = re.compile(r"https?://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:\d{1,5})?(/[\w./~%-]*)?")
_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
_WEB_IDENTITY = ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN")
_CONTAINER = ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE")
_SIGNED = {  # obstore panics on a value that cannot go into a header or a host name
    "AWS_ACCESS_KEY_ID": r"[ -~]*",
    "AWS_SESSION_TOKEN": r"[ -~]*",
    "AWS_REGION": r"[A-Za-z0-9_-]*",
    "AWS_DEFAULT_REGION": r"[A-Za-z0-9_-]*",
}
_HINTS = {
    "401": "check the AWS credentials",
    "403": "check the AWS credentials and their permissions",
    "404": "check the bucket's name and AWS_ENDPOINT_URL",
}

_runtime_owner: int | None = None  # the process in which obstore's threads live


class Bucket:
    def __init__(self, bucket: str, prefix: str, timeout: float) -> None:
        self.url = f"s3://{bucket}/{prefix}".rstrip("/")
        if not _BUCKET.fullmatch(bucket):
            raise ValueError(
                "an S3 store is s3://bucket/prefix. Credentials and the service's address "
                "come from the AWS variables"
            )
        if prefix and not (prefix.isprintable() and {"", ".", ".."}.isdisjoint(prefix.split("/"))):
            raise ValueError("an S3 prefix has no control character and no empty, . or .. part")
        _require_own_runtime()
        self._endpoint = _endpoint()
        _require_credentials(self._endpoint)
        patience = timedelta(seconds=timeout)
        options: ClientConfig = {"allow_http": self._endpoint.startswith("http:")}
        if (bundle := os.environ.get("AWS_CA_BUNDLE")) and not options["allow_http"]:
            options["root_certificate"] = _read_bundle(bundle)

        def client(options: "ClientConfig", retries: int) -> S3Store:
            retry: RetryConfig = {
                "max_retries": retries,
                "retry_timeout": patience,
                "backoff": {"init_backoff": patience / 300, "max_backoff": patience / 6, "base": 3},
            }
            try:
                return S3Store(
                    bucket,
                    prefix=prefix or None,
                    client_options=options,
                    retry_config=retry,
                    disable_bulk_delete=True,
                )
            except BaseError as error:
                raise ValueError(f"the AWS variables are wrong: {_summary(error)}") from None

        self._clients = (
            client({**options, "read_timeout": patience, "timeout": 10 * patience}, 5),
            # A failed sync costs the uncommitted changes, so uploads use all their time.
            client({**options, "timeout": 4 * patience}, 1000),
        )
        self._pid = os.getpid()

    def __del__(self) -> None:
        # Freeing a client takes locks that may belong to threads which a fork left behind.
        if getattr(self, "_pid", None) not in (None, os.getpid()):
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._clients))

    def get(self, name: str, offset: int, size: int) -> tuple[bytes, int]:
        """The bytes in this range, and the object's size or, past its end, `offset`."""
        with self._request(name):
            try:
                reply = self._clients[0].get(name, options={"range": (offset, offset + size)})
            except BaseError as error:
                if _status(error) == "416":
                    return b"", offset
                raise
            total = reply.meta["size"]
            return reply.bytes().to_bytes(), total

    def put(self, name: str, data: bytes) -> None:
        """Overwrites, so that a retry is harmless. No name is used for two contents."""
        with self._request():
            self._clients[1].put(name, data, use_multipart=False)

    def delete(self, name: str) -> None:
        try:
            with self._request(name):
                self._clients[0].delete(name)
        except FileNotFoundError:
            return

    def list(self) -> dict[str, int]:
        """What lies deeper shows as an empty file, as a subdirectory would."""
        with self._request():
            found = self._clients[0].list_with_delimiter()
        sizes = dict.fromkeys(found["common_prefixes"], 0)
        sizes.update((entry["path"], entry["size"]) for entry in found["objects"])
        sizes.pop("", None)  # the marker that consoles make for a folder
        return sizes

    @contextmanager
    def _request(self, may_lack: str | None = None) -> Iterator[None]:
        _require_own_runtime(claim=True)
        try:
            yield
        except (BaseError, OSError, ValueError) as error:
            if may_lack and _status(error) == "404" and _element(error, "Code") == "NoSuchKey":
                raise FileNotFoundError(errno.ENOENT, "no such object", may_lack) from None
            raise OSError(errno.EIO, f"{self.url}: {self._explain(error)}") from None

    def _explain(self, error: Exception) -> str:
        status, code = _status(error), _element(error, "Code")
        if code == "NoSuchBucket":
            return "the bucket does not exist"
        if status:
            words = filter(None, (status, code, _element(error, "Message").rstrip(".")))
            hint = f" ({_HINTS[status]})" if status in _HINTS else ""
            return f"the service answered {' '.join(words)}{hint}"
        if "/latest/api/token" in str(error):
            return "there are no AWS credentials in the environment, and no instance role"
        if "HTTP error" in str(error):
            causes = re.findall(r'message: "([^"]+)"|(InvalidCertificate|TimedOut)', str(error))
            cause = f": {''.join(causes[-1])}" if causes else ""
            return f"no answer from {self._endpoint or 'S3'}{cause}"
        return _summary(error)


def _summary(error: Exception) -> str:
    return " ".join(str(error).split("\n\nDebug source")[0].split())[:300]


def _status(error: Exception) -> str:
    """obstore gives the status and the service's reply only as text."""
    match = re.search(r"status code: (\d{3})", str(error))
    return match[1] if match else ""


def _element(error: Exception, tag: str) -> str:
    match = re.search(f"<{tag}>([^<]{{1,200}})</{tag}>", str(error))
    return match[1] if match else ""


def _endpoint() -> str:
    for variable in _ENDPOINTS:
        if (url := os.environ.get(variable)) is not None:
            if not _ENDPOINT.fullmatch(url) or not url.isascii():
                raise ValueError(f"{variable} must look like https://host or http://host:port")
            try:
                _ = urlsplit(url).port
            except ValueError as error:
                raise ValueError(f"{variable}: {error}") from None
            return url
    return ""


def _require_credentials(endpoint: str) -> None:
    for variable, form in _SIGNED.items():
        if not re.fullmatch(form, os.environ.get(variable, "")):
            raise ValueError(f"{variable} holds a character that cannot be part of it")
    if (
        all(map(os.environ.get, _KEYS))
        or os.environ.get("AWS_SKIP_SIGNATURE", "").lower() == "true"
    ):
        return
    if any(key in os.environ for key in _KEYS) or not _may_use_a_role(endpoint):
        raise OSError(
            errno.EIO,
            "there are no AWS credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY "
            "(profiles in ~/.aws are not read)",
        )


def _may_use_a_role(endpoint: str) -> bool:
    if all(map(os.environ.get, _WEB_IDENTITY)) or any(map(os.environ.get, _CONTAINER)):
        return True
    # obstore falls back on the instance's role, whose token no other service should get.
    disabled = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower()
    if disabled in ("true", "false"):
        return disabled == "false"
    return not endpoint and "AWS_PROFILE" not in os.environ


def _read_bundle(path: str) -> bytes:
    try:
        with open(path, "rb") as bundle:
            return bundle.read()
    except OSError as error:
        raise ValueError(f"cannot read AWS_CA_BUNDLE, {path}: {error.strerror}") from None


def _require_own_runtime(claim: bool = False) -> None:
    """obstore's threads do not survive a fork, and a request without them never returns."""
    global _runtime_owner
    if _runtime_owner not in (None, os.getpid()):
        raise OSError(
            errno.EIO,
            "S3 cannot be used in a process that was forked from one that had used it "
            "(with multiprocessing, choose the `spawn` start method)",
        )
    if claim:
        _runtime_owner = os.getpid()
