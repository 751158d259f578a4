"""Sealed pages go into segments and come back.

No position is sealed twice: the tail is taken out of the state before anything is
sealed, and put back, further on, only once the host has accepted the bytes.
"""

from ..outcomes import BAD_PAGE, Alarm, Halted, NoRoom
from ..primitives import pack
from ..state import State
from ..values import (
    ALARMED,
    LENGTHS,
    NO_TAIL,
    NUMBERS,
    OFFSETS,
    OVERTAKEN,
    PAGE,
    PER_SEGMENT,
    SEALED_PAGE,
    TAG,
    Tail,
)
from .recall import keep_run, recall_run


def page_count(size: int) -> int:
    return (size + PAGE - 1) // PAGE


def sealed_size(size: int) -> int:
    return size + (size + PAGE - 1) // PAGE * TAG


def segment_number(pointer: int) -> int:
    return pointer // PER_SEGMENT


def end_segment(s: State) -> None:
    if s.tail.number != 0:
        s.env.finish(s.tail.segment)
        s.tail = NO_TAIL


def switch_tails(s: State) -> None:
    tail = s.tail
    s.tail = s.other_tail
    s.other_tail = tail


def take_tail(s: State, size: int) -> Tail:
    """A position with room for `size` bytes. It is burnt unless `append_at` succeeds."""
    tail = s.tail
    if tail.number != 0 and tail.offset + size <= s.limits.segment:
        s.tail = NO_TAIL
        return tail
    end_segment(s)
    for number in range(1, min(len(s.segments) + 2, NUMBERS)):
        if number not in s.segments:
            segment = s.env.fresh_id()
            s.segments[number] = segment
            s.new_segments[number] = segment
            return Tail(number, segment, 0)
    raise NoRoom()


def append_at(s: State, tail: Tail, sealed: bytes) -> None:
    s.env.append(tail.segment, tail.offset, sealed)
    s.unsynced[tail.segment] = True
    s.tail = Tail(tail.number, tail.segment, tail.offset + len(sealed))


def pointers_to(number: int, offset: int, size: int) -> bytes:
    """The packed pointers to the pages of a text of `size` bytes sealed at `offset`."""
    start = (number * OFFSETS + offset) * LENGTHS
    step = SEALED_PAGE * LENGTHS
    full = (size - 1) // PAGE
    last = start + full * step + size - full * PAGE + TAG
    if full == 0:
        return pack((last,))
    return pack(tuple([start + page * step + SEALED_PAGE for page in range(full)]) + (last,))


def append_batch(s: State, texts: tuple[bytes, ...], size: int) -> tuple[bytes, ...]:
    """Stores texts whose sealed sizes add up to `size`, and gives the pointers of each."""
    tail = take_tail(s, size)
    append_at(s, tail, s.env.seal_pages(tail.segment, tail.offset, texts))
    pointers: list[bytes] = []
    offset = tail.offset
    for text in texts:
        pointers.append(pointers_to(tail.number, offset, len(text)))
        offset += sealed_size(len(text))
    return tuple(pointers)


def append_texts(s: State, texts: tuple[bytes, ...]) -> tuple[bytes, ...]:
    """Stores texts of at most a chunk each, in batches, and gives the pointers of each."""
    pointers: tuple[bytes, ...] = ()
    start = 0
    size = 0
    for position in range(len(texts)):
        size += sealed_size(len(texts[position]))
        if size >= s.limits.batch or position + 1 == len(texts):
            pointers += append_batch(s, texts[start : position + 1], size)
            start = position + 1
            size = 0
    return pointers


def adjacent(pointer: int, following: int) -> bool:
    """Whether `pointer` is to a full page that `following`'s lies right behind."""
    return (
        pointer % LENGTHS == SEALED_PAGE
        and following // LENGTHS == pointer // LENGTHS + SEALED_PAGE
        and segment_number(following) == segment_number(pointer)
    )


def fetch_from_host(s: State, segment: bytes, offset: int, size: int) -> bytes:
    sealed = s.env.read(segment, offset, size)
    if len(sealed) != size:
        require_not_overtaken(s)
        return b""
    text = s.env.unseal_pages(segment, offset, sealed)
    if len(text) > 0:
        keep_run(s, segment, offset, text)
    return text


def try_fetch(s: State, first: int, last: int) -> bytes:
    """The adjacent pages from pointer `first` to `last`, or nothing if any is damaged."""
    segment = s.segments[first // PER_SEGMENT]
    place = first // LENGTHS
    offset = place % OFFSETS
    size = last // LENGTHS - place + last % LENGTHS
    length = size - (size + SEALED_PAGE - 1) // SEALED_PAGE * TAG
    text = recall_run(s, segment, offset, length, first)
    if len(text) == length:
        return text
    return fetch_from_host(s, segment, offset, size)


def fetch(s: State, first: int, last: int) -> bytes:
    text = try_fetch(s, first, last)
    if len(text) == 0:
        raise_alarm(s, BAD_PAGE, s.segments[segment_number(first)])
    return text


def require_not_overtaken(s: State) -> None:
    """Missing bytes are no lie if another writer has moved the anchor and cleaned up."""
    current = s.env.read_anchor()
    if current != s.anchored and current != s.wanted:
        s.halt = OVERTAKEN
        raise Halted(OVERTAKEN)


def raise_alarm(s: State, subject: int, segment: bytes) -> None:
    if not s.salvaging:
        s.halt = ALARMED
    raise Alarm(subject, segment)
