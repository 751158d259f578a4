"""The text in a small file, however an editor saved it."""

import codecs


def text_in(data: bytes) -> str | None:
    """None unless it is UTF-8, UTF-16 or UTF-32.

    It names only built-in codecs: a process that has dropped its rights may load no other.
    """
    try:
        if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return data.decode("utf-32")
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return data.decode("utf-16")
        if b"\0" in data:  # UTF-16 with no mark: the zeros are the high bytes
            is_little = data[1::2].count(0) >= data[0::2].count(0)
            mark = codecs.BOM_UTF16_LE if is_little else codecs.BOM_UTF16_BE
            return (mark + data).decode("utf-16")
        return data.removeprefix(codecs.BOM_UTF8).decode()
    except UnicodeDecodeError:
        return None
