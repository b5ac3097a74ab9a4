"""What every kind of file is turned into: rows of text, a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

BLOCK_CELLS = 20_000  # few enough to stay in the processor's cache
SAMPLE_CELLS = 100_000
MAX_COLUMNS = 100_000
Row = list[str]
MESSAGE_COLUMN = "\0message"
"""In a table made from messages, the same for the rows that share an id."""


class Exact(str):
    """A number that the file stores as a number, so that its point is a decimal point whatever the locale."""

    __slots__ = ()


class Block(NamedTuple):
    """Rows, and the line on which each starts."""

    rows: list[Row]
    lines: Sequence[int]


@dataclass
class Table:
    """A file's rows. Unless the format gives the `header`, it is among them, perhaps under a title."""

    blocks: Iterator[Block]
    header: Row | None = None
    delimiter: str | None = None
    """None in the formats whose cells may be `Exact`."""
    line_word: str = "line"
    labels: tuple[str, ...] | None = None
    """The columns that tell series apart, if the format says."""


@dataclass
class BadRows:
    """How many rows could not be read, and what was wrong with the first few."""

    count: int = 0
    first: list[tuple[int, str]] = field(default_factory=list)

    def add(self, line: int, reason: str) -> None:
        """Count one row."""
        self.count += 1
        self.show(line, reason)

    def show(self, line: int, reason: str) -> None:
        """Offer a row as an example, without counting it."""
        if len(self.first) < 3 or line < self.first[-1][0]:
            self.first = sorted({line: reason, **dict(self.first)}.items())[:3]
