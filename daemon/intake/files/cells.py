"""Telling from a sample what a cell, and a column, holds."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from enum import Enum

from trigg.daemon.intake.files.dates import CLOCK, parse_date
from trigg.daemon.intake.files.units import NO_FIGURE, is_footnoted
from trigg.daemon.intake.values import ValueReader

_CODE = re.compile(r"0[0-9]{2,}")  # an identifier; a month or an hour may be 07


class Kind(Enum):
    """What a cell looks like. Words for a missing value count as empty."""

    EMPTY = "empty"
    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"


class Classifier:
    """Knows the feed's words and time format."""

    def __init__(self, values: ValueReader, time_format: str | None, needs_values: bool = True) -> None:
        self.needs_values = needs_values
        self._values = values
        self._pattern = time_format if time_format and "%" in time_format else None

    def kind(self, cell: str) -> Kind:
        """What one cell looks like."""
        cell = cell.strip()
        if self._pattern:
            with suppress(ValueError):
                datetime.strptime(cell[:200], self._pattern)
                return Kind.DATE
        if _CODE.fullmatch(cell):
            return Kind.TEXT
        for decimal in ".,":
            if (number := self._values.from_text(cell, decimal)) is not None:
                return Kind.NUMBER if number == number else Kind.EMPTY
        if NO_FIGURE.fullmatch(cell):
            return Kind.EMPTY
        if any(parse_date(cell)):
            return Kind.DATE
        return Kind.CLOCK if ":" in cell and CLOCK.fullmatch(cell) else Kind.TEXT

    def unmarked(self, cell: str) -> str:
        """A cell of the same kind, or a plain number in place of one with a footnote mark."""
        return "0" if is_footnoted(cell) else cell

    def column_kind(self, cells: Iterable[str]) -> Kind:
        """What most of the cells that are not empty look like."""
        counts = Counter(map(self.kind, cells))
        return max(Kind, key=lambda kind: 0.5 if kind is Kind.EMPTY else counts[kind])


def folded(name: str) -> str:
    """A column's name without the differences that people do not mean: case, spaces and underscores."""
    return "".join(name.replace("\ufeff", "").replace("_", " ").casefold().split())


def with_unit(name: str, cells: list[str]) -> list[str]:
    """In a column named for weeks or quarters, 2025-3 is no month: give such numbers their W or Q. Hours get :00."""
    if folded(name) in HOUR_NAMES:
        return [f"{cell}:00" if cell.strip().isdecimal() and len(cell.strip()) < 3 else cell for cell in cells]
    for word, letter, number in (("week", "W", "[0-9]{1,2}"), ("quarter", "Q", "[1-4]")):
        if folded(name).endswith(word):
            numbered = re.compile(rf"^\s*((?:19|20)[0-9][0-9])?[-/]?({number})\s*$")
            return [numbered.sub(rf"\g<1>{letter}\2", cell) for cell in cells]
    return cells


TIME_NAMES = (
    *("time", "timestamp", "ts", "datetime", "date", "ds", "epoch", "period"),
    *("day", "week", "month", "quarter", "year", "datum", "t"),
)
HOUR_NAMES = ("hour", "hr")
VALUE_NAMES = ("value", "y", "qty", "quantity")
