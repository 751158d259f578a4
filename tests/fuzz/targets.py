"""What the fuzzers feed, and what must hold for any input. Each target has seeds to mutate."""

import struct
from contextlib import suppress
from functools import cache

import msgspec

import besfs
from besfs._monitor import primitives
from besfs._monitor.storage.recovery import read_record
from besfs._sealing.header import MAX_SLOTS, MalformedHeader, parse_header
from besfs._sealing.secrets import _key_in, _normal_passphrase
from besfs._volume.opening import root_in_anchor
from besfs.anchors import MemoryAnchor
from tests.support.tampering import KEY, WRONG, host_with, judge, make_scene
from tests.support.trees import read_tree

scene = cache(make_scene)
_EDIT = struct.Struct("<BBIB")  # file, kind, offset, value
_TABLES = "segments numbers sizes lives changes buckets base node link rows".split()


def header(data):
    with suppress(MalformedHeader, besfs.FormatError):
        parsed = parse_header(data)
        assert parsed.encode() == data and 1 <= len(parsed.slots) <= MAX_SLOTS
        assert all(slot.memory <= 256 << 10 and slot.passes <= 8 for slot in parsed.slots)


def record(data):
    """A volume parses only authentic records, so this is the second line of defence."""
    for name in ["record", *_TABLES]:
        decode, encode = (getattr(primitives, f"{way}_{name}") for way in ("decode", "encode"))
        # The decoder skips fields that it does not know by recursion, which Python bounds.
        with suppress(msgspec.DecodeError, RecursionError):
            value = decode(data)
            assert decode(encode(value)) == value


def anchor(data):
    with suppress(besfs.FormatError):
        if root := root_in_anchor(data):
            assert primitives.encode_anchor(data[16:32], root)[16:] == data[16:]


def secret(data):
    with suppress(ValueError):
        key = _key_in(data)
        assert key == data or len(key) <= len(data) // 2
    with suppress(ValueError):
        passphrase = _normal_passphrase(data)
        assert passphrase and b"\n" not in passphrase and b"\0" not in passphrase


def store(data):
    """The input is a list of edits to a whole store, which is then opened, read and adopted."""
    host = host_with(scene().files)
    names = sorted(host.files)
    for index, kind, offset, value in _EDIT.iter_unpack(data[: len(data) // 7 * 7][: 7 * 16]):
        content = host.files[names[index % len(names)]]
        at = offset % (len(content) + 1)
        if kind % 4 == 0:
            content[at : at + 1] = bytes([value])
        elif kind % 4 == 1:
            content[at : at + 32 * value] = bytes(32 * value)
        elif kind % 4 == 2:
            del content[at:]
        else:
            content[at:] = scene().files[names[value % len(names)]][at:]
    copy, options = host_with(host.files), {"key": KEY, "anchor": MemoryAnchor()}
    assert judge(scene(), lambda: scene().open(host)) != WRONG
    with suppress(besfs.IntegrityError):
        besfs.adopt(copy, confirm=lambda commit: True, **options)
        with besfs.open(copy, commit_interval=None, **options) as fs:
            read_tree(fs)


def _records():
    with scene().open(host_with(scene().files), read_only=True) as fs:
        state = fs._volume.state
        place = state.root.record
        for _ in range(state.root.depth):
            found = read_record(state, place)
            yield primitives.encode_record(found)
            yield from (found.segments, found.usage, found.rows, found.base)
            place = found.previous


def seeds(name):
    return {
        "header": lambda: [scene().files[min(scene().files)]],
        "record": lambda: list(_records()),
        "anchor": lambda: [scene().anchor],
        "secret": lambda: [KEY, KEY.hex().encode("utf-16"), "cre\u0300me\r\n".encode("utf-8-sig")],
        "store": lambda: [_EDIT.pack(n, n // 5, 1_000 * n, n) for n in range(20)],
    }[name]()


TARGETS = {target.__name__: target for target in (header, record, anchor, secret, store)}
