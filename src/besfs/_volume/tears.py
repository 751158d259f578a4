"""Whether all that one commit added to the one before it is in the store."""

from collections.abc import Iterator

from .. import _monitor as monitor
from .._monitor.files.segments import try_fetch
from .._monitor.outcomes import Alarm
from .._monitor.primitives import unpack
from .._monitor.state import State
from .._monitor.storage.overlay import find_row
from .holdings import pages_in


def is_whole_since(state: State, before: State) -> bool:
    try:
        if state.index != before.index:
            end = monitor.inspect_twig(state, b"")
            while end:
                end = monitor.inspect_twig(state, end)
        return all(try_fetch(state, pointer, pointer) for pointer in _new_pages(state, before))
    except Alarm:
        return False


def _new_pages(state: State, before: State) -> Iterator[int]:
    with_pages = [
        segment for number, segment in before.segments.items() if before.usage.get(number)
    ]
    closed = set(before.segments.values()) - {before.root.record.segment, *sorted(with_pages)[-2:]}
    for number, segment in state.segments.items():
        is_old_number = before.segments.get(number) == segment
        for key, pointer in () if segment in closed else pages_in(state, number):
            if not (is_old_number and pointer in unpack(find_row(before, key))):
                yield pointer
