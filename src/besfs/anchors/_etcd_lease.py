"""The writer's lease beside an etcd anchor: a key that etcd removes unless it is kept alive.

Keeping it alive adds no revision, and no two machines' clocks are compared.
"""

import errno
import math
import threading
import time
from base64 import b64decode
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ._etcd_gateway import Gateway, encode
from ._etcd_settings import Settings
from ._protocol import LeaseDenied

LIFE = 8  # seconds without a renewal after which a writer counts as dead
_BEAT = 1.0
_GLANCE = 0.1


class EtcdLease:
    def __init__(self, settings: Settings, holder: str, is_in_force: Callable[[], bool]) -> None:
        self._name = settings.key + ".lease"
        self._key = encode(self._name)
        self._holder = encode(holder.encode(errors="replace"))
        self._is_in_force = is_in_force
        self._gateway = Gateway(settings, trusted=False)
        # A member that hangs must be passed over well before the lease ends.
        self._brisk = Gateway(settings._replace(timeout=min(settings.timeout, LIFE)), trusted=False)
        self._id = ""
        self._stop = threading.Event()

    def take(self) -> str | None:
        try:
            while not self._id:
                if held := self._current():
                    if self._is_renewed(held):
                        return b64decode(held.get("value", "")).decode(errors="replace")
                elif self._claim():
                    self._start()
        except OSError as error:
            if "permission denied" in str(error):
                raise LeaseDenied(f"this etcd user may not write the key {self._name}") from error
            raise
        except (LookupError, TypeError, ValueError, AttributeError):
            raise OSError(errno.EIO, "the reply is not etcd's") from None
        return None

    def close(self) -> None:
        self._stop.set()
        lease, self._id = self._id, ""
        if lease:
            with suppress(OSError):  # It ends by itself.
                self._brisk.call("lease/revoke", {"ID": lease})
        self._gateway.close()
        self._brisk.close()

    def _current(self) -> dict[str, Any] | None:
        pairs = self._gateway.call("kv/range", {"key": self._key}).get("kvs")
        if pairs and "lease" not in pairs[0]:
            raise LeaseDenied(f"the etcd key {self._name} holds something else")
        return pairs[0] if pairs else None

    def _is_renewed(self, held: dict[str, Any]) -> bool:
        """Watches until the lease's end has moved, or it is gone. So a dead writer bars nobody."""
        ends_by, patience = math.inf, time.monotonic() + 3 * LIFE
        while self._current() == held:
            asked = time.monotonic()
            left = int(self._gateway.call("lease/timetolive", {"ID": held["lease"]}).get("TTL", 0))
            if (left > 0 and asked + left > ends_by) or asked > patience:
                return True
            ends_by = min(ends_by, time.monotonic() + left + 1)  # etcd rounds down
            time.sleep(_GLANCE)
        return False

    def _claim(self) -> bool:
        lease = str(self._gateway.call("lease/grant", {"TTL": LIFE})["ID"])
        absent = {"key": self._key, "result": "EQUAL", "target": "CREATE", "create_revision": "0"}
        put = {"key": self._key, "value": self._holder, "lease": lease}
        self._gateway.call("kv/txn", {"compare": [absent], "success": [{"request_put": put}]})
        # The reply may be to a second copy of the transaction, which the first made fail.
        if (self._current() or {}).get("lease") != lease:
            return False
        self._id = lease
        return True

    def _start(self) -> None:
        try:
            threading.Thread(target=self._keep, name="besfs-lease", daemon=True).start()
        except RuntimeError as error:
            raise LeaseDenied("no thread can be started to renew it") from error

    def _keep(self) -> None:
        while not self._stop.wait(_BEAT):
            with suppress(OSError, LeaseDenied):  # The next beat tries again, and commits report.
                reply = self._brisk.call("lease/keepalive", {"ID": self._id})
                has_ended = "result" in reply and "TTL" not in reply["result"]
                # After a pause or an outage, unless another writer has come meanwhile.
                if has_ended and not self._current() and self._is_in_force():
                    self._claim()
        self.close()  # A renewal may have been under way.
