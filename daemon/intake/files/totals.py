"""The rows of totals that reports and pivot tables put among their data."""

from collections.abc import Iterator
from itertools import chain

from trigg.daemon.intake.faults import quoted
from trigg.daemon.intake.files.cells import Classifier, Kind
from trigg.daemon.intake.files.table import Row

_NAMES = (
    *("total", "totals", "grand total", "subtotal", "sub total", "sub-total", "sum"),
    *("summe", "gesamt", "gesamtergebnis", "zwischensumme", "total général", "total general", "totale", "totaal"),
)
_WORDS = frozenset(
    form + end for name in _NAMES for form in (name, name.capitalize(), name.title(), name.upper()) for end in ("", ":")
)


class Totals:
    """Finds them by a cell such as "Total". That may also be a product's name, so only one with no date is skipped."""

    def __init__(self, first: Row, classifier: Classifier) -> None:
        self._classifier = classifier
        self._dates = [column for column, cell in enumerate(first) if classifier.kind(cell) is Kind.DATE]
        self._skipped = 0
        self._first_skipped = 0
        self._kept: dict[int, tuple[int, str]] = {}

    @staticmethod
    def among(rows: list[Row]) -> bool:
        """Whether any of these rows may be one."""
        return not _WORDS.isdisjoint(chain.from_iterable(rows))

    def skips(self, row: Row, line: int) -> bool:
        """Whether to leave this row out."""
        if _WORDS.isdisjoint(row):
            return False
        if self._dates and all(self._classifier.kind(cell) is not Kind.DATE for cell in row):
            self._skipped, self._first_skipped = self._skipped + 1, self._first_skipped or line
            return True
        column = next(column for column, cell in enumerate(row) if cell in _WORDS)
        self._kept.setdefault(column, (line, row[column]))
        return False

    def notes(self, labels: list[int]) -> Iterator[str]:
        """What was skipped, and what may be counted twice because its column is not among the `labels`."""
        if self._skipped:
            rows = "a row of totals, at" if self._skipped == 1 else f"{self._skipped:,} rows of totals, from"
            yield f"Skipped {rows} line {self._first_skipped:,}."
        for column, (line, word) in self._kept.items():
            if column not in labels:
                yield f"Line {line:,} says {quoted(word)}, and counts like any other. Remove rows that sum the rest."
