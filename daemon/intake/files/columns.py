"""The columns of a table by name, and what a sample says of each."""

import functools
from collections.abc import Callable
from contextlib import suppress

from trigg.daemon.config.paths import parse_path
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.cells import Classifier, Kind, folded
from trigg.daemon.intake.files.header import Body
from trigg.numeric.naming import unknown


class Columns:
    """Columns are known by their position from 0."""

    def __init__(self, body: Body, classifier: Classifier) -> None:
        self.names, self.has_header, self.sample = body.names, body.header_line > 0, body.sample
        self.classifier = classifier
        self.all = range(len(self.names))
        self.kind = functools.cache(self._kind)
        self._index = functools.cache(self._by_name)

    def cells(self, column: int) -> list[str]:
        """The sample of one column."""
        return [row[column].strip() for row in self.sample]

    def _kind(self, column: int) -> Kind:
        filled = [cell for cell in self.cells(column) if cell]
        return self.classifier.column_kind(filled[:: len(filled) // (50 if len(self.all) < 200 else 5) + 1])

    def _by_name(self, form: Callable[[str], str]) -> dict[str, list[int]]:
        index: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            index.setdefault(form(name), []).append(column)
        return index

    def find(self, name: str) -> int | None:
        """The column with this name, in any case, or at this path or position. Raises Unreadable if there are two."""
        for form in (str.strip, folded, _as_path):
            found = self._index(form).get(form(name), [])
            if len(found) > 1:
                raise Unreadable(
                    f"columns {found[0] + 1} and {found[1] + 1} are both called {quoted(name)}. Give one by its number"
                )
            if found:
                return found[0]
        return int(name) - 1 if name.isdecimal() and len(name) < 7 and int(name) - 1 in self.all else None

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


def _as_path(name: str) -> str:
    with suppress(ValueError):
        return ".".join(map(str, parse_path(name)))
    return name
