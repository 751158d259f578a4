"""A volume on a real directory, and a hook beneath it on the calls to the OS."""

import fcntl
import os
import signal
import sys
import threading
import traceback
import warnings
from contextlib import ExitStack, contextmanager
from unittest import mock

import besfs
from besfs.hosts import DirectoryHost

from .machine import SMALL
from .tampering import KEY

_CALLS = "open pread pwrite fsync fdatasync ftruncate unlink link rename mkdir listdir".split()
_CALLS += ["stat", "fstat", "fstatvfs"]


class Directory:
    def __init__(self, path, profile=SMALL):
        self.store, self.anchor, self.profile = path / "store", path / "anchor", profile
        self.store.mkdir(parents=True, exist_ok=True)

    def _with_profile(self, start, key, options):
        class Host(DirectoryHost):
            def __init__(host, path):
                super().__init__(path)
                host.profile = self.profile

        with mock.patch("besfs._volume.locations.DirectoryHost", Host):
            options = {"commit_interval": None} | options
            return start(self.store, key=key, anchor=self.anchor, **options)

    def create(self, key=KEY, **options):
        return self._with_profile(besfs.create, key, options)

    def open(self, key=KEY, **options):
        return self._with_profile(besfs.open, key, options)


@contextmanager
def system_calls(hook):
    """Has `hook(name, real, *arguments)` stand in for each call that this thread makes."""
    thread = threading.get_ident()

    def stand_in(name, real):
        def call(*arguments, **options):
            if threading.get_ident() != thread:
                return real(*arguments, **options)
            return hook(name, lambda *changed: real(*changed, **options), *arguments)

        return call

    with ExitStack() as stack:
        stack.enter_context(mock.patch("besfs.hosts._linux._statx", None))  # It has no hook.
        for module, name in [*((os, name) for name in _CALLS), (fcntl, "flock")]:
            replacement = stand_in(name, getattr(module, name))
            stack.enter_context(mock.patch.object(module, name, replacement))
        yield


def fork(work):
    """Runs `work` in a child, which ends with status 0 if it returns. Gives the child's id."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child:
        return child
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(120)
        work()
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
    finally:
        os._exit(1)


def wait(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def open_descriptors():
    return len(os.listdir("/proc/self/fd"))
