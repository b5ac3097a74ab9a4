"""JSON Lines, and a JSON array of the same records. The paths into a record are the names of its columns."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, TextIO

from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.files.delimited import bounded_lines
from trigg.daemon.intake.files.table import BLOCK_CELLS, MAX_COLUMNS, BadRows, Block, Exact, Table
from trigg.daemon.intake.payloads.json_records import parse_json

MAX_ARRAY = 2**27
_SAMPLE = 10_000
_Record = tuple[int, dict[str, str]]


def read_json_lines(text: TextIO, bad: BadRows) -> Table:
    """The table of one object a line."""
    return _table(_records(_documents(text, bad), bad), "line")


def read_json_array(text: TextIO, bad: BadRows) -> Table:
    """The table of an array of objects. Raises Unreadable."""
    whole = text.read(MAX_ARRAY + 1)
    if len(whole) > MAX_ARRAY:
        raise Unreadable(f"a JSON array is limited to {MAX_ARRAY >> 20} MiB. Write one record a line instead")
    return _table(_records(enumerate(parse_json(whole), 1), bad), "record")


def read_wrapped_array(text: TextIO, bad: BadRows) -> Table | None:
    """The table of a file that is one object around one array of objects, as {"data": [...]}; otherwise None."""
    try:
        document = parse_json(text.read(MAX_ARRAY))
    except Unreadable:
        document = {}
    text.seek(0)
    arrays = [item for item in document.values() if isinstance(item, list) and item and isinstance(item[0], dict)]
    return _table(_records(enumerate(arrays[0], 1), bad), "record") if len(arrays) == 1 else None


def _documents(text: TextIO, bad: BadRows) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(bounded_lines(text), 1):
        try:
            if not line.isspace():
                yield number, parse_json(line)
        except Unreadable as fault:
            bad.add(number, str(fault))


def _records(documents: Iterable[tuple[int, Any]], bad: BadRows) -> Iterator[_Record]:
    for number, document in documents:
        if isinstance(document, dict):
            cells: dict[str, str] = {}
            _flatten(document.items(), "", cells)
            yield number, cells
        else:
            bad.add(number, "not a JSON object")


def _flatten(items: Iterable[tuple[str, Any]], prefix: str, cells: dict[str, str]) -> None:
    for key, item in items:
        if isinstance(item, str):
            cells[prefix + key] = item
        elif isinstance(item, dict):
            _flatten(item.items(), f"{prefix}{key}.", cells)
        elif isinstance(item, list):
            _flatten(((f"[{index}]", element) for index, element in enumerate(item)), prefix + key, cells)
        elif item is None or isinstance(item, bool):
            cells[prefix + key] = "" if item is None else str(item).lower()
        else:
            cells[prefix + key] = Exact(repr(item).removesuffix(".0"))


def _table(records: Iterator[_Record], line_word: str) -> Table:
    sample = list(islice(records, _SAMPLE))
    header = list(dict.fromkeys(name for _, cells in sample for name in cells))
    if len(header) > MAX_COLUMNS:
        raise Unreadable(f"the records have {len(header):,} different keys, and the limit is {MAX_COLUMNS:,}")

    def blocks() -> Iterator[Block]:
        remaining = chain(sample, records)
        while part := list(islice(remaining, BLOCK_CELLS // max(len(header), 20) + 1)):
            yield Block([[cells.get(name, "") for name in header] for _, cells in part], [line for line, _ in part])

    return Table(blocks(), header, line_word=line_word)
