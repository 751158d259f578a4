"""What Coq defines or assumes of the code that is not translated is true of that code."""

from itertools import product
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from besfs._monitor import primitives
from besfs._monitor.values import (
    PAGE,
    PAGE_MESSAGE,
    SEALED_PAGE,
    TAG,
    Attribute,
    Node,
    Place,
    Record,
    Root,
)
from besfs._sealing.cipher import SegmentCipher
from tests.proof.terms import SHOW, applied, digest
from tests.proof.toy import outcome

random = Random(0)
TEXTS = [bytes(random.choices(b"/ab\0\xff", k=size % 8)) for size in range(24)]
SHORT = [b"", b"/", b"a", b"a/", b"/a", b"ab"]
BOUNDS = [-9, -3, -1, 0, 1, 2, 3, 9]
NUMBERS = [-(2**64), -4097, -1, 0, 1, 0o6755, 2**63]
POINTERS = [(), (0, 1, 256), (2**64 - 1,), (2**64,), (5, -1), (7,) * 64, (7,) * 65]
PACKED = [random.randbytes(size) for size in (0, 1, 2, 7, 8, 9, 10, 16, 24, 512, 513, 520)]
GROUPS = [tuple(random.choices(TEXTS, k=size % 6)) for size in range(12)]

# The name in Coq, the meaning in Python, and the arguments to try.
TOTAL = {
    "pad": (primitives.pad, product(SHORT, BOUNDS)),
    "split_path": (primitives.split_path, product(TEXTS)),
    "weight": (primitives.weight, product(PACKED)),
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
    "item": (bytes.__getitem__, product(SHORT, range(4))),
}
FUNCTIONS = {name: (meaning, list(tried)) for name, (meaning, tried) in (TOTAL | PARTIAL).items()}


@pytest.fixture(scope="module")
def in_coq(coq):
    # A digest keeps 63 bits of a number, so the high bits go in as numbers of their own.
    halves = "Definition halves (numbers : list Z) := numbers ≫= λ n, [n; n / 2 ^ 32]."
    terms = []
    for name, (_, tried) in FUNCTIONS.items():
        results = "; ".join(applied(name, *arguments) for arguments in tried)
        wrap = "Some" if name in TOTAL else "id"
        terms.append(f"((λ result, digest (halves (show ({wrap} result)))) <$> [{results}])")
    return dict(zip(FUNCTIONS, coq(SHOW + halves, terms), strict=True))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_coq_defines_what_python_does(in_coq, name):
    meaning, tried = FUNCTIONS[name]
    for arguments, observed in zip(tried, in_coq[name], strict=True):
        _, numbers = outcome(meaning, *arguments)
        assert digest(half for n in numbers for half in (n, n >> 32)) == observed, arguments


def exactly(size):
    return st.binary(min_size=size, max_size=size)


def tables(keys, values):
    return st.dictionaries(keys, values, max_size=4)


data = st.binary(max_size=40)
signed = st.integers(-(2**63), 2**63 - 1)
unsigned = st.integers(0, 2**64 - 1)
attributes = st.lists(st.builds(Attribute, data, data), max_size=3).map(tuple)
nodes = st.builds(Node, *[signed] * 10, unsigned, data, attributes)
places = st.builds(Place, exactly(24), unsigned, unsigned)
roots = st.builds(Root, exactly(16), exactly(32), unsigned, signed, unsigned, places)
records = st.builds(Record, places, signed, signed, data, data, data, data)

CODECS = {
    "root": roots,
    "record": records,
    "segments": tables(signed, data),
    "nodes": tables(signed, nodes),
    "entries": tables(signed, tables(data, signed)),
    "maps": tables(signed, tables(signed, data)),
    "entry_changes": tables(st.tuples(signed, data), signed),
    "chunk_changes": tables(st.tuples(signed, signed), data),
}


def test_every_decoder_is_tried():
    decoders = {name for name in vars(primitives) if name.startswith("decode_")}
    assert decoders == {f"decode_{name}" for name in CODECS}


@pytest.mark.parametrize("name", CODECS)
@given(st.data())
def test_decoding_undoes_encoding(name, drawn):
    value = drawn.draw(CODECS[name])
    encoded = getattr(primitives, f"encode_{name}")(value)
    assert len(encoded) > 0
    assert getattr(primitives, f"decode_{name}")(encoded) == value


@given(data, roots)
def test_an_anchor_gives_back_its_root(epoch, root):
    assert len(primitives.encode_root(root)) == 112
    assert primitives.anchored_root(primitives.encode_anchor(epoch, root)) == root


def test_no_two_keys_of_a_decoded_table_share_a_dict():
    for name in ("entries", "maps"):
        encoded = getattr(primitives, f"encode_{name}")(dict.fromkeys([1, 2], {}))
        first, second = getattr(primitives, f"decode_{name}")(encoded).values()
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
