"""An anchor in one key of an etcd cluster.

A transaction that times out may still land, even after a read has shown the old value,
so no read ever settles a swap. The same transaction is sent again instead. Once any copy
has been answered, the key has left the expected value for good, and a late copy fails
its comparison.
"""

import errno
from base64 import b64decode
from typing import Any, Self

from .._holders import this_process
from ._etcd_gateway import Gateway, encode
from ._etcd_lease import EtcdLease
from ._etcd_settings import parse_url

__all__ = ["EtcdAnchor"]


class EtcdAnchor:
    """The key `/name` of `etcd://host:port,host:port/name?ca=FILE&cert=FILE&key=FILE`."""

    def __init__(self, url: str) -> None:
        self._settings = settings = parse_url(url)
        self.whereabouts = f"the etcd key {settings.key}"
        self._key = encode(settings.key)
        self._gateway = Gateway(settings)
        self._last_swap: tuple[bytes | None, ...] = ()

    @classmethod
    def from_url(cls, url: str) -> Self:
        return cls(url)

    def read(self) -> bytes | None:
        reply = self._gateway.call("kv/range", {"key": self._key, "serializable": False})
        return _value_at(reply)

    def swap(self, expected: bytes | None, new: bytes) -> bool:
        if len(new) > 256:
            raise ValueError("an anchor holds at most 256 bytes")
        self._last_swap = expected, new
        if expected is None:
            test = {"target": "CREATE", "create_revision": "0"}
        else:
            test = {"target": "VALUE", "value": encode(expected)}
        reply = self._gateway.call(
            "kv/txn",
            {
                "compare": [{"key": self._key, "result": "EQUAL", **test}],
                "success": [{"request_put": {"key": self._key, "value": encode(new)}}],
                "failure": [{"request_range": {"key": self._key}}],
            },
        )
        return reply.get("succeeded") is True or (
            _value_at(reply, "responses", 0, "response_range") == new
        )

    def writer_lease(self) -> EtcdLease:
        return EtcdLease(self._settings, this_process(), lambda: self.read() in self._last_swap)

    def close(self) -> None:
        self._gateway.close()


def _value_at(reply: Any, *path: str | int) -> bytes | None:
    """The value in the answer to a range request. The gateway leaves out what is empty."""
    try:
        for step in path:
            reply = reply[step]
        if not reply.get("kvs"):
            return None
        (pair,) = reply["kvs"]
        return b64decode(pair.get("value", ""), validate=True)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise OSError(errno.EIO, "the reply is not etcd's") from None
