"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import accumulate, chain, islice
from typing import TextIO

from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.files.cells import Classifier, Kind
from trigg.daemon.intake.files.table import BLOCK_CELLS, MAX_COLUMNS, Block, Row, Table

MAX_LINE = 2**24
_DELIMITERS = "\t;,|"
_FIRST_ROWS = 50


def read_delimited(text: TextIO, delimiter: str | None, classifier: Classifier) -> Table:
    """The table in a text, whose delimiter is found if it is not given. Raises Unreadable, also while it is read."""
    lines = bounded_lines(text)
    start: list[str] = []
    for line in lines:
        start.append(line)
        if len(start) % _FIRST_ROWS == 0 and not "".join(start[-_FIRST_ROWS:]).isspace():
            break
    if start and (declared := re.fullmatch(r'"?sep=([^\r\n"])"?\s*', start[0])):  # Excel's own hint
        delimiter, start[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _fit(start[-_FIRST_ROWS:], candidate, classifier))
    return Table(split_lines(chain(start, lines), delimiter), delimiter=delimiter)


def bounded_lines(text: TextIO) -> Iterator[str]:
    """The lines of a text, refusing one that is too long before it fills the memory."""

    def pieces() -> Iterator[list[str]]:
        while piece := text.read(2**16):
            piece += text.readline(MAX_LINE)
            if len(piece) > MAX_LINE:
                raise Unreadable(f"a line is longer than the limit of {MAX_LINE:,} characters")
            yield io.StringIO(piece, newline="").readlines()

    return chain.from_iterable(pieces())


def _fit(lines: list[str], delimiter: str, classifier: Classifier) -> tuple[int, int]:
    """How much of the text a delimiter turns into dates and numbers. 1,5;2,5 splits best at the semicolon."""
    try:
        rows = list(csv.reader((line[:2000] for line in lines), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return -1, 0
    split = [row for row in rows if len(row) > 1]
    typed = sum(len(cell) + 1 for row in split for cell in row if classifier.kind(cell) not in (Kind.TEXT, Kind.EMPTY))
    return typed, len(split)


def split_lines(lines: Iterator[str], delimiter: str) -> Iterator[Block]:
    """The rows in these lines. Raises Unreadable."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    size = _FIRST_ROWS
    while True:
        first = reader.line_num + 1
        rows: list[Row] = []
        try:
            rows.extend(islice(reader, size))
        except csv.Error as error:
            raise Unreadable(
                f"line {first + sum(map(_lines_in, rows)):,}: a quoted cell is not closed properly, or is too long "
                f'({error}). A quote inside quotes is written twice: "12"" pipe"'
            ) from None
        if not rows:
            return
        width = max(map(len, rows))
        if width > MAX_COLUMNS:
            raise Unreadable(f"a row has {width:,} cells, and the limit is {MAX_COLUMNS:,}")
        one_line_each = reader.line_num - first + 1 == len(rows)
        starts = (
            range(first, first + len(rows))
            if one_line_each
            else list(accumulate(map(_lines_in, rows), initial=first))[:-1]
        )
        yield Block(rows, starts)
        size = BLOCK_CELLS // max(width, 4) + 1


def _lines_in(row: Row) -> int:
    text = ",".join(row)
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")
