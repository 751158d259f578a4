"""Python's side of proof/Instances/Platform.v: the same codecs and cipher, and the same events."""

import struct
from typing import NamedTuple, get_args, get_origin

from msgspec import Struct

from besfs._monitor import outcomes, primitives
from besfs._monitor.values import PAGE, PAGE_MESSAGE, SEALED_PAGE, TAG, Region, Root
from proof.translator.gallina import fields, is_tuple


class Wide(tuple):
    """Bytes as Coq has them, where an element can be any integer."""

    def __add__(self, other):
        return narrowest([*self, *other])

    def __radd__(self, other):
        return narrowest([*other, *self])


def narrowest(numbers):
    try:
        return bytes(numbers)
    except ValueError:
        return Wide(numbers)


def emit(value):
    if value is None:
        return []
    if isinstance(value, int):
        return [int(value)]
    if isinstance(value, bytes | Wide):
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
        return narrowest([next(numbers) for _ in range(next(numbers))])
    parts = get_args(kind)
    if is_tuple(kind):
        return tuple(parse(parts[0], numbers) for _ in range(next(numbers)))
    if get_origin(kind) is dict:
        return dict(parse(tuple[parts], numbers) for _ in range(next(numbers)))
    if get_origin(kind) is tuple:
        return tuple(parse(part, numbers) for part in parts)
    return kind(*[parse(part, numbers) for part in fields(kind).values()])


def encode_root(root):
    numbers = emit(root)
    assert len(numbers) <= 111
    return narrowest([0, *numbers] + [0] * (111 - len(numbers)))


def codecs():
    """What stands in for each codec of `primitives`, by name."""
    found = {}
    for name, function in vars(primitives).items():
        if name.startswith("encode_"):
            found[name] = lambda *values: narrowest(emit_each(values))
        elif name.startswith("decode_"):
            kind = function.__annotations__["return"]
            found[name] = lambda data, kind=kind: parse(kind, iter(data))
    found["encode_root"] = encode_root
    found["anchored_root"] = lambda anchor: parse(tuple[bytes, Root], iter(anchor))[1]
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
}
EVENTS = ["Drawn", "Sealed", "Accepted", "Asked", "Restart"]
REQUESTS = [
    "Append", "Read", "Finish", "Sync", "Remove", "ReadAnchor", "SwapAnchor", "MapMemory",
    "UnmapMemory",
]  # fmt: skip


def outcome(function, *arguments):
    """The kind of a call's ending, and the ending as numbers."""
    try:
        return "Ok", [0, *emit(function(*arguments))]
    except Exception as error:
        for number, (name, kind) in enumerate(EXCEPTIONS.items()):
            if isinstance(error, kind):
                return name, [1, number, *([] if name == "Bug" else emit_each(error.args))]
        raise


class Answer(NamedTuple):
    data: bytes = b""
    number: int = 0
    flag: bool = False


def tag(segment, kind, offset, text):
    return [sum(segment), kind, offset, sum(text)] + [0] * 12


class ToyEnv:
    """Notes what Coq's trace holds. `host(request, *arguments)` gives an answer or None."""

    def __init__(self, host):
        self.host = host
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
        self.ids.append((len(self.ids) * 37 % 251).to_bytes(1) + len(self.ids).to_bytes(2))
        self.note("Drawn", self.ids[-1])
        return self.ids[-1]

    def seal(self, segment, kind, offset, text):
        self.note("Sealed", segment, kind, offset, text)
        return narrowest([*text, *tag(segment, kind, offset, text)])

    def decrypt(self, segment, kind, offset, sealed):
        text = narrowest(sealed[:-TAG])
        if list(sealed[-TAG:]) != tag(segment, kind, offset, text):
            return None
        self.note("Accepted", segment, kind, offset, text)
        return text

    def unseal(self, segment, kind, offset, sealed):
        return self.decrypt(segment, kind, offset, sealed) or b""

    def seal_pages(self, segment, offset, texts):
        sealed = []
        for text in texts:
            for start in range(0, len(text), PAGE):
                page = text[start : start + PAGE]
                sealed += self.seal(segment, PAGE_MESSAGE, offset + len(sealed), page)
        return narrowest(sealed)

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
        return (self.ask("Read", segment, offset, size) or Answer()).data

    def finish(self, segment):
        self.demand("Finish", segment)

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
