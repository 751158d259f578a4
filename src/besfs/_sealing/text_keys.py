"""Keys that are text, such as Base64, and so gain and lose line ends and marks on their way.

A new slot is made with the bare text. An older one was made with the file as it then stood,
so opening tries each way in which the text is commonly saved.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import product

from .._text import text_in

SHORTEST_KEY = 16

_ENCODERS = (codecs.utf_8_encode, codecs.utf_16_le_encode, codecs.utf_16_be_encode)
_WIDTHS = (64, 76)  # at which openssl and base64 wrap


def bare(key: bytes) -> bytes:
    """With no mark, no line end and no space around a line. Any other key stays as it is."""
    return "".join(_lines(key)).encode() or key


def forms(key: bytes) -> Iterator[bytes]:
    """The key itself comes first."""
    yield key
    if lines := _lines(key):
        text = "".join(lines)
        wrapped = [[text[at : at + w] for at in range(0, len(text), w)] for w in _WIDTHS]
        layouts = dict.fromkeys(map(tuple, [[text], lines, *wrapped]))
        for encode, mark, layout, end in product(
            _ENCODERS, ("", "\ufeff"), layouts, ("\n", "\r\n")
        ):
            for last in ("", end, " " + end, end + end):
                yield encode(mark + end.join(layout) + last)[0]


def _lines(key: bytes) -> list[str]:
    text = (text_in(key) or "").removeprefix("\ufeff")
    if not re.fullmatch(r"[ -~\t\r\n]*", text):
        return []
    lines = list(filter(None, map(str.strip, text.splitlines())))
    return lines if sum(map(len, lines)) >= SHORTEST_KEY else []
