"""What the first bytes of a text file say about its encoding."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of unmarked UTF-16 give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:1024:2], start[1:1024:2]
    if 3 * odd.count(0) > len(odd) > 8 * even.count(0):
        return "utf-16-le"
    if 3 * even.count(0) > len(even) > 8 * odd.count(0):
        return "utf-16-be"
    return None
