"""A store in an S3 bucket.

An object cannot grow, so a file stays in memory until it is finished or delivered, and
then goes up in one request. Its bytes are dropped only once the service has accepted them,
so an outage loses nothing.
"""

import errno
import os
import threading
from collections.abc import Mapping
from typing import Self

from .._variables import variable
from ._owner import Owner
from ._protocol import Profile
from ._s3_bucket import Bucket
from ._s3_reads import ReadAhead

__all__ = ["S3Host"]

_TIMEOUT = 30.0
_MOST_UPLOADS = 4
_SMALL = 1 << 20  # Such objects are soon read again, to append to a page or to be merged.


class _Upload:
    """A finished file on its way to the bucket."""

    def __init__(self, bucket: Bucket, name: str, data: bytes) -> None:
        self.data = data
        self.stored = False
        self._bucket = bucket
        self._name = name
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        # No executor: the last commit comes at exit, when executors have shut down.
        thread = threading.Thread(target=self._try, name="besfs-upload", daemon=True)
        try:
            thread.start()
        except RuntimeError:
            return  # `complete` does the work.
        self._thread = thread

    def wait(self) -> None:
        if self._thread is not None:
            self._thread.join()

    def complete(self) -> None:
        """Tries again if the background failed, which may have been long ago."""
        self.wait()
        if not self.stored:
            self._bucket.put(self._name, self.data)
            self.stored = True

    def _try(self) -> None:
        try:
            self._bucket.put(self._name, self.data)
        except OSError:
            return  # The bytes stay, and `complete` tries again.
        self.stored = True


class S3Host:
    """The objects under a prefix. The AWS variables give the service and the credentials.

    `timeout` is the seconds for which a request may stall, and an upload is retried.
    """

    profile = Profile(append_after_sync=False, journal_depth=3)
    needs_lease = True

    def __init__(self, bucket: str, prefix: str = "", *, timeout: float | None = None) -> None:
        self._bucket = Bucket(bucket, prefix.rstrip("/"), _choose_timeout(timeout))
        self.url = self._bucket.url
        self._owner = Owner()
        self._growing: dict[str, bytearray] = {}
        self._uploads: dict[str, _Upload] = {}  # oldest first
        self._reads = ReadAhead(self._bucket.get)

    @classmethod
    def from_url(cls, url: str) -> Self:
        """From `s3://bucket/prefix`. As in the AWS tools, the prefix is taken literally."""
        if url[:5].lower() != "s3://":
            raise ValueError("an S3 store is s3://bucket/prefix")
        bucket, _, prefix = url[5:].partition("/")
        return cls(bucket, prefix)

    def append(self, name: str, offset: int, data: bytes) -> None:
        self._owner.claim()
        if offset == 0:
            if name in self._growing or name in self._uploads:
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), name)
            if self._bucket.may_lose(name, data):
                raise OSError(errno.EIO, f"a request that timed out could still change {name}")
            self._make_room()
            self._reads.forget(name)
            self._growing[name] = bytearray(data)
        elif name in self._growing and offset == len(self._growing[name]):
            self._growing[name] += data
        else:
            raise OSError(errno.EIO, "an object can grow only at its end, until it is finished")

    def read(self, name: str, offset: int, size: int) -> bytes:
        if name in self._growing:
            return bytes(self._growing[name][offset : offset + size])
        if name in self._uploads:
            return self._uploads[name].data[offset : offset + size]
        return self._reads.read(name, offset, size)

    def finish(self, name: str) -> None:
        if name in self._growing and not self._owner.is_another():
            self._end(name).start()

    def deliver(self, name: str) -> None:
        self._owner.claim()
        if name in self._growing:
            self._end(name)
        if name in self._uploads:
            self._complete(name)

    def sync(self, name: str) -> None:
        """After `deliver`, nothing is left that could fail."""
        self.deliver(name)

    def delete(self, name: str) -> None:
        """An upload that timed out may land even later. That object costs only its room."""
        self._owner.claim()
        if name in self._uploads:
            self._uploads[name].wait()  # or it would be retried after the delete
            del self._uploads[name]
        self._growing.pop(name, None)
        self._reads.forget(name)
        self._bucket.delete(name)

    def list(self) -> Mapping[str, int]:
        sizes = self._bucket.list()
        sizes.update((name, len(upload.data)) for name, upload in self._uploads.items())
        sizes.update((name, len(data)) for name, data in self._growing.items())
        return sizes

    def refresh(self) -> None:
        """Forgets what was read ahead, so that later reads show what the bucket holds."""
        self._drop_stored()
        self._reads.forget()

    def close(self) -> None:
        """An upload under way is left to end. No commit names it."""
        self._growing.clear()
        self._uploads.clear()
        self._reads.forget()

    def _end(self, name: str) -> _Upload:
        upload = self._uploads[name] = _Upload(self._bucket, name, bytes(self._growing[name]))
        del self._growing[name]
        return upload

    def _complete(self, name: str) -> None:
        self._uploads[name].complete()
        data = self._uploads.pop(name).data
        if len(data) <= _SMALL:
            self._reads.remember(name, data)

    def _drop_stored(self) -> None:
        self._uploads = {name: up for name, up in self._uploads.items() if not up.stored}

    def _make_room(self) -> None:
        """Holds a writer to the pace of the uploads, and refuses it while they fail."""
        self._drop_stored()
        # A commit that fails at one file never gets to the others, so those count too.
        while self._uploads and len(self._uploads) + len(self._growing) >= _MOST_UPLOADS:
            self._complete(next(iter(self._uploads)))


def _choose_timeout(timeout: float | None) -> float:
    try:
        if timeout is None:
            timeout = float(variable("S3_TIMEOUT") or _TIMEOUT)
        if 0.1 <= timeout <= 240:
            return timeout
    except ValueError:
        pass
    raise ValueError("the S3 time-out (BESFS_S3_TIMEOUT) is a number of seconds from 0.1 to 240")
