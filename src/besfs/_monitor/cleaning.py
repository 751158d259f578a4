"""Moving live pages out of segments, so that a checkpoint can let those segments go.

Nothing here deletes. Which segments are worth emptying is the volume's choice, and no
choice can change what a file holds.
"""

from .content import run_end
from .pages import flush, store
from .primitives import unpack
from .segments import end_segment, fetch, segment_number, try_fetch
from .state import State
from .values import CHUNK, LENGTHS, Run


def survey(s: State) -> None:
    """Sets `usage`. A segment has a key there exactly if some pointer leads into it."""
    s.usage = {}
    for node in sorted(s.maps):
        for chunk in sorted(s.maps[node]):
            for pointer in unpack(s.maps[node][chunk]):
                if pointer != 0:
                    number = segment_number(pointer)
                    s.usage[number] = s.usage.get(number, 0) + pointer % LENGTHS


def fetch_chunk(s: State, node: int, chunk: int, strict: bool) -> tuple[Run, ...]:
    """The chunk's pages that lie in the segments being emptied."""
    pointers = unpack(s.maps[node].get(chunk, b""))
    runs: list[Run] = []
    done = 0
    for start in range(len(pointers)):
        if start >= done and pointers[start] != 0 and segment_number(pointers[start]) in s.victims:
            done = run_end(s, node, chunk * CHUNK, pointers, start)
            if strict:
                data = fetch(s, pointers[start], pointers[done - 1])
            else:
                data = try_fetch(s, pointers[start], pointers[done - 1])
            if len(data) > 0:
                runs.append(Run(node, chunk * CHUNK + start, data))
    return tuple(runs)


def evacuate(s: State, victims: tuple[int, ...], strict: bool) -> None:
    """Seals afresh the live pages of the segments with these numbers.

    A damaged page is an alarm if `strict`. Otherwise it stays where it is, for its
    reader to find, so that one damaged file does not stop work on the others.
    """
    s.victims = {}
    for number in victims:
        s.victims[number] = True
    if s.tail.number in s.victims:
        end_segment(s)
    flush(s)
    runs: tuple[Run, ...] = ()
    size = 0
    for node in sorted(s.maps):
        for chunk in sorted(s.maps[node]):
            for run in fetch_chunk(s, node, chunk, strict):
                runs += (run,)
                size += len(run.data)
            if size >= s.limits.batch or len(runs) >= s.limits.dirty:
                store(s, runs)
                runs = ()
                size = 0
    store(s, runs)
