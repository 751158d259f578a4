"""Workloads that keep their own record of what the volume may hold after a crash.

The record comes from a plain dict that is changed beside the volume, never from the volume.
"""

import errno
import os
from contextlib import suppress

import besfs

from .tampering import KEY
from .trees import noise, read_tree

SECOND_KEY = noise("second key", 32)
KEYS = "keys"  # in a state, beside the paths: the keys that open the volume
SNAPSHOT = "snapshot"  # likewise: the files of the one snapshot
EMPTY = {KEYS: (KEY,)}


class Stopped(Exception):
    """The volume has said that it must be reopened."""


class History:
    """Makes calls on the volume of `place`, which has `create()` and `open(key)`."""

    def __init__(self, place):
        self.place = place
        self.fs = None
        self.states = [None]  # None is no volume
        self.committed = 0
        self.refusals = []
        self._undecided = 0

    @property
    def allowed(self):
        return self.states[self.committed :]

    @property
    def now(self):
        return self.states[-1]

    def run(self, workload):
        try:
            with suppress(Stopped):
                self._session(self.place.create, EMPTY)
                workload(self)
            if self.fs is not None and not self.fs.closed:
                self.close()
        finally:
            if self.fs is not None:
                self.fs._volume.abandon()

    def _refused(self, error):
        assert error.errno in (errno.ENOSPC, errno.EIO)
        self.refusals.append(error)

    def _session(self, start, state):
        self.states.append(state)
        try:
            self.fs = start()
        except besfs.HostError as error:
            self._refused(error)
            raise Stopped from None
        self.committed = len(self.states) - 1

    def _call(self, call, changes=None, commits=False):
        state = self.now | (changes or {})
        self.states.append({path: value for path, value in state.items() if value is not False})
        try:
            result = call()
        except besfs.HostError as error:
            self._refused(error)
            if changes and commits:  # The anchor's answer may be all that was lost.
                self.states.append(self.states[-2])
                self._undecided = 1
                raise Stopped from None
            self.states.pop()
            if changes and len(self.now) < len(state):  # Later calls would miss the new name.
                raise Stopped from None
            try:
                self.fs.os.stat("/")
            except besfs.HostError:
                raise Stopped from None
            return None
        if commits:
            self.committed = len(self.states) - 1
        return result

    def _through_descriptor(self, path, call, changes=None):
        def whole():
            fd = self.fs.os.open(path, os.O_RDWR)
            try:
                return call(fd)
            finally:
                self._let_go(fd)

        return self._call(whole, changes)

    def _let_go(self, fd):
        with suppress(besfs.HostError):  # It may have to load the file, and changes nothing.
            self.fs.os.close(fd)

    def mkdir(self, path):
        self._call(lambda: self.fs.os.mkdir(path), {path: None})

    def put(self, path, size):
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
        self._call(lambda: self._let_go(self.fs.os.open(path, flags)), {path: b""})
        self.pwrite(path, 0, size)

    def pwrite(self, path, offset, size):
        old, data = self.now[path], noise(len(self.states), size)
        new = old[:offset].ljust(offset, b"\0") + data + old[offset + size :]
        self._through_descriptor(path, lambda fd: self.fs.os.pwrite(fd, data, offset), {path: new})

    def truncate(self, path, size):
        new = self.now[path][:size].ljust(size, b"\0")
        self._call(lambda: self.fs.os.truncate(path, size), {path: new})

    def rename(self, old, new):
        self._call(lambda: self.fs.os.rename(old, new), {new: self.now[old], old: False})

    def unlink(self, path):
        self._call(lambda: self.fs.os.unlink(path), {path: False})

    def hold(self, path):
        self._call(lambda: self.fs.os.open(path, os.O_RDONLY))

    def check(self, path):
        data = self._through_descriptor(path, lambda fd: self.fs.os.read(fd, 1 << 20))
        assert data in (None, self.now[path])

    def sync(self):
        self._call(self.fs.sync, commits=True)

    def compact(self):
        self._call(self.fs.compact, commits=True)

    def change_keys(self, change, keys):
        self._call(lambda: change(self.fs.keys), {KEYS: keys}, commits=True)

    def snapshot(self):
        files = {path: content for path, content in self.now.items() if path != KEYS}
        self._call(lambda: self.fs.snapshots.create("one"), {SNAPSHOT: files}, commits=True)

    def restore(self):
        gone = dict.fromkeys(self.now.keys() - {KEYS, SNAPSHOT}, False)
        changes = gone | self.now[SNAPSHOT]
        self._call(lambda: self.fs.snapshots.restore("one"), changes, commits=True)

    def remove_snapshot(self):
        self._call(lambda: self.fs.snapshots.remove("one"), {SNAPSHOT: False}, commits=True)

    def close(self):
        try:
            self.fs.close()
            self.committed = len(self.states) - 1 - self._undecided
        except besfs.HostError as error:
            self._refused(error)
            return False
        return True

    def reopen(self):
        if not self.close():
            raise Stopped
        self._session(lambda: self.place.open(self.now[KEYS][0]), self.now)


def _contents(fs):
    return {path: content for path, (_, _, content) in read_tree(fs).items()}


def observe(place):
    """Recovers the volume and gives its state. It must verify, and take a new commit."""
    keys = []
    for key in (KEY, SECOND_KEY):
        try:
            place.open(key, read_only=True).close()
            keys.append(key)
        except besfs.WrongKeyError:
            continue
        except besfs.NoVolumeError:
            return None
    with place.open(keys[0]) as fs:
        assert fs.verify().ok
        state = _contents(fs)
        if fs.snapshots.list():
            with place.open(keys[0], snapshot="one") as snapshot:
                state[SNAPSHOT] = _contents(snapshot)
        fs.os.utime("/")
    return state | {KEYS: tuple(keys)}


def init(history):
    """`History.run` has made the volume."""


def create(history):
    history.mkdir("/dir")
    history.put("/dir/small", 100)
    history.sync()
    history.put("/large", 150_000)
    history.put("/dir/other", 5_000)
    history.check("/large")


def overwrite(history):
    history.put("/file", 40_000)
    history.reopen()
    history.pwrite("/file", 5_000, 100)
    history.pwrite("/file", 9_000, 30_000)
    history.sync()
    history.truncate("/file", 10_001)
    history.pwrite("/file", 50_000, 10)
    history.check("/file")
    history.sync()


def rename_over(history):
    history.put("/config", 6_000)
    history.sync()
    for size in (7_000, 20_000):
        history.put("/draft", size)
        history.rename("/draft", "/config")
        history.sync()
    history.hold("/config")
    history.unlink("/config")
    history.sync()


def checkpoint(history):
    for count in range(6):  # deeper than the profile lets a closed journal be
        history.put(f"/{count}", 300)
        history.sync()
    history.reopen()
    history.unlink("/0")


def cleaning(history):
    history.put("/file", 100_000)
    history.put("/still", 3_000)
    history.sync()
    for count in range(6):
        history.pwrite("/file", count % 4 * 20_480, 16_384)
    history.check("/file")
    history.compact()


def key_change(history):
    history.put("/file", 70_000)
    history.change_keys(lambda keys: keys.add(key=SECOND_KEY), (KEY, SECOND_KEY))
    history.pwrite("/file", 10, 10)
    history.change_keys(lambda keys: keys.rotate(keys=[SECOND_KEY]), (KEY, SECOND_KEY))
    history.change_keys(lambda keys: keys.remove(keys.list()[0].id), (SECOND_KEY,))
    history.change_keys(lambda keys: keys.rotate(keys=[SECOND_KEY]), (SECOND_KEY,))
    history.check("/file")


def snapshots(history):
    history.put("/file", 70_000)
    history.snapshot()
    history.put("/file", 500)
    history.put("/later", 500)
    history.compact()
    history.restore()
    history.check("/file")
    history.remove_snapshot()


def many_files(history):
    """Enough for a tree of blocks, under the smallest cache."""
    history.mkdir("/dir")
    for count in range(9):
        history.put(f"/dir/{count}", 100)
    history.reopen()
    history.rename("/dir/1", "/dir/2")
    history.unlink("/dir/3")
    history.pwrite("/dir/4", 300_000, 10)
    history.truncate("/dir/4", 50)
    history.check("/dir/5")
    history.compact()
    history.change_keys(lambda keys: keys.rotate(), (KEY,))


WORKLOADS = [init, create, overwrite, rename_over, checkpoint, cleaning, key_change, snapshots]


def check_recovery(place, allowed):
    state = observe(place)
    assert state in allowed
    if state is None:
        place.create().close()
        assert observe(place) == EMPTY
