"""A file as a sequence of bytes, on top of its pages.

Bytes past a file's size are always zero, so growing a file touches no page. Whatever
can fail happens before the first visible change.
"""

from errno import EFBIG
from typing import Final

from msgspec.structs import replace

from ..outcomes import Refusal
from ..primitives import pad
from ..state import State
from ..values import (
    CHUNK,
    GROUP_EXECUTE,
    LENGTHS,
    MAX_SIZE,
    OFFSETS,
    PAGE,
    SEALED_PAGE,
    SETGID,
    SETUID,
)
from .needs import need_bytes, need_chunk, need_span
from .nodes import put_node, require_room, stat
from .pages import (
    bound_dirty,
    cut_pages,
    is_dirty,
    pointer_of,
    pointers_of,
    put_dirty,
    store_joined,
)
from .rows import chunk_count, next_stored
from .segments import adjacent, fetch, page_count, segment_number

READ_PIECE: Final = 1 << 24  # no run of adjacent pages is longer
NEXT_PAGE: Final = SEALED_PAGE * LENGTHS  # from the pointer of a full page to that of the next


def run_end(s: State, node: int, first: int, pointers: tuple[int, ...], start: int) -> int:
    """Where the pages end that one host call can fetch together with `pointers[start]`."""
    expected = pointers[start]
    if expected % LENGTHS != SEALED_PAGE:
        return start + 1
    past_segment = (segment_number(expected) + 1) * OFFSETS * LENGTHS
    has_dirty = node in s.dirty
    for end in range(start + 1, len(pointers)):
        expected += NEXT_PAGE
        if expected >= past_segment or (has_dirty and is_dirty(s, node, first + end)):
            return end
        if pointers[end] != expected:  # A short page can still be the run's last.
            return end + 1 if adjacent(pointers[end - 1], pointers[end]) else end
    return len(pointers)


def read_page(s: State, node: int, page: int) -> bytes:
    """Without the zeros that fill it up."""
    if node in s.dirty and page in s.dirty[node]:
        return s.dirty[node][page]
    pointer = pointer_of(s, node, page)
    if pointer == 0:
        return b""
    return fetch(s, pointer, pointer)


def read_piece(s: State, node: int, offset: int, size: int) -> bytes:
    if size <= 0:
        return b""
    first = offset // PAGE
    stop = offset % PAGE + size
    if stop <= PAGE:
        return pad(read_page(s, node, first)[offset % PAGE : stop], size)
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
    return b"".join(pieces)[offset % PAGE : stop]


def read_bytes(s: State, node: int, offset: int, size: int) -> bytes:
    if node in s.known_chunks and size > 0:
        need_bytes(s, node, offset, offset + size)
    if size <= READ_PIECE:
        return read_piece(s, node, offset, size)
    pieces: list[bytes] = []
    for number in range((size + READ_PIECE - 1) // READ_PIECE):
        done = number * READ_PIECE
        pieces.append(read_piece(s, node, offset + done, min(size - done, READ_PIECE)))
    return b"".join(pieces)


def without_privileges(mode: int) -> int:
    return mode & ~(SETUID | SETGID if mode & GROUP_EXECUTE != 0 else SETUID)


def mark_modified(s: State, node: int, size: int, now: int) -> None:
    old = s.nodes[node]
    mode = without_privileges(old.mode) if s.enforcing else old.mode
    put_node(s, node, replace(old, size=size, mode=mode, mtime=now, ctime=now))


def write_within_page(s: State, node: int, offset: int, data: bytes, size: int) -> None:
    """`size` is the file's afterwards. A page that is replaced whole is not read."""
    skip = offset % PAGE
    old = b""
    if skip > 0 or (len(data) < PAGE and offset + len(data) < size):
        old = read_page(s, node, offset // PAGE)
    text = pad(old[:skip], skip) + data + old[skip + len(data) :]
    bound_dirty(s)
    put_dirty(s, node, offset // PAGE, text)


def write_bytes(s: State, node: int, offset: int, data: bytes, now: int) -> None:
    if len(data) == 0:
        return
    end = offset + len(data)
    if end > MAX_SIZE:
        raise Refusal(EFBIG)
    require_room(s)
    if node in s.known_chunks:
        need_bytes(s, node, offset, end)
    size = max(s.nodes[node].size, end)
    if offset % PAGE + len(data) <= PAGE:
        write_within_page(s, node, offset, data, size)
        mark_modified(s, node, size, now)
        return
    first = offset // PAGE
    before = read_piece(s, node, first * PAGE, offset % PAGE)
    after = read_piece(s, node, end, min(size, page_count(end) * PAGE) - end)
    if len(before) + len(data) + len(after) >= s.limits.direct:
        store_joined(s, node, first, before, data, after)
    else:
        whole = before + data + after
        bound_dirty(s)
        for page in range(page_count(len(whole))):
            put_dirty(s, node, first + page, whole[page * PAGE : (page + 1) * PAGE])
    mark_modified(s, node, size, now)


def zero_bytes(s: State, node: int, offset: int, end: int) -> None:
    """Cuts every page that the range touches, and puts back what lay outside it."""
    size = s.nodes[node].size
    end = min(end, size)
    if end <= offset:
        return
    need_chunk(s, node, offset // (CHUNK * PAGE))
    need_chunk(s, node, end // (CHUNK * PAGE))
    need_span(s, node, offset // (CHUNK * PAGE), (end - 1) // (CHUNK * PAGE) + 1)
    first = offset // PAGE
    before = read_piece(s, node, first * PAGE, offset % PAGE)
    after = read_piece(s, node, end, min(size, page_count(end) * PAGE) - end)
    if len(before) + len(after) > 0:
        bound_dirty(s)
    cut_pages(s, node, first, page_count(end))
    last = end // PAGE
    if len(after) > 0:
        put_dirty(s, node, last, pad(before if last == first else b"", end % PAGE) + after)
    if len(before) > 0 and (last != first or len(after) == 0):
        put_dirty(s, node, first, before)


def resize_file(s: State, node: int, size: int, now: int) -> None:
    if size > MAX_SIZE:
        raise Refusal(EFBIG)
    zero_bytes(s, node, size, s.nodes[node].size)
    if node in s.core_handles:
        handle = s.core_handles[node]
        s.core_handles[node] = replace(handle, cursor=min(handle.cursor, size))
    mark_modified(s, node, size, now)


def clear_file(s: State, node: int, offset: int, end: int, size: int, now: int) -> None:
    """Zeroes a range, and grows the file to `size` if it is shorter."""
    size = max(s.nodes[node].size, size)
    zero_bytes(s, node, offset, end)
    mark_modified(s, node, size, now)


def next_occupied(s: State, node: int, chunk: int, end: int) -> int:
    """The first chunk from `chunk` to `end` with a stored or a dirty page, or `end`."""
    if node in s.maps:
        end = next_stored(s, node, chunk, end)
    if node in s.dirty:
        for page in sorted(s.dirty[node]):
            if page // CHUNK >= chunk:
                end = min(end, page // CHUNK)
    return end


def is_hole(s: State, node: int, chunk: int) -> bool:
    need_span(s, node, chunk, chunk + 1)
    if node in s.maps and chunk in s.maps[node]:
        return False
    return next_occupied(s, node, chunk, chunk + 1) > chunk


def held_pages(s: State, node: int) -> int:
    """About as many as are stored or dirty."""
    if node not in s.maps:
        return 0
    return chunk_count(s, node) * CHUNK + (len(s.dirty[node]) if node in s.dirty else 0)


def allocated(s: State, node: int) -> int:
    """Roughly the bytes that a node takes in the store, for `st_blocks`."""
    return min(stat(s, node).size, held_pages(s, node) * PAGE)
