"""A file as a sequence of bytes, on top of its pages.

Bytes past a file's size are always zero, so growing a file touches no page. Whatever
can fail happens before the first visible change.
"""

from errno import EFBIG

from msgspec.structs import replace

from .nodes import put_node, require_room, stat
from .outcomes import Refusal
from .pages import bound_dirty, cut_pages, is_dirty, pointers_of, put_dirty, store
from .primitives import pad
from .segments import adjacent, fetch, page_count
from .state import State
from .values import CHUNK, GROUP_EXECUTE, MAX_SIZE, PAGE, SETGID, SETUID, Run


def run_end(s: State, node: int, first: int, pointers: tuple[int, ...], start: int) -> int:
    """Where the pages end that one host call can fetch together with `pointers[start]`."""
    for end in range(start + 1, len(pointers)):
        if not adjacent(pointers[end - 1], pointers[end]) or is_dirty(s, node, first + end):
            return end
    return len(pointers)


def read_bytes(s: State, node: int, offset: int, size: int) -> bytes:
    if size <= 0:
        return b""
    first = offset // PAGE
    pointers = pointers_of(s, node, first, page_count(offset + size))
    pieces: list[bytes] = []
    done = 0
    for start in range(len(pointers)):
        if start == done:
            done = start + 1
            piece = b""
            if is_dirty(s, node, first + start):
                piece = s.dirty[node][first + start]
            elif pointers[start] != 0:
                done = run_end(s, node, first, pointers, start)
                piece = fetch(s, pointers[start], pointers[done - 1])
            pieces.append(pad(piece, (done - start) * PAGE))
    return b"".join(pieces)[offset % PAGE : offset % PAGE + size]


def runs_of(node: int, first: int, data: bytes) -> tuple[Run, ...]:
    runs: list[Run] = []
    for chunk in range(first // CHUNK, (first + page_count(len(data)) - 1) // CHUNK + 1):
        start = max(first, chunk * CHUNK)
        stop = (chunk + 1) * CHUNK
        runs.append(Run(node, start, data[(start - first) * PAGE : (stop - first) * PAGE]))
    return tuple(runs)


def without_privileges(mode: int) -> int:
    return mode & ~(SETUID | SETGID if mode & GROUP_EXECUTE != 0 else SETUID)


def mark_modified(s: State, node: int, size: int, now: int) -> None:
    old = s.nodes[node]
    mode = without_privileges(old.mode) if s.enforcing else old.mode
    put_node(s, node, replace(old, size=size, mode=mode, mtime=now, ctime=now))


def write_bytes(s: State, node: int, offset: int, data: bytes, now: int) -> None:
    if len(data) == 0:
        return
    end = offset + len(data)
    if end > MAX_SIZE:
        raise Refusal(EFBIG)
    require_room(s)
    size = max(s.nodes[node].size, end)
    first = offset // PAGE
    before = read_bytes(s, node, first * PAGE, offset % PAGE)
    after = read_bytes(s, node, end, min(size, page_count(end) * PAGE) - end)
    whole = before + data + after
    if len(whole) >= s.limits.direct:
        store(s, runs_of(node, first, whole))
    else:
        bound_dirty(s)
        for page in range(page_count(len(whole))):
            put_dirty(s, node, first + page, whole[page * PAGE : (page + 1) * PAGE])
    mark_modified(s, node, size, now)


def resize_file(s: State, node: int, size: int, now: int) -> None:
    if size > MAX_SIZE:
        raise Refusal(EFBIG)
    if size < s.nodes[node].size:
        last = read_bytes(s, node, size // PAGE * PAGE, size % PAGE)
        if len(last) > 0:
            bound_dirty(s)
        cut_pages(s, node, size // PAGE)
        if len(last) > 0:
            put_dirty(s, node, size // PAGE, last)
    if node in s.core_handles:
        handle = s.core_handles[node]
        s.core_handles[node] = replace(handle, cursor=min(handle.cursor, size))
    mark_modified(s, node, size, now)


def occupied_chunks(s: State, node: int) -> tuple[int, ...]:
    """The chunks of a file outside which it has only zeros, in order, perhaps repeated."""
    if node not in s.maps:
        return ()
    chunks = tuple(sorted(s.maps[node]))
    if node in s.dirty:
        chunks += tuple([page // CHUNK for page in sorted(s.dirty[node])])
    return tuple(sorted(chunks))


def allocated(s: State, node: int) -> int:
    """Roughly the bytes that a node takes in the store, for `st_blocks`."""
    size = stat(s, node).size
    if node not in s.maps:
        return 0
    pages = len(s.maps[node]) * CHUNK + (len(s.dirty[node]) if node in s.dirty else 0)
    return min(size, pages * PAGE)
