"""Reading a whole volume, on past any damage."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .. import _monitor as monitor
from .._errors import HostError, IntegrityError
from .._monitor.files.segments import require_not_overtaken
from .._monitor.outcomes import Alarm
from .._monitor.state import State
from .._monitor.values import DIRECTORY, FILE, ROOT, RUNNING, Child, Flags
from .._reports import VerifyReport
from .discovery import Found, describe, load_aside
from .headers import read_header
from .holdings import check_blocks, check_pages, pointers_in
from .listing import children_of
from .volume import Volume

_READ = Flags(True, *[False] * 9)
_STEP = 1 << 20
_Faults = tuple[list[bytes], list[bytes]]  # the paths that are damaged, and those refused


@contextmanager
def _reading_on(volume: Volume) -> Iterator[None]:
    state = volume.state
    with volume.alone():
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
        volume.defer(monitor.close, fd)


def _walk(volume: Volume, faults: _Faults) -> Iterator[tuple[bytes, Child]]:
    """Depth first, so that it holds one batch of each directory on the way."""

    def entries(path: bytes, directory: int) -> Iterator[tuple[bytes, Child]]:
        try:
            with _opened(volume, directory) as fd:
                for child in children_of(volume, fd):
                    yield path + b"/" + child.name, child
        except (IntegrityError, HostError) as error:
            faults[type(error) is HostError].append(path or b"/")

    way = [entries(b"", ROOT)]
    while way:
        if (found := next(way[-1], None)) is None:
            way.pop()
        elif found[1].kind == DIRECTORY:
            way.append(entries(found[0], found[1].node))
        else:
            yield found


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
    header_is_whole = volume.is_snapshot or read_header(backing, root.volume, root.header)[1]
    found = Found(root, volume.keyring.header, volume.env.volume_key)
    try:
        aside = load_aside(backing, found)
        end = monitor.inspect_twig(aside, b"")
        while end:
            end = monitor.inspect_twig(aside, end)
        worn = set(aside.worn)
    except Alarm as alarm:
        worn = {alarm.args[1]}
    if worn or not header_is_whole:
        volume.query(require_not_overtaken)
    volume.upkeep.worn |= worn
    return header_is_whole and not worn


def _damaged_snapshots(volume: Volume) -> Iterator[str]:
    """What several share is read once."""
    backing, state = volume.env.backing, volume.state
    verdicts: dict[tuple[bytes, int], bool] = {}

    def is_whole(kept: State, number: int) -> bool:
        pointers = pointers_in(kept, number)
        key = kept.segments[number], hash(tuple(pointers))
        if key not in verdicts:
            verdicts[key] = False
            check_pages(kept, pointers)
            verdicts[key] = True
        return verdicts[key]

    for bookmark in () if volume.is_snapshot else state.bookmarks:
        found = Found(bookmark.root, volume.keyring.header, volume.env.volume_key)
        try:
            kept = load_aside(backing, found)
            check_blocks(kept, kept.block_bytes)
            if all(is_whole(kept, number) for number in kept.segments):
                continue
        except Alarm:
            volume.query(require_not_overtaken)  # A writer may have removed it.
        yield os.fsdecode(bookmark.name)


def verify(volume: Volume, progress: Callable[[int], None]) -> VerifyReport:
    if volume.state.halt == RUNNING:
        volume.commit()
    files = size = 0
    faults: _Faults = [], []
    linked: dict[int, bool | None] = {}  # files with several names: whether the host refused
    with _reading_on(volume):
        volume.query(lambda state: volume.env.backing.refresh())
        for path, child in _walk(volume, faults):
            refused = linked.get(child.node)
            if child.node not in linked:
                files += 1
                links = 1
                try:
                    value = volume.query(monitor.stat, child.node)
                    links = value.nlink
                    if child.kind == FILE:
                        size += value.size
                        _read_through(volume, child.node, progress)
                except (IntegrityError, HostError) as error:
                    refused = type(error) is HostError
                if links > 1:
                    linked[child.node] = refused
            if refused is not None:
                faults[refused].append(path)
        whole = _spares_are_whole(volume)
        snapshots = tuple(_damaged_snapshots(volume))
        unneeded = volume.query(lambda state: volume.unneeded(volume.env.backing.list()))
    rival = describe(unneeded.rival) if unneeded.rival else None
    damaged, unreadable = map(_names, faults)
    strays = tuple(unneeded.strays)
    return VerifyReport(files, size, damaged, unreadable, not whole, strays, rival, snapshots)


def _names(paths: list[bytes]) -> tuple[str, ...]:
    return tuple(os.fsdecode(path) for path in sorted(paths))
