"""The locks of a host object, which a forked child may go on to use."""

import os
import threading
import weakref

_all: "weakref.WeakSet[Mutex]" = weakref.WeakSet()


class Mutex:
    """`with mutex.lock`. A child gets a new one, since the holder's thread is not there."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        _all.add(self)


def _renew_all() -> None:
    for mutex in _all:
        mutex.lock = threading.RLock()


os.register_at_fork(after_in_child=_renew_all)
