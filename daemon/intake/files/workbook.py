"""Excel workbooks."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.cells import folded
from trigg.daemon.intake.files.table import BLOCK_CELLS, Block, Exact, Table
from trigg.numeric.naming import unknown


def read_workbook(data: IO[bytes], sheet_name: str | None, notes: list[str]) -> Table:
    """The table on the sheet named, or else on the first that has one. Raises Unreadable, also while it is read."""
    import openpyxl

    with _reading():
        sheets: list[Any] = openpyxl.load_workbook(data, read_only=True, data_only=True, keep_links=False).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        filled = [sheet for sheet in visible if _has_table(sheet)] or visible[:1]  # which may have one column
    if sheet_name is not None:
        filled = [sheet for sheet in sheets if folded(sheet.title) == folded(sheet_name)]
        if not filled:
            raise Unreadable(unknown("sheet", sheet_name, [sheet.title for sheet in sheets]))
    if len(filled) > 1:
        others = ", ".join(quoted(sheet.title) for sheet in filled[1:6])
        notes.append(f"Only the sheet {quoted(filled[0].title)} is read. For {others}, pass --sheet.")
    return Table(_blocks(filled[0]) if filled else iter(()), line_word="row")


@contextmanager
def _reading() -> Iterator[None]:
    """openpyxl raises whatever its zip and XML parsers do, and warns of styles that do not matter here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise Unreadable(
            f"this is a zip archive, but not an xlsx workbook that can be read ({quoted(error)}). "
            "Unpack it, or save it as CSV"
        ) from None


def _has_table(sheet: Any) -> bool:
    return any(sum(cell is not None for cell in row) > 1 for row in islice(sheet.iter_rows(values_only=True), 100))


def _blocks(sheet: Any) -> Iterator[Block]:
    remaining, first, size = sheet.iter_rows(), 1, 50
    while True:
        with _reading():
            rows = [[_text(cell) for cell in row] for row in islice(remaining, size)]
        if not rows:
            return
        yield Block(rows, range(first, first + len(rows)))
        first, size = first + len(rows), BLOCK_CELLS // max(*map(len, rows), 40) + 1


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an identifier, shown with its leading zeros
    if isinstance(value, int | float):
        return Exact(repr(value).removesuffix(".0"))
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)
