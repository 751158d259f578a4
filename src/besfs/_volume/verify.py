"""Reading a whole volume, on past any damage."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .. import _monitor as monitor
from .._errors import HostError, IntegrityError
from .._monitor.outcomes import Alarm
from .._monitor.segments import require_not_overtaken
from .._monitor.values import DIRECTORY, FILE, ROOT, RUNNING, Child, Flags
from .._reports import VerifyReport
from .discovery import Found, describe, load_aside
from .headers import read_header
from .listing import children_of
from .volume import Volume

_READ = Flags(True, *[False] * 9)
_STEP = 1 << 20


@contextmanager
def _reading_on(volume: Volume) -> Iterator[None]:
    state = volume.state
    with volume.lock:
        before = state.enforcing, state.salvaging
        try:
            state.enforcing, state.salvaging, volume.past_alarm = False, True, True
            yield
        finally:
            state.enforcing, state.salvaging = before
            volume.past_alarm = False


@contextmanager
def _opened(volume: Volume, node: int) -> Iterator[int]:
    fd = volume.call(monitor.open_node, node, _READ, 0)
    try:
        yield fd
    finally:
        volume.call(monitor.close, fd)


def _tree(volume: Volume) -> Iterator[tuple[bytes, Child]]:
    pending = [(b"", ROOT)]
    while pending:
        path, directory = pending.pop()
        with _opened(volume, directory) as fd:
            for child in children_of(volume, fd):
                yield path + b"/" + child.name, child
                if child.kind == DIRECTORY:
                    pending.append((path + b"/" + child.name, child.node))


def _read_through(volume: Volume, node: int, progress: Callable[[int], None]) -> None:
    with _opened(volume, node) as fd:
        offset = 0
        while True:
            try:
                offset = volume.query(monitor.find_data, fd, offset)
            except OSError as error:
                if error.errno == errno.ENXIO:
                    return
                raise
            end = volume.query(monitor.find_hole, fd, offset)
            for start in range(offset, end, _STEP):
                progress(len(volume.query(monitor.pread, fd, min(_STEP, end - start), start)))
            offset = end


def _spares_are_whole(volume: Volume) -> bool:
    """Reads again what opening needs, since a volume can stay open for a long time."""
    backing, root = volume.env.backing, volume.state.root
    _, header_is_whole = read_header(backing, root.volume, root.header)
    found = Found(root, volume.keyring.header, volume.env.volume_key)
    try:
        records_are_whole = not load_aside(backing, found).spare_damaged
    except Alarm:
        records_are_whole = False
    if not (header_is_whole and records_are_whole):
        volume.query(require_not_overtaken)
    if not records_are_whole:
        volume.state.spare_damaged = True  # so that a writer's next upkeep writes them afresh
    return header_is_whole and records_are_whole


def verify(volume: Volume, progress: Callable[[int], None]) -> VerifyReport:
    if volume.state.halt == RUNNING:
        volume.commit()
    files = size = 0
    faults: dict[int, type[Exception] | None] = {}
    damaged: list[bytes] = []
    unreadable: list[bytes] = []
    with _reading_on(volume):
        volume.query(lambda state: volume.env.backing.refresh())
        for path, child in _tree(volume):
            if child.kind == FILE and child.node not in faults:
                files += 1
                size += volume.query(monitor.stat, child.node).size
                try:
                    _read_through(volume, child.node, progress)
                    faults[child.node] = None
                except (IntegrityError, HostError) as error:
                    faults[child.node] = type(error)
            if fault := faults.get(child.node):
                (unreadable if fault is HostError else damaged).append(path)
        whole = _spares_are_whole(volume)
        unneeded = volume.query(lambda state: volume.unneeded(volume.env.backing.list()))
    rival = describe(unneeded.rival) if unneeded.rival else None
    return VerifyReport(
        files, size, _names(damaged), _names(unreadable), not whole, tuple(unneeded.strays), rival
    )


def _names(paths: list[bytes]) -> tuple[str, ...]:
    return tuple(os.fsdecode(path) for path in sorted(paths))
