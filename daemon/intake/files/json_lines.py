"""Files of JSON documents: one a line, an array of them, or a single one."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TextIO

from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.files.delimited import bounded_lines
from trigg.daemon.intake.files.flattening import Flattener
from trigg.daemon.intake.files.prometheus import is_query_result, read_query_result
from trigg.daemon.intake.files.table import BadRows, Table
from trigg.daemon.intake.payloads.documents import parse_json

MAX_ARRAY = 2**27


def read_json(text: TextIO, start: str, flattener: Flattener, bad: BadRows) -> Table:
    """The table in a text that starts so. Raises Unreadable, also while it is read."""
    is_array = start.lstrip().startswith("[")
    if re.search(r"\]\s*\n\[\s*\{" if is_array else r"\}\s*\n\{", start) and _has_whole_line(start):
        return flattener.table(_lines(text, bad), "line")
    whole = text.read(MAX_ARRAY + 1)
    text.seek(0)
    try:
        if len(whole) > MAX_ARRAY:
            raise Unreadable(f"a JSON array is limited to {MAX_ARRAY >> 20} MiB. Write one record a line instead")
        document = parse_json(whole)
    except Unreadable:
        if is_array and not _has_whole_line(whole):
            raise
        return flattener.table(_lines(text, bad), "line")
    if is_query_result(document):
        return read_query_result(document)
    if not is_array:
        arrays = [item for item in document.values() if isinstance(item, list) and item and isinstance(item[0], dict)]
        if flattener.is_message(document) or len(arrays) != 1:
            return flattener.table([(1, document)], "line")
        document = arrays[0]
    return flattener.table(enumerate(document, 1), "record")


def _has_whole_line(text: str) -> bool:
    """Whether the first line is a document by itself, or a comment."""
    first = text.lstrip().partition("\n")[0]
    with suppress(Unreadable):
        return first.startswith(("#", "//")) or parse_json(first) is not None
    return False


def _lines(text: TextIO, bad: BadRows) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(bounded_lines(text), 1):
        try:
            if not line.isspace():
                yield number, parse_json(line)
        except Unreadable as fault:
            bad.add(number, str(fault))
