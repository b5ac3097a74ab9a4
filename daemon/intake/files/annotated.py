"""InfluxDB's annotated CSV: blocks of rows, each under its own annotations and header."""

import re
from collections.abc import Iterator
from typing import NamedTuple, TextIO

from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.files.delimited import bounded_lines, split_lines
from trigg.daemon.intake.files.table import Block, Exact, Row, Table

_START = re.compile(r"\s*(?:#(?:group|datatype|default),|,result,table,)")
_BOOKKEEPING = ("", "result", "table", "_start", "_stop", "_time", "_value")
_NUMBER = re.compile(r"-?[0-9]+\.[0-9]+(?:[eE][+-]?[0-9]+)?")


class _Heading(NamedTuple):
    names: Row
    annotations: dict[str, Row]

    @property
    def holds_text(self) -> bool:
        return self.annotation("#datatype").get("_value") == "string"

    def annotation(self, kind: str) -> dict[str, str]:
        return dict(zip(self.names[1:], self.annotations.get(kind, [])[1:], strict=False))


def is_annotated(start: str) -> bool:
    """Whether a text starts as such a file does."""
    return bool(_START.match(start)) and bool(re.search("^,result,table,", start, re.MULTILINE))


def read_annotated(text: TextIO, notes: list[str]) -> Table:
    """One table with the columns of all the blocks. Its labels are those that InfluxDB groups by."""
    headings = list({id(heading): heading for heading, _ in _parts(text)}.values())
    header = list(dict.fromkeys(name for heading in headings for name in heading.names))
    wordy = sum(heading.holds_text for heading in headings) % max(len(headings), 1)  # if all do, `words` may read them
    if wordy:
        notes.append(f"Skipped {wordy:,} block(s) whose values are text.")
    grouped = {name for heading in headings for name, key in heading.annotation("#group").items() if key == "true"}
    if not grouped and "_value" in header:
        grouped = set(header)

    def blocks() -> Iterator[Block]:
        for heading, block in _parts(text):
            if wordy and heading.holds_text:
                continue
            defaults = heading.annotation("#default")
            rows = []
            for row, line in zip(*block, strict=True):
                if len(row) != len(heading.names):
                    raise Unreadable(f"line {line:,}: {len(row)} cells, but its block has {len(heading.names)} columns")
                cells = dict(zip(heading.names, row, strict=True))
                rows.append([_cell(cells.get(name) or defaults.get(name, "")) for name in header])
            yield Block(rows, block.lines)

    labels = tuple(name for name in header if name in grouped and name not in _BOOKKEEPING)
    return Table(blocks(), header, delimiter=",", labels=labels if grouped else None)


def _cell(text: str) -> str:
    return Exact(text) if "." in text and _NUMBER.fullmatch(text) else text


def _parts(text: TextIO) -> Iterator[tuple[_Heading, Block]]:
    """The rows of data from the start, a stretch at a time, each with its heading."""
    text.seek(0)
    heading = _Heading([], {})
    annotations: dict[str, Row] = {}
    for block in split_lines(bounded_lines(text), ","):
        rows: list[Row] = []
        lines: list[int] = []
        for row, line in zip(*block, strict=True):
            if row[:1] and row[0].startswith("#"):
                annotations[row[0]] = row
            elif row[1:3] == ["result", "table"] or (annotations and any(row)):
                if rows:
                    yield heading, Block(rows, lines)
                heading, annotations, rows, lines = _Heading(row, annotations), {}, [], []
            elif any(row):
                rows.append(row)
                lines.append(line)
        if rows:
            yield heading, Block(rows, lines)
