"""Which bytes each page of a file has.

A page is its dirty bytes if it has any, else what its pointer names, else a hole, and
in each case zeros fill it up. Pointers change only after the host has accepted every
page of the change, so a failed store changes no page.
"""

from .primitives import pad, unpack, weight
from .segments import append_texts, page_count
from .state import State
from .values import CHUNK, POINTER, Run


def put_chunk(s: State, node: int, chunk: int, packed: bytes) -> None:
    if len(packed) > 0:
        s.maps[node][chunk] = packed
    elif chunk in s.maps[node]:
        del s.maps[node][chunk]
    s.changed_chunks[(node, chunk)] = packed


def pointers_of(s: State, node: int, first: int, end: int) -> tuple[int, ...]:
    """The pointers of pages `first` to `end`, with 0 for a hole."""
    pointers: tuple[int, ...] = ()
    for chunk in range(first // CHUNK, (end - 1) // CHUNK + 1):
        start = max(first - chunk * CHUNK, 0) * POINTER
        stop = min(end - chunk * CHUNK, CHUNK) * POINTER
        pointers += unpack(pad(s.maps[node].get(chunk, b"")[start:stop], stop - start))
    return pointers


def is_dirty(s: State, node: int, page: int) -> bool:
    return node in s.dirty and page in s.dirty[node]


def put_dirty(s: State, node: int, page: int, data: bytes) -> None:
    if node not in s.dirty:
        s.dirty[node] = {}
    if page not in s.dirty[node]:
        s.dirty_pages += 1
    s.dirty[node][page] = data


def forget_dirty(s: State, node: int, page: int) -> None:
    if is_dirty(s, node, page):
        s.dirty_pages -= 1
        del s.dirty[node][page]
        if len(s.dirty[node]) == 0:
            del s.dirty[node]


def publish(s: State, run: Run, pointers: bytes) -> None:
    chunk = run.first // CHUNK
    start = run.first % CHUNK * POINTER
    stop = start + len(pointers)
    old = s.maps[run.node].get(chunk, b"")
    put_chunk(s, run.node, chunk, pad(old[:start], start) + pointers + old[stop:])
    s.live += weight(pointers) - weight(old[start:stop])
    if run.node in s.dirty:
        for page in range(run.first, run.first + page_count(len(run.data))):
            forget_dirty(s, run.node, page)


def store(s: State, runs: tuple[Run, ...]) -> None:
    """Makes each run the content of its pages."""
    pointers = append_texts(s, tuple([run.data for run in runs]))
    for position in range(len(runs)):
        publish(s, runs[position], pointers[position])


def flush(s: State) -> None:
    runs: list[Run] = []
    for node in sorted(s.dirty):
        for page in sorted(s.dirty[node]):
            runs.append(Run(node, page, s.dirty[node][page]))
    store(s, tuple(runs))


def bound_dirty(s: State) -> None:
    if s.dirty_pages >= s.limits.dirty:
        flush(s)


def cut_pages(s: State, node: int, keep: int) -> None:
    """Makes every page from `keep` on a hole."""
    for chunk in sorted(s.maps[node]):
        old = s.maps[node][chunk]
        stop = max(keep - chunk * CHUNK, 0) * POINTER
        if stop < len(old):
            put_chunk(s, node, chunk, old[:stop])
            s.live -= weight(old[stop:])
    if node in s.dirty:
        for page in sorted(s.dirty[node]):
            if page >= keep:
                forget_dirty(s, node, page)
