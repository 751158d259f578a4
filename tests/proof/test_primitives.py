"""What Coq defines or assumes of the code that is not translated is true of that code."""

from itertools import product
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from besfs._monitor import primitives
from besfs._monitor.values import (
    PAGE,
    PAGE_MESSAGE,
    SEALED_PAGE,
    TAG,
    Attribute,
    Base,
    Bookmark,
    Figures,
    History,
    Index,
    Life,
    Link,
    Node,
    Place,
    Record,
    Root,
    Rows,
    Writer,
)
from besfs._sealing.cipher import SegmentCipher
from tests.proof.terms import SHOW, applied, digest
from tests.proof.toy import emit, outcome

random = Random(0)
TEXTS = [bytes(random.choices(b"/ab\0\xff", k=size % 8)) for size in range(24)]
SHORT = [b"", b"/", b"a", b"a/", b"/a", b"ab"]
BOUNDS = [-9, -3, -1, 0, 1, 2, 3, 9]
NUMBERS = [-(2**64), -4097, -1, 0, 1, 0o6755, 2**63]
POINTERS = [(), (0, 1, 256), (2**64 - 1,), (2**64,), (5, -1), (7,) * 64, (7,) * 65]
PACKED = [random.randbytes(size) for size in (0, 1, 2, 7, 8, 9, 10, 16, 24, 512, 513, 520)]
GROUPS = [tuple(random.choices(TEXTS, k=size % 6)) for size in range(12)]
KEYS = [tuple(sorted(group)) for group in GROUPS]
PLACE = Place(random.randbytes(24), 2**40 + 1, 258)
ROOT = Root(random.randbytes(16), random.randbytes(32), 1, 2, 3, PLACE)
EDGES = [-(2**63) - 1, -(2**63), -1, 0, 2**63 - 1, 2**63, 2**64 - 1, 2**64]
IDS = [random.randbytes(size) for size in (0, 15, 16, 17, 23, 24, 25, 31, 32, 33)]
ROOTS = [
    *(replace(ROOT, **{name: n}) for name in ("version", "time", "depth") for n in EDGES),
    *(replace(ROOT, **{name: one}) for name in ("volume", "header") for one in IDS),
    *(replace(ROOT, record=replace(PLACE, segment=one)) for one in IDS),
    *(replace(ROOT, record=replace(PLACE, offset=n)) for n in EDGES),
    *(replace(ROOT, record=replace(PLACE, length=n)) for n in EDGES),
]
ANCHORS = [random.randbytes(size) for size in (0, 111, 112, 113, 144, 144, 144, 200)]

# The name in Coq, the meaning in Python, and the arguments to try.
TOTAL = {
    "pad": (primitives.pad, product(SHORT, BOUNDS)),
    "split_path": (primitives.split_path, product(TEXTS)),
    "weight": (primitives.weight, product(PACKED)),
    "words_of": (primitives.words_of, product(PACKED)),
    "decode_number": (primitives.decode_number, product([data[:9] for data in PACKED])),
    "slice": (lambda data, a, b: data[a:b], product([b"", b"abc"], BOUNDS, BOUNDS)),
    "slice_to": (lambda data, b: data[:b], product(SHORT, BOUNDS)),
    "slice_from": (lambda data, a: data[a:], product(SHORT, BOUNDS)),
    "startswith": (bytes.startswith, product(SHORT + TEXTS[:8], SHORT)),
    "endswith": (bytes.endswith, product(SHORT + TEXTS[:8], SHORT)),
    "join": (bytes.join, product([b"", b"/"], GROUPS)),
    "range": (range, product(BOUNDS, BOUNDS)),
    "sorted (K := bytes)": (sorted, product(GROUPS)),
    "sorted (K := Z)": (sorted, [[tuple(random.choices(NUMBERS, k=size))] for size in range(8)]),
    "Z.div": (int.__floordiv__, product(NUMBERS, [1, 8, PAGE])),
    "Z.modulo": (int.__mod__, product(NUMBERS, [1, 8, PAGE])),
    "Z.land": (int.__and__, product(NUMBERS, NUMBERS)),
    "Z.lor": (int.__or__, product(NUMBERS, NUMBERS)),
    "Z.lnot": (int.__invert__, product(NUMBERS)),
}
PARTIAL = {
    "pack": (primitives.pack, product(POINTERS)),
    "unpack": (primitives.unpack, product(PACKED)),
    "count_below": (primitives.count_below, product(KEYS, SHORT + TEXTS[:12])),
    "count_up_to": (primitives.count_up_to, product(KEYS, SHORT + TEXTS[:12])),
    "item": (bytes.__getitem__, product(SHORT, range(4))),
    "read_anchor": (primitives.anchored_root, product(ANCHORS)),
}
ENCODERS = {
    "encode_number": (primitives.encode_number, product([*EDGES, 258])),
    "root_layout": (primitives.encode_root, product(ROOTS)),
    "anchor_layout": (primitives.encode_anchor, product(IDS[:4], ROOTS[:4])),
}
FUNCTIONS = {
    name: (meaning, list(tried)) for name, (meaning, tried) in (TOTAL | PARTIAL | ENCODERS).items()
}


@pytest.fixture(scope="module")
def in_coq(coq):
    # A digest keeps 63 bits of a number, so the high bits go in as numbers of their own.
    halves = "Definition halves (numbers : list Z) := numbers ≫= λ n, [n; n / 2 ^ 32]."
    ending = "Definition ending (data : bytes) := if data then Raise Overflow else Ok data."
    terms = []
    for name, (_, tried) in FUNCTIONS.items():
        results = "; ".join(applied(name, *arguments) for arguments in tried)
        wrap = "Some" if name in TOTAL else "ending" if name in ENCODERS else "id"
        terms.append(f"((λ result, digest (halves (show ({wrap} result)))) <$> [{results}])")
    return dict(zip(FUNCTIONS, coq(f"{SHOW}{halves} {ending}", terms), strict=True))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_coq_defines_what_python_does(in_coq, name):
    meaning, tried = FUNCTIONS[name]
    for arguments, observed in zip(tried, in_coq[name], strict=True):
        _, numbers = outcome(meaning, *arguments)
        assert digest(half for n in numbers for half in (n, n >> 32)) == observed, arguments


def test_coq_counts_no_keys_that_are_out_of_order(coq):
    calls = [applied(name, (b"b", b"a"), b"a") for name in ("count_below", "count_up_to")]
    assert coq("", [f"(if {call} then 1 else 0)" for call in calls]) == [[0], [0]]


def mostly(size):
    sizes = st.sampled_from([size] * 8 + [0, size - 1, size + 1])
    return sizes.flatmap(lambda size: st.binary(min_size=size, max_size=size))


def tables(keys, values):
    return st.dictionaries(keys, values, max_size=4)


data = st.binary(max_size=40)
# Mostly numbers that the formats hold, so that whole tables of them are common.
numbers = st.sampled_from([st.integers(0, 2**63 - 1)] * 9 + [st.sampled_from(EDGES)]).flatmap(
    lambda strategy: strategy
)
attributes = st.lists(st.builds(Attribute, data, data), max_size=3).map(tuple)
nodes = st.builds(Node, *[numbers] * 11, data, attributes)
places = st.builds(Place, mostly(24), numbers, numbers)
roots = st.builds(Root, mostly(16), mostly(32), numbers, numbers, numbers, places)
writers = st.lists(st.builds(Writer, data, numbers), max_size=3).map(tuple)
histories = st.builds(History, numbers, writers, st.lists(data, max_size=3).map(tuple), data)
figures = st.builds(Figures, numbers, numbers, numbers)
records = st.builds(Record, places, numbers, figures, data, data, data, data, histories, data)
rows = st.builds(Rows, *[st.lists(data, max_size=3).map(tuple)] * 2)
bookmarks = st.lists(st.builds(Bookmark, data, roots, numbers), max_size=2).map(tuple)

CODECS = {
    "root": roots,
    "record": records,
    "segments": tables(numbers, data),
    "number": numbers,
    "numbers": tables(numbers, numbers),
    "sizes": tables(data, numbers),
    "lives": tables(data, st.builds(Life, numbers, numbers)),
    "changes": tables(data, data),
    "buckets": tables(data, tables(data, data)),
    "base": st.builds(Base, st.builds(Index, numbers, rows), data, bookmarks, data),
    "node": nodes,
    "link": st.builds(Link, data, numbers, numbers, numbers),
    "rows": rows,
}


def test_every_decoder_is_tried():
    decoders = {name for name in vars(primitives) if name.startswith("decode_")}
    assert decoders == {f"decode_{name}" for name in CODECS}


def encoded(encode, *arguments):
    """What `Laws` speaks of: the encoding, or nothing if it is refused."""
    try:
        encoding = encode(*arguments)
    except OverflowError:
        return b""
    assert len(encoding) > 0
    return encoding


def within_64_bits(value):
    return all(-(2**63) <= number < 2**64 for number in emit(value))


@pytest.mark.parametrize("name", CODECS)
@given(st.data())
def test_what_an_encoder_accepts_comes_back(name, drawn):
    value = drawn.draw(CODECS[name])
    encoding = encoded(getattr(primitives, f"encode_{name}"), value)
    if encoding:
        assert getattr(primitives, f"decode_{name}")(encoding) == value
    if name not in ("root", "number"):  # whose refusals are compared with Coq's above
        assert bool(encoding) == within_64_bits(value)


@given(mostly(16), roots)
def test_an_anchor_gives_back_its_root(epoch, root):
    assert len(encoded(primitives.encode_root, root)) in (0, 112)
    if anchor := encoded(primitives.encode_anchor, epoch, root):
        assert primitives.anchored_root(anchor) == root


@given(st.binary(min_size=112, max_size=160))
def test_the_root_of_any_anchor_encodes(anchor):
    assert primitives.encode_root(primitives.anchored_root(anchor)) == anchor[-112:]


def test_no_two_keys_of_a_decoded_table_share_a_dict():
    encoded = primitives.encode_buckets(dict.fromkeys([b"a", b"b"], {}))
    first, second = primitives.decode_buckets(encoded).values()
    assert first is not second


CIPHER = SegmentCipher(bytes(32), b"segment")
offsets = st.integers(0, 2**24)
sizes = st.builds(
    lambda pages, more: max(0, pages * PAGE + more), st.integers(0, 3), st.integers(-2, 18)
)
texts = sizes.map(lambda size: Random(size).randbytes(size))


@given(offsets, st.lists(texts, max_size=3))
def test_sealing_pages_is_sealing_each_where_it_will_lie(offset, given_texts):
    expected = b""
    for text in given_texts:
        for start in range(0, len(text), PAGE):
            page = text[start : start + PAGE]
            sealed = CIPHER.seal(PAGE_MESSAGE, offset + len(expected), page)
            assert len(sealed) == len(page) + TAG
            expected += sealed
    assert CIPHER.seal_pages(offset, tuple(given_texts)) == expected


@given(offsets, texts, st.sampled_from(["nothing", "flip", "cut", "extend"]), st.data())
def test_unsealing_pages_is_unsealing_each_or_nothing(offset, text, damage, drawn):
    sealed = bytearray(CIPHER.seal_pages(offset, (text,)))
    if damage == "flip" and sealed:
        sealed[drawn.draw(st.integers(0, len(sealed) - 1))] ^= 1
    elif damage == "cut":
        del sealed[drawn.draw(st.integers(0, 3)) * SEALED_PAGE + drawn.draw(st.integers(0, 17)) :]
    elif damage == "extend":
        sealed += bytes(drawn.draw(st.integers(1, 17)))
    pages = [
        CIPHER.unseal(PAGE_MESSAGE, offset + start, bytes(sealed[start : start + SEALED_PAGE]))
        for start in range(0, len(sealed), SEALED_PAGE)
    ]
    unsealed = CIPHER.unseal_pages(offset, bytes(sealed))
    assert unsealed == (b"".join(pages) if all(pages) else b"")
    assert damage != "nothing" or unsealed == text
