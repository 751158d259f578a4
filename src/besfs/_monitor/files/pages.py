"""Which bytes each page of a file has.

A page is its dirty bytes if it has any, else what its pointer names, else a hole, and
in each case zeros fill it up. Pointers change only after the host has accepted every
page of the change, so a failed store changes no page.
"""

from ..primitives import pad, unpack, weight, words_of
from ..state import State
from ..values import ALL, CHUNK, LENGTHS, PAGE, PER_SEGMENT, POINTER, Run
from .rows import chunks_within
from .segments import append_texts, page_count, sealed_size


def chunk_of(s: State, node: int, chunk: int) -> bytes:
    return s.maps[node].get(chunk, b"")


def put_chunk(s: State, node: int, chunk: int, packed: bytes) -> None:
    if chunk > 0:
        if (len(packed) > 0) != (chunk in s.maps[node]):
            s.further_chunks[node] = s.further_chunks.get(node, 0) + (1 if len(packed) > 0 else -1)
    if len(packed) > 0:
        s.maps[node][chunk] = packed
    elif chunk in s.maps[node]:
        del s.maps[node][chunk]
    s.changed_chunks[(node, chunk)] = packed


def pointer_of(s: State, node: int, page: int) -> int:
    start = page % CHUNK * POINTER
    found = unpack(s.maps[node].get(page // CHUNK, b"")[start : start + POINTER])
    return found[0] if len(found) > 0 else 0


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
    if node in s.dirty and page in s.dirty[node]:
        s.dirty_pages -= 1
        del s.dirty[node][page]
        if len(s.dirty[node]) == 0:
            del s.dirty[node]


def count_usage(s: State, number: int, size: int) -> None:
    used = s.usage.get(number, 0) + size
    s.usage[number] = used
    s.changed_usage[number] = used
    s.live += size


def count_out(s: State, packed: bytes) -> None:
    number = 0
    size = 0
    for pointer in words_of(packed):
        if pointer != 0 and pointer // PER_SEGMENT != number:
            if size > 0:
                count_usage(s, number, -size)
            number = pointer // PER_SEGMENT
            size = 0
        size += pointer % LENGTHS
    if size > 0:
        count_usage(s, number, -size)


def note_placement(s: State, number: int, node: int, chunk: int, is_there: bool) -> None:
    if number not in s.placed:
        s.placed[number] = {}
    s.placed[number][(node, chunk)] = is_there


def publish(s: State, run: Run, pointers: bytes) -> None:
    chunk = run.first // CHUNK
    start = run.first % CHUNK * POINTER
    stop = start + len(pointers)
    old = s.maps[run.node].get(chunk, b"")
    put_chunk(s, run.node, chunk, pad(old[:start], start) + pointers + old[stop:])
    for first in words_of(pointers[:POINTER]):  # They all lead into one segment.
        number = first // PER_SEGMENT
        note_placement(s, number, run.node, chunk, True)
        count_usage(s, number, weight(pointers))
    if start < len(old):
        count_out(s, old[start:stop])
    if run.node in s.dirty:
        for page in range(run.first, run.first + len(pointers) // POINTER):
            forget_dirty(s, run.node, page)


def publish_all(s: State, runs: tuple[Run, ...], pointers: tuple[bytes, ...]) -> None:
    for position in range(len(runs)):
        publish(s, runs[position], pointers[position])


def store(s: State, runs: tuple[Run, ...]) -> None:
    """Makes each run the content of its pages."""
    publish_all(s, runs, append_texts(s, tuple([run.data for run in runs])))


def joined_slice(before: bytes, data: bytes, after: bytes, start: int, stop: int) -> bytes:
    """`(before + data + after)[start:stop]`, without a copy of the whole."""
    skip = len(before)
    middle = data[max(start - skip, 0) : max(stop - skip, 0)]
    skip += len(data)
    return before[start:stop] + middle + after[max(start - skip, 0) : max(stop - skip, 0)]


def store_joined(s: State, node: int, first: int, before: bytes, data: bytes, after: bytes) -> None:
    """As `store`, for the pages that the three fill. Only one batch is cut out at a time."""
    end = (first + page_count(len(before) + len(data) + len(after)) - 1) // CHUNK + 1
    runs = tuple([Run(node, max(first, i * CHUNK), b"") for i in range(first // CHUNK, end)])
    pointers: list[bytes] = []
    texts: tuple[bytes, ...] = ()
    size = 0
    for chunk in range(first // CHUNK, end):
        start = (max(first, chunk * CHUNK) - first) * PAGE
        text = joined_slice(before, data, after, start, ((chunk + 1) * CHUNK - first) * PAGE)
        texts += (text,)
        size += sealed_size(len(text))
        if size >= s.limits.batch or chunk + 1 == end:
            for packed in append_texts(s, texts):
                pointers.append(packed)
            texts = ()
            size = 0
    publish_all(s, runs, tuple(pointers))


def dirty_runs(s: State, node: int) -> tuple[Run, ...]:
    """As few as the file's dirty pages allow."""
    runs: list[Run] = []
    texts: tuple[bytes, ...] = ()
    first = 0
    end = 0  # the position in the file at which `texts` end
    for page in sorted(s.dirty[node]):
        if len(texts) == 0 or end != page * PAGE or page % CHUNK == 0:
            if len(texts) > 0:
                runs.append(Run(node, first, b"".join(texts)))
            texts = ()
            first = page
        text = s.dirty[node][page]
        texts += (text,)
        end = page * PAGE + len(text)
    if len(texts) > 0:
        runs.append(Run(node, first, b"".join(texts)))
    return tuple(runs)


def flush(s: State) -> None:
    runs: list[Run] = []
    for node in sorted(s.dirty):
        runs.extend(dirty_runs(s, node))
    store(s, tuple(runs))


def bound_dirty(s: State) -> None:
    if s.dirty_pages >= s.limits.dirty:
        flush(s)


def cut_chunk(s: State, node: int, chunk: int, start: int, stop: int) -> None:
    """Makes holes of a chunk's pages `start` to `stop`. A chunk of holes is not kept."""
    old = chunk_of(s, node, chunk)
    if start < stop and start * POINTER < len(old):
        new = old[: start * POINTER]
        if stop * POINTER < len(old):
            new = pad(new, stop * POINTER) + old[stop * POINTER :]
        put_chunk(s, node, chunk, b"" if new == pad(b"", len(new)) else new)
        count_out(s, old[start * POINTER : stop * POINTER])


def cut_dirty(s: State, node: int, first: int, end: int) -> None:
    if node in s.dirty:
        for page in sorted(s.dirty[node]):
            if first <= page and (end == ALL or page < end):
                forget_dirty(s, node, page)


def cut_pages(s: State, node: int, first: int, end: int) -> None:
    """Makes holes of pages `first` to `end`, or of ALL from `first` on."""
    past = ALL if end == ALL else (end - 1) // CHUNK + 1
    for chunk in chunks_within(s, node, first // CHUNK, past):
        stop = CHUNK if end == ALL else end - chunk * CHUNK
        cut_chunk(s, node, chunk, max(first - chunk * CHUNK, 0), stop)
    cut_dirty(s, node, first, end)
