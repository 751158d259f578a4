"""Python's side of proof/Instances/Platform.v: the same codecs and cipher, and the same events."""

import struct
from typing import NamedTuple, get_args, get_origin

from msgspec import Struct

from besfs._monitor import outcomes, primitives
from besfs._monitor.values import PAGE, PAGE_MESSAGE, SEALED_PAGE, TAG, Region
from proof.translator.gallina import fields, is_tuple


def emit(value):
    if value is None:
        return []
    if isinstance(value, int):
        return [int(value)]
    if isinstance(value, bytes):
        return [len(value), *value]
    if isinstance(value, Struct):
        return emit_each(getattr(value, name) for name in fields(type(value)))
    if isinstance(value, dict):
        rows = [(*(k if type(k) is tuple else [k]), value[k]) for k in sorted(value)]
        return [len(rows), *emit_each(part for row in rows for part in row)]
    return [len(value), *emit_each(value)]


def emit_each(values):
    numbers = []
    for value in values:
        numbers += emit(value)
    return numbers


def parse(kind, numbers):
    if kind is int:
        return next(numbers)
    if kind is bytes:
        return bytes([next(numbers) for _ in range(next(numbers))])
    parts = get_args(kind)
    if is_tuple(kind):
        return tuple(parse(parts[0], numbers) for _ in range(next(numbers)))
    if get_origin(kind) is dict:
        return dict(parse(tuple[parts], numbers) for _ in range(next(numbers)))
    if get_origin(kind) is tuple:
        return tuple(parse(part, numbers) for part in parts)
    return kind(*[parse(part, numbers) for part in fields(kind).values()])


def to_bytes(numbers):
    data = []
    for number in numbers:
        if 0 <= number < 254:
            data.append(number)
        else:
            data += [255 if number < 0 else 254, *map(int, f"{abs(number):b}"[:0:-1]), 2]
    return bytes(data)


def to_numbers(data):
    rest = iter(data)
    for first in rest:
        if first < 254:
            yield first
        else:
            digits = "".join(map(str, iter(rest.__next__, 2)))
            yield int("1" + digits[::-1], 2) * (-1 if first == 255 else 1)


def codecs():
    """What stands in for each msgpack codec of `primitives`, by name."""
    found = {}
    for name, function in vars(primitives).items():
        if name.startswith("decode_") and name not in ("decode_root", "decode_number"):
            kind = function.__annotations__["return"]
            found[name] = lambda data, kind=kind: parse(kind, to_numbers(data))
            found[name.replace("decode_", "encode_")] = lambda value: to_bytes(emit(value))
    return found


class HostFailure(Exception):
    pass


# In the order of the constructors in proof/Model/Actions.v.
EXCEPTIONS = {
    "Refusal": outcomes.Refusal,
    "NoRoom": outcomes.NoRoom,
    "Alarm": outcomes.Alarm,
    "Halted": outcomes.Halted,
    "HostFailure": HostFailure,
    "Bug": (LookupError, AssertionError, struct.error),
    "Overflow": OverflowError,
    "Miss": outcomes.Miss,
}
EVENTS = ["Drawn", "Sealed", "Accepted", "Asked", "Restart"]
REQUESTS = [
    "Append", "Read", "Finish", "Sync", "Remove", "ReadAnchor", "SwapAnchor", "MapMemory",
    "UnmapMemory", "Deliver", "GoOn",
]  # fmt: skip


def outcome(function, *arguments):
    """The kind of a call's ending, and the ending as numbers."""
    try:
        return "Ok", [0, *emit(function(*arguments))]
    except Exception as error:
        for number, (name, kind) in enumerate(EXCEPTIONS.items()):
            if isinstance(error, kind):
                details = () if name in ("Bug", "Overflow") else error.args
                return name, [1, number, *emit_each(details)]
        raise


class Answer(NamedTuple):
    data: bytes = b""
    number: int = 0
    flag: bool = False


def tag(segment, kind, offset, text):
    return struct.pack("<4I", *(n % 2**32 for n in (sum(segment), kind, offset, sum(text))))


class ToyEnv:
    """Notes what Coq's trace holds. `host(request, *arguments)` gives an answer or None."""

    def __init__(self, host):
        self.host = host
        self.mark = bytes(4)
        self.ids = []
        self.answers = []
        self.events = []

    def note(self, event, *parts):
        self.events += [EVENTS.index(event), *emit_each(parts)]

    def ask(self, request, *arguments):
        self.note("Asked", REQUESTS.index(request), *arguments)
        self.answers.append(self.host(request, *arguments))
        return self.answers[-1]

    def demand(self, request, *arguments):
        answer = self.ask(request, *arguments)
        if answer is None:
            raise HostFailure
        return answer

    def fresh_id(self):
        shuffled = (len(self.ids) * 37 % 251).to_bytes(8, "little")
        self.ids.append(shuffled + self.mark + len(self.ids).to_bytes(12))
        self.note("Drawn", self.ids[-1])
        return self.ids[-1]

    def seal(self, segment, kind, offset, text):
        self.note("Sealed", segment, kind, offset, text)
        return text + tag(segment, kind, offset, text)

    def decrypt(self, segment, kind, offset, sealed):
        text = sealed[:-TAG]
        if sealed[-TAG:] != tag(segment, kind, offset, text):
            return None
        self.note("Accepted", segment, kind, offset, text)
        return text

    def unseal(self, segment, kind, offset, sealed):
        return self.decrypt(segment, kind, offset, sealed) or b""

    def seal_pages(self, segment, offset, texts):
        sealed = b""
        for text in texts:
            for start in range(0, len(text), PAGE):
                page = text[start : start + PAGE]
                sealed += self.seal(segment, PAGE_MESSAGE, offset + len(sealed), page)
        return sealed

    def unseal_pages(self, segment, offset, sealed):
        text = b""
        for start in range(0, len(sealed), SEALED_PAGE):
            piece = sealed[start : start + SEALED_PAGE]
            page = self.decrypt(segment, PAGE_MESSAGE, offset + start, piece)
            if page is None:
                return b""
            text += page
        return text

    def append(self, segment, offset, sealed):
        self.demand("Append", segment, offset, sealed)

    def read(self, segment, offset, size):
        return self.demand("Read", segment, offset, size).data

    def try_read(self, segment, offset, size):
        if (answer := self.ask("Read", segment, offset, size)) is not None:
            return answer.data
        self.demand("GoOn")
        return b""

    def finish(self, segment):
        self.demand("Finish", segment)

    def deliver(self, segment):
        self.demand("Deliver", segment)

    def sync(self, segment):
        self.demand("Sync", segment)

    def delete(self, segment):
        return self.demand("Remove", segment).flag

    def read_anchor(self):
        return self.demand("ReadAnchor").data

    def swap_anchor(self, expected, new):
        return self.demand("SwapAnchor", expected, new).flag

    def map_memory(self, length):
        answer = self.demand("MapMemory", length)
        return Region(answer.number, answer.data)

    def unmap_memory(self, address, length):
        self.demand("UnmapMemory", address, length)
