"""Keeps the volume and the images of mapped files in step, as a kernel does its page cache.

A call that changes a file goes to the monitor first and is then shown in the image. A store
through a mapping goes the other way, as a write, before any call whose result depends on it.
"""

import errno
import os
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from time import time_ns

from .. import _monitor as monitor
from .._door import Door, Refusal, State
from .images import Image, platform_can_share
from .protocol import refuse

_LOAD_SIZE = 1 << 20


class StaleMapping(Exception):
    """A change could not be shown, so the program must not go on. The argument says why."""


def _next_data(state: State, fd: int, offset: int, size: int) -> int:
    try:
        return monitor.find_data(state, fd, offset)
    except Refusal:  # There are only zeros from here on.
        return size


@contextmanager
def _or_stale() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = f"a mapped file cannot be kept up to date in memory: {error.strerror}"
        raise StaleMapping(OSError(error.errno, reason)) from None


class Mappings:
    def __init__(self, volume: Door) -> None:
        self._call, self._query = volume.call, volume.query
        self._images: dict[int, Image] = {}
        self._kept = 0  # by the last `drop_unused`
        # For each node that may have been stored to, a descriptor of the monitor's to save by.
        self._writable: dict[int, int] = {}

    def close(self) -> None:
        for image in self._images.values():
            image.close()

    def lend(self, fd: int, for_storing: bool) -> int:
        """A descriptor of the kernel's that maps the file which the monitor has open as `fd`."""
        if not platform_can_share():
            raise refuse(errno.ENODEV)
        node = self._query(monitor.file_of, fd).node
        if node not in self._images:
            self._images[node] = self._load(fd, node)
        if for_storing and node not in self._writable:
            self._images[node].start_tracking()
            self._writable[node] = self._call(monitor.dup, fd)
        return self._images[node].lend(for_storing)

    def _load(self, fd: int, node: int) -> Image:
        """All of the file, since `mremap` can widen a mapping with no word to us."""
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if self._query(monitor.allocated, node) > memory // 3:
            raise refuse(errno.ENOMEM)
        image = Image()
        try:
            image.resize(self._query(monitor.stat, node).size)
            offset = 0
            while data := self._query(monitor.pread, fd, _LOAD_SIZE, offset):
                if data == bytes(len(data)):
                    offset = self._query(_next_data, fd, offset + len(data), image.size)
                else:
                    image.write(offset, data)
                    offset += len(data)
        except BaseException:
            image.close()
            raise
        return image

    def show_write(self, node: int, data: bytes, end: Callable[[], int]) -> None:
        if data and node in self._images:
            offset = end() - len(data)
            with _or_stale():
                self._images[node].write(offset, data)

    def show_zeros(self, node: int, offset: int, end: int) -> None:
        if node in self._images:
            with _or_stale():
                self._images[node].zero(offset, end)

    def show_size(self, node: int) -> None:
        if node in self._images:
            size = self._query(monitor.stat, node).size
            with _or_stale():
                self._images[node].resize(size)

    def with_stores(self, node: int, data: bytes, start: Callable[[], int]) -> bytes:
        """What the monitor has read, as the mappings have it."""
        return self._images[node].read(start(), len(data)) if node in self._writable else data

    def may_have_stores(self, node: int) -> bool:
        return node in self._writable

    def blocks(self, node: int) -> int:
        """Stores that are not yet saved take room too, or `tar` would take them for holes."""
        return self._images[node].allocated() if node in self._writable else 0

    def save(self, node: int) -> None:
        """Writes the stores to the volume. Those that it refuses stay to be saved."""
        if node not in self._writable:
            return
        image, fd = self._images[node], self._writable[node]
        last = not image.has_writers()  # asked first, so that no store can come after the search
        appends = self._query(monitor.file_of, fd).flags.append
        self._call(monitor.set_append, fd, False)
        try:
            for offset, data in image.stores():
                self._call(monitor.pwrite, fd, data, offset, time_ns())
        finally:
            self._call(monitor.set_append, fd, appends)
        if last:
            self._stop_saving(node)

    def _stop_saving(self, node: int) -> None:
        self._images[node].stop_tracking()
        self._call(monitor.close, self._writable.pop(node))

    def save_if_unmapped(self, node: int) -> None:
        if node in self._writable and not self._images[node].has_writers():
            self.save(node)

    def save_all(self) -> None:
        for node in list(self._writable):
            self.save(node)

    def is_crowded(self) -> bool:
        """Each image takes a descriptor, so they must not pile up between two looks."""
        return len(self._images) > 2 * self._kept + 64

    def drop_unused(self, open_nodes: Container[int]) -> None:
        """An open file keeps its image, since it may be mapped a piece at a time."""
        for node, image in list(self._images.items()):
            if node in open_nodes or image.is_lent():
                continue
            if node in self._writable and self._query(monitor.stat, node).nlink == 0:
                self._stop_saving(node)  # Nobody can reach it again.
            with suppress(OSError):  # The stores stay to be saved, and `save_all` reports it.
                self.save(node)
            if node not in self._writable:
                self._images.pop(node).close()
        self._kept = len(self._images)
