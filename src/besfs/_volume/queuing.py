"""One writer at a time: the store's lock or a lease beside the anchor, and waiting for them.

Both only spare a writer the loss of its work. What keeps two histories apart is the anchor.
"""

import errno
import time
from contextlib import suppress

from .._errors import BusyError, host_error
from ..anchors import Anchor
from ..anchors._protocol import Lease, LeaseDenied
from ..hosts import Host
from .backing import Backing
from .notices import notice

_FIRST_PAUSE = 0.01
_LONGEST_PAUSE = 0.2


def checked_wait(wait: float) -> float:
    if not wait >= 0:
        raise ValueError("wait is a number of seconds, 0 or more")
    return float(wait)


class QueuingBacking(Backing):
    def __init__(self, host: Host, anchor: Anchor, owned: tuple[object, ...], wait: float) -> None:
        super().__init__(host, anchor, owned)
        self._wait = wait
        self._lease: Lease | None = None

    def lock(self) -> None:
        deadline, pause = time.monotonic() + self._wait, _FIRST_PAUSE
        while (holder := self._try()) is not None:
            if (left := deadline - time.monotonic()) <= 0:
                raise _busy(holder or self._lock_holder(), self._wait)
            time.sleep(min(pause, left))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def close(self) -> None:
        lease, self._lease = self._lease, None
        try:
            if lease is not None and not self.is_forked():
                with suppress(OSError):  # It ends by itself.
                    lease.close()
        finally:
            super().close()

    def _try(self) -> str | None:
        """None once this is the writer. Otherwise who is, as far as a lease says."""
        try:
            super().lock()
        except BusyError:
            return ""
        if not (getattr(self.host, "needs_lease", False) and hasattr(self.anchor, "writer_lease")):
            return None
        self._lease = self._lease or self.anchor.writer_lease()
        try:
            return self._lease.take()
        except LeaseDenied as denial:
            notice(
                f"there is no lease, as {denial}. Until that is put right, a second writer takes "
                "the volume over, and the first loses what it has not committed"
            )
            return None
        except OSError as error:
            raise host_error("take the lease beside the anchor", error) from error

    def _lock_holder(self) -> str:
        return str(self.host.lock_holder()) if hasattr(self.host, "lock_holder") else ""


def _busy(holder: str, waited: float) -> BusyError:
    who = "".join(filter(str.isprintable, holder))
    has = f"still has it open after {waited:g} seconds" if waited else "has it open"
    queue = "wait longer" if waited else "queue behind it with --wait or wait="
    return BusyError(
        errno.EBUSY,
        f"the volume is busy: another writer {has}{who and f', {who}'}. Close that one, {queue}, "
        "or open read-only",
    )
