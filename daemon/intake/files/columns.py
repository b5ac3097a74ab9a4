"""The columns of a table by name, and what a sample says of each."""

import functools
from collections.abc import Callable
from contextlib import suppress

from trigg.daemon.config.paths import parse_path
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.cells import Classifier, Kind, folded
from trigg.daemon.intake.files.dates import parse_date
from trigg.daemon.intake.files.header import Body
from trigg.daemon.intake.files.units import is_measure
from trigg.numeric.naming import unknown


class Columns:
    """Columns are known by their position from 0."""

    def __init__(self, body: Body, classifier: Classifier) -> None:
        self.names, self.has_header, self.sample = body.names, body.header_line > 0, body.sample
        self.classifier = classifier
        self.all = range(len(self.names))
        self.kind = functools.cache(self._kind)
        self._plain_kind = functools.cache(self._kind_as_written)
        self._is_only_measures = functools.cache(self._has_no_plain_numbers)
        self._index = functools.cache(self._by_name)

    def cells(self, column: int) -> list[str]:
        """The sample of one column."""
        return [row[column].strip() for row in self.sample]

    def _kind(self, column: int) -> Kind:
        """Text such as "500 ml" may be a label. It is a number only where the table needs no such label."""
        kind = self._plain_kind(column)
        if kind is not Kind.TEXT or not self.classifier.needs_values:
            return kind
        if 2 * sum(map(is_measure, few := self._few(column))) <= len(few):
            return kind
        dates = (self.cells(each) for each in self.all if self._plain_kind(each) is Kind.DATE)
        varies = len(set(self.cells(column))) > 1 and len(set(next(dates, []))) == len(self.sample)
        is_number = varies or any(parse_date(self.names[column])) or self._is_only_measures()
        return Kind.NUMBER if is_number else kind

    def _has_no_plain_numbers(self) -> bool:
        return all(self._plain_kind(column) is not Kind.NUMBER for column in self.all)

    def _kind_as_written(self, column: int) -> Kind:
        return self.classifier.column_kind(self._few(column))

    def _few(self, column: int) -> list[str]:
        filled = [cell for cell in self.cells(column) if cell]
        return filled[:: len(filled) // (50 if len(self.all) < 200 else 5) + 1]

    def _by_name(self, form: Callable[[str], str]) -> dict[str, list[int]]:
        index: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            index.setdefault(form(name), []).append(column)
        return index

    def find(self, name: str) -> int | None:
        """The column with this name, in any case, or at this path or position. Raises Unreadable if there are two."""
        for form in (str.strip, folded, as_path):
            found = self._index(form).get(form(name), [])
            if len(found) > 1:
                raise Unreadable(
                    f"columns {found[0] + 1} and {found[1] + 1} are both called {quoted(name)}. Give one by its number"
                )
            if found:
                return found[0]
        return int(name) - 1 if name.isdecimal() and len(name) < 7 and int(name) - 1 in self.all else None

    def find_all(self, names: list[str]) -> list[int]:
        """The column of each of these names, or none at all if one is lacking."""
        found = [column for column in map(self.find, names) if column is not None]
        return found if len(found) == len(names) else []

    def require(self, name: str) -> int:
        """`find`, raising Unreadable if there is no such column."""
        column = self.find(name)
        if column is not None:
            return column
        if not self.has_header:
            raise Unreadable(f"no header was found, so no column {quoted(name)}. Give its number, or pass --header")
        raise Unreadable(unknown("column", name, [quoted(known)[1:-1] for known in self.names[:50]]))

    def renamed(self, given: str) -> tuple[str, int]:
        """The name and the column that COLUMN or NAME=COLUMN stands for."""
        name, equals, source = given.partition("=")
        if equals and self.find(given) is None:
            return name.strip(), self.require(source)
        column = self.require(given)
        return given.strip() if folded(given) == folded(self.names[column]) else self.names[column], column

    def named(self, names: tuple[str, ...], among: list[int]) -> int | None:
        """Among these columns, the one with the earliest of these usual names."""
        return next((column for name in names for column in among if folded(self.names[column]) == name), None)

    def listed(self, columns: list[int]) -> str:
        """The names of a few columns, for a message."""
        names = ", ".join(quoted(self.names[column]) for column in columns[:6])
        return names + (f" and {len(columns) - 6:,} more" if len(columns) > 6 else "")


def as_path(name: str) -> str:
    """A path in one spelling."""
    with suppress(ValueError):
        return ".".join(map(str, parse_path(name)))
    return name
