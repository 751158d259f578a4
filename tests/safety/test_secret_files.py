"""A key or a passphrase means the same however it was saved."""

import base64
import codecs
import unicodedata

import pytest

import besfs
from besfs._sealing import header
from besfs._sealing.secrets import choose_secret
from tests.support.trees import noise

KEY = noise(0, 32)
ENCODINGS = [
    (b"", "utf-8"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (b"", "utf-16-le"),
    (b"", "utf-16-be"),
]


@pytest.fixture
def saved(tmp_path):
    def load(option, data):
        (tmp_path / "secret").write_bytes(data)
        return choose_secret(**{option: tmp_path / "secret"}).material

    return load


@pytest.mark.parametrize(
    "key",
    [KEY, KEY[:16], noise(1, 4096), KEY + b"\n", b" " + KEY + b"\r\n", codecs.BOM_UTF8 + KEY]
    + [KEY[:15] + b"\0", b"0123456789abcdef", codecs.BOM_UTF16_LE + KEY],
)
def test_raw_keys_are_never_trimmed(key, saved):
    assert saved("key_file", key) == key


@pytest.mark.parametrize(("mark", "encoding"), ENCODINGS)
def test_hex_keys(mark, encoding, saved):
    for text in (KEY.hex(), KEY.hex().upper(), f" {KEY.hex()} ", KEY.hex("\n", 16)):
        for ending in ("", "\n", "\r\n", "\r\n\r\n"):
            assert saved("key_file", mark + (text + ending).encode(encoding)) == KEY


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "too short"),
        (KEY[:15], "too short"),
        (KEY[:15].hex().encode() + b"\n", "too short"),
        (KEY.hex()[:-1].encode(), "odd number"),
        (bytes(16), "all zeros"),
        (bytes(33), "all zeros"),
        (b"0" * 64 + b"\n", "all zeros"),
        (b" " * 32 + b"\n", "blank"),
        (noise(2, 1 << 17), "too large"),
    ],
    ids=range(9),
)
def test_bad_keys(data, words, saved):
    with pytest.raises(ValueError, match=words) as raised:
        saved("key_file", data)
    assert KEY.hex()[:8] not in str(raised.value)


@pytest.mark.parametrize(("mark", "encoding"), ENCODINGS)
@pytest.mark.parametrize(
    "typed", ["plain", " cr\u00e8me br\u00fbl\u00e9e ", "\u043c\u043e\u0439 \U0001f511"]
)
def test_passphrases(typed, mark, encoding, saved):
    assert choose_secret(passphrase=typed).material == typed.encode()
    for form in ("NFC", "NFD"):
        for ending in ("", "\n", "\r\n", "\n  \n"):
            text = unicodedata.normalize(form, typed) + ending
            assert saved("passphrase_file", mark + text.encode(encoding)) == typed.encode()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (codecs.BOM_UTF8 + b"\r\n", "empty"),
        (b"two\nlines\n", "more than one line"),
        ("cr\u00e8me".encode("cp1252"), "UTF-8"),
        ("\u043f\u0430\u0440\u043e\u043b\u044c".encode("utf-16-le"), "UTF-8"),
        ("cut short".encode("utf-16")[:-1], "UTF-8"),
    ],
)
def test_a_passphrase_file_that_could_be_misread_is_refused(data, words, saved):
    with pytest.raises(ValueError, match=words):
        saved("passphrase_file", data)


def test_exactly_one_secret_of_the_right_type():
    for options in ({}, {"key": KEY, "passphrase": "both"}):
        with pytest.raises(ValueError, match="exactly one"):
            choose_secret(**options)
    for options in ({"key": KEY.hex()}, {"key": 32}, {"passphrase": 1234}):
        with pytest.raises(TypeError):
            choose_secret(**options)


def text_keys():
    """Each way of saving a key that `base64` has wrapped."""
    text = base64.encodebytes(noise(3, 64)).decode()
    for mark, encoding in ENCODINGS:
        for layout in text, text.strip(), text.replace("\n", "\r\n"), text.replace("\n", ""):
            yield mark + layout.encode(encoding)


@pytest.mark.parametrize("made_with", ["the bare text", "the file as it stood"])
def test_a_text_key_opens_however_it_is_saved(made_with, monkeypatch):
    if made_with == "the file as it stood":
        monkeypatch.setattr(header, "bare", lambda key: key)
    for first in text_keys():
        slot = header.make_slot(choose_secret(key=first), bytes(16), KEY, 0)
        made = header.make_header(bytes(16), (slot,))
        for later in text_keys():
            assert header.unlock(made, choose_secret(key=later)) == (slot, KEY)


@pytest.mark.parametrize(
    ("first", "later"),
    [(KEY, KEY + b"\n"), (b"a text key of two words", b"atextkeyoftwowords")]
    + [(b"short" + b" " * 16, b"short" + b" " * 17), (b"Text" * 8, b"text" * 8)],
)
def test_other_differences_make_another_key(first, later):
    slot = header.make_slot(choose_secret(key=first), bytes(16), KEY, 0)
    with pytest.raises(besfs.WrongKeyError):
        header.unlock(header.make_header(bytes(16), (slot,)), choose_secret(key=later))
