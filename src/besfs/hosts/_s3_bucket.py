"""The objects under one prefix of a bucket, through obstore.

Only the service's own word that a key does not exist is `FileNotFoundError`, because
that becomes an alarm. Every other failure is EIO, with a text that says what to check.
Requests are retried here, since obstore gives up on much that other S3 clients retry.
"""

import ctypes
import errno
import hashlib
import os
import random
import re
import time
from collections.abc import Callable
from datetime import timedelta
from itertools import count
from typing import Any, NamedTuple, TypeVar

try:
    from obstore.exceptions import BaseError
    from obstore.store import S3Store
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError(
        "an s3:// store needs the `s3` extra: pip install 'besfs[s3]'", name=missing.name
    ) from missing

from .._errors import advised
from ._s3_failures import Failure
from ._s3_listing import list_by_hand
from ._s3_settings import client_options, read_endpoint, require_credentials, variables

_T = TypeVar("_T")
_BUCKET = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")
_FEWEST_TRIES = 3  # however long each takes
_MOST_TRIES = 6  # except of an upload, which uses all its time
_TRIES_IN_AN_OUTAGE = 2  # The volume's other calls wait meanwhile.

_jitter = random.SystemRandom()  # leaves the program's own generator alone
_runtime_owner: int | None = None  # the process in which obstore's threads live


class _Clients(NamedTuple):
    plain: S3Store
    uploading: S3Store  # It cannot tell a stall from a long upload.
    listing: S3Store  # It repeats a page itself, or a long listing might never get through.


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
        # For each name, what requests that were given up on may yet do to it.
        self._in_doubt: dict[str, set[bytes | None]] = {}
        self._bucket, self._prefix, self._timeout = bucket, prefix, timeout
        self._is_out = False
        self._endpoint = read_endpoint()
        self._options = client_options(self._endpoint)
        self._variables = variables()
        self._clients = self._connect()
        self._pid = os.getpid()

    def __del__(self) -> None:
        # Freeing a client takes locks that may belong to threads which a fork left behind.
        if getattr(self, "_pid", None) not in (None, os.getpid()):
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._clients))

    def get(self, name: str, offset: int, size: int) -> tuple[bytes, int]:
        """The bytes in this range, and the object's size or, past its end, `offset`."""

        def send() -> tuple[bytes, int]:
            try:
                reply = self._clients.plain.get(name, options={"range": (offset, offset + size)})
            except BaseError as error:
                if Failure(error).status == "416":
                    return b"", offset
                raise
            total = reply.meta["size"]
            return reply.bytes().to_bytes(), total

        return self._request(send, may_lack=name)

    def put(self, name: str, data: bytes) -> None:
        """Overwrites, so that a retry is harmless. No name is used for two contents."""
        self._request(
            lambda: self._clients.uploading.put(name, data, use_multipart=False),
            changes=(name, data),
            most_tries=1000,
        )

    def delete(self, name: str) -> None:
        try:
            self._request(
                lambda: self._clients.plain.delete(name), may_lack=name, changes=(name, None)
            )
        except FileNotFoundError:
            return

    def may_lose(self, name: str, data: bytes) -> bool:
        """Whether an earlier request could still land on top of this content."""
        return name in self._in_doubt and self._in_doubt[name] != {_digest(data)}

    def list(self) -> dict[str, int]:
        """What lies deeper shows as an empty file, as a subdirectory would."""
        return self._request(self._list, most_tries=_FEWEST_TRIES)

    def _list(self) -> dict[str, int]:
        store = self._clients.listing
        try:
            found = store.list_with_delimiter()
        except BaseError as error:
            if not Failure(error).is_about_a_listed_key():
                raise
            if variables()[1] != self._variables[1]:  # They could lead to another service.
                raise OSError("the AWS variables have changed since it was opened") from None
            require_credentials(self._endpoint)
            return list_by_hand(store, self._bucket, self._prefix, self._options, self._timeout)
        sizes = dict.fromkeys(found["common_prefixes"], 0)
        sizes.update((entry["path"], entry["size"]) for entry in found["objects"])
        sizes.pop("", None)  # the marker that consoles make for a folder
        return sizes

    def _request(
        self,
        send: Callable[[], _T],
        *,
        may_lack: str = "",
        changes: tuple[str, bytes | None] | None = None,
        most_tries: int = _MOST_TRIES,
    ) -> _T:
        _require_own_runtime(claim=True)
        deadline, pause = time.monotonic() + self._timeout, self._timeout / 300
        for tries in count(1):
            try:
                reply = send()
            except (BaseError, OSError, ValueError) as error:
                failure = Failure(error)
            else:
                self._is_out = False
                return reply
            if may_lack and (failure.status, failure.code) == ("404", "NoSuchKey"):
                raise FileNotFoundError(errno.ENOENT, "no such object", may_lack)
            if changes and failure.may_yet_land():
                self._in_doubt.setdefault(changes[0], set()).add(_digest(changes[1]))
            if failure.may_pass():
                in_time = tries < most_tries and time.monotonic() + pause < deadline
                if tries >= (_TRIES_IN_AN_OUTAGE if self._is_out else _FEWEST_TRIES):
                    if self._is_out or not in_time:
                        self._is_out = True
                        break
            elif tries >= _MOST_TRIES or not self._renew_credentials(failure):
                break
            time.sleep(pause * _jitter.uniform(1, 1.5))
            pause = min(2 * pause, self._timeout / 6)
        refusal = OSError(errno.EIO, f"{self.url}: {failure.explain(self._endpoint)}")
        raise advised(refusal) if failure.has_hint() else refusal

    def _renew_credentials(self, failure: Failure) -> bool:
        """Whether to try again. New clients read the variables and ask for a role's token anew."""
        now = variables()
        changed = now[0] != self._variables[0] and failure.status in ("400", "401", "403")
        if (changed or failure.is_expiry()) and now[1] == self._variables[1]:
            try:
                self._clients, self._variables = self._connect(), now
            except (OSError, ValueError):
                return False  # There are no better ones, so the service's refusal stands.
            return True
        return failure.is_expiry()

    def _connect(self) -> _Clients:
        require_credentials(self._endpoint)
        patience = timedelta(seconds=self._timeout)
        reading = {"read_timeout": patience, "timeout": 10 * patience}
        try:
            return _Clients(
                self._client(reading),
                self._client({"timeout": 4 * patience}),
                self._client(reading, 1),
            )
        except BaseError as error:
            failure = Failure(error)
        if not failure.lacks_authorities():
            proxy = " (check AWS_PROXY_URL)" if "proxy_url" in self._options else ""
            raise ValueError(f"the AWS variables are wrong{proxy}: {failure.explain('')}")
        if not self._options["allow_http"] or "disable_system_certificates" in self._options:
            raise advised(
                OSError(
                    errno.EIO,
                    "this system has no CA certificates: install them, or name the service's CA in "
                    "AWS_CA_BUNDLE",
                )
            )
        self._options["disable_system_certificates"] = True  # Plain HTTP needs none.
        return self._connect()

    def _client(self, timeouts: dict[str, timedelta], retries: int = 0) -> S3Store:
        options: Any = self._options | timeouts
        return S3Store(
            self._bucket,
            prefix=self._prefix or None,
            client_options=options,
            retry_config={"max_retries": retries},
            disable_bulk_delete=True,
        )


def _digest(data: bytes | None) -> bytes | None:
    return None if data is None else hashlib.sha256(data).digest()


def _require_own_runtime(claim: bool = False) -> None:
    """obstore's threads do not survive a fork, and a request without them never returns."""
    global _runtime_owner
    if _runtime_owner not in (None, os.getpid()):
        raise advised(
            OSError(
                errno.EIO,
                "S3 cannot be used in a process that was forked from one that had used it "
                "(with multiprocessing, choose the `spawn` start method)",
            )
        )
    if claim:
        _runtime_owner = os.getpid()
