"""Judging from a sample which columns tell series apart."""

import re
from operator import itemgetter

from trigg.daemon.intake.files.columns import Columns

_MOST_CODES = 3
_IDENTIFIER = re.compile(r"(?:id|code|store|shop|site|sku|item|product|sensor|device|meter|series)$", re.IGNORECASE)


def likely_labels(columns: Columns, time: list[int], texts: list[int], numbers: list[int]) -> tuple[list[int], bool]:
    """The columns that look like labels, and whether they leave one row for each time and series.

    A column of whole numbers is taken only where the text is not enough, or where its name tells.
    """
    chosen = [column for column in texts if _could_label(columns, time, column)]
    codes = [column for column in numbers if _is_code(columns, column) and _could_label(columns, time, column)]
    named = [column for column in codes if named_as_code(columns, column)]
    if _distinct(columns, named) == 1:  # in a file sorted by series, the sample may hold only the first
        chosen, codes = chosen + named, [column for column in codes if column not in named]
    codes.sort(key=lambda column: column not in named)
    for count in range(min(len(codes), _MOST_CODES) + 1):
        if tells_rows_apart(columns, time + chosen + codes[:count]):
            return sorted(chosen + codes[:count]), True
    return sorted(chosen + codes), False


def named_as_code(columns: Columns, column: int) -> bool:
    """Whether a column's name says that its numbers identify things, as "store" does."""
    return bool(_IDENTIFIER.search(columns.names[column])) and _is_code(columns, column)


def tells_rows_apart(columns: Columns, key: list[int]) -> bool:
    """Whether no two rows have the same cells in these columns."""
    return _distinct(columns, key) == len(columns.sample)


def is_row_number(columns: Columns, column: int) -> bool:
    """Whether this is the unnamed index that pandas and R write."""
    cells = columns.cells(column)[:50]
    unnamed = columns.names[column] in ("column_1", "Unnamed: 0")
    return unnamed and any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def is_receipt(columns: Columns, time: list[int], column: int) -> bool:
    """Whether each of a column's values belongs to a single time, as the number of a receipt does."""
    return _distinct(columns, time) > 2 and _distinct(columns, [*time, column]) < 1.1 * _distinct(columns, [column])


def _distinct(columns: Columns, key: list[int]) -> int:
    return len(set(map(itemgetter(*key), columns.sample))) if key else 1


def _is_code(columns: Columns, column: int) -> bool:
    cells = columns.cells(column)
    return sum(cell.isalnum() for cell in cells) >= 0.95 * len(cells)


def _could_label(columns: Columns, time: list[int], column: int) -> bool:
    """A label is on nearly every row. It is not a remark, a row's own id, or the weekday of the date."""
    cells = columns.cells(column)
    values, times = len(set(cells)), _distinct(columns, time)
    if cells.count("") > len(cells) / 4 or is_row_number(columns, column):
        return False
    if not time or values == 1:
        return True
    if times == len(cells):  # one row to a time: several series only if they report at odd moments
        stamps = [" ".join(row[part] for part in time) for row in columns.sample[:50]]
        return values <= len(cells) / 4 and any((":" in s and "00:00" not in s) or s[:9].isdecimal() for s in stamps)
    follows_time = _distinct(columns, [*time, column]) == times
    return not follows_time and (values < 0.9 * len(cells) or times <= max(len(cells) / 100, 2))
