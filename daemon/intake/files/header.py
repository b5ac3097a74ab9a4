"""Finding the header of a table, which may lie under a title, or be absent."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.cells import TIME_NAMES, VALUE_NAMES, Classifier, Kind, folded
from trigg.daemon.intake.files.dates import parse_date
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.table import SAMPLE_CELLS, BadRows, Block, Row, Table
from trigg.daemon.intake.files.totals import Totals
from trigg.daemon.intake.files.units import without_note

TOP_ROWS = 60  # among which the header is looked for
_TOP_COLUMNS = 200


@dataclass
class Body:
    """The rows under the header: none is empty, and all have a cell for each name."""

    names: list[str]
    header_line: int
    """0 if there is no header."""
    sample: list[Row]
    blocks: Iterator[Block]
    totals: Totals


def find_body(
    table: Table, options: FileOptions, named: Collection[str], classifier: Classifier, bad: BadRows, notes: list[str]
) -> Body:
    """`named` are the columns that the user expects, which mark the header out. Raises Unreadable."""
    start = _gather(table.blocks)
    if not start.rows:
        raise Unreadable(
            f"{table.line_word} {bad.first[0][0]}: {bad.first[0][1]}" if bad.count else "the file is empty"
        )
    header, first, line = table.header, 0, 1
    if header is None:
        position, first = _locate(start.rows[:TOP_ROWS], options, named, classifier)
        header, line = (None, 0) if position is None else (start.rows[position], start.lines[position])
        if above := first if position is None else position:
            notes.append(f"Skipped {above} line(s) above the table, from {quoted(' '.join(start.rows[0]).strip())}.")
    rows = start.rows[first:]
    if not rows:
        raise Unreadable("the file has a header, but no rows")
    width = _width(header, rows, table.delimiter is None)
    names = [name.replace("\ufeff", "").strip() for name in header or ()][:width]
    names = [bare if (bare := without_note(name)) != name and any(parse_date(bare)) else name for name in names]
    names = [name or f"column_{n}" for n, name in enumerate(names + [""] * (width - len(names)), 1)]
    least = 0 if table.delimiter is None or options.wide else _before_remarks(rows[:1000], width, classifier)
    shaper = _Shaper(width, least, header, Totals(rows[0], classifier), bad)
    sample = shaper.shaped(Block(rows, start.lines[first:]))
    return Body(names, line, sample.rows, chain([sample], map(shaper.shaped, table.blocks)), shaper.totals)


def is_blank(row: Row) -> bool:
    """Whether a row has only spaces, or the mark with which old programs end a file."""
    return not "".join(row).strip(" \t\xa0\x1a")


def _extent(row: Row) -> int:
    return next((n for n in range(len(row), 0, -1) if row[n - 1].strip()), 0)


def _gather(blocks: Iterator[Block]) -> Block:
    """Enough of the first rows to infer from, without the empty ones."""
    rows: list[Row] = []
    lines: list[int] = []
    for block in blocks:
        kept = [n for n, row in enumerate(block.rows) if not is_blank(row)]
        rows += [block.rows[n] for n in kept]
        lines += [block.lines[n] for n in kept]
        if len(rows) > TOP_ROWS and len(rows) * len(rows[-1]) >= SAMPLE_CELLS:
            break
    return Block(rows, lines)


def _width(header: Row | None, rows: list[Row], ragged: bool) -> int:
    if header is None or ragged:
        extents = sorted(map(_extent, rows[:1000]))
        return max(_extent(header or []), extents[len(extents) * 9 // 10])
    return max(_extent(header), min(len(header), max(map(_extent, rows[:1000]))))


def _before_remarks(rows: list[Row], width: int, classifier: Classifier) -> int:
    """The width without the last columns that hold only occasional text, which a row may leave off."""
    for column in reversed(range(2, width)):
        filled = [row[column] for row in rows if len(row) > column and row[column].strip()]
        if 2 * len(filled) > len(rows) or classifier.column_kind(filled[:50]) not in (Kind.TEXT, Kind.EMPTY):
            return column + 1
    return min(width, 2)


def _locate(
    rows: list[Row], options: FileOptions, named: Collection[str], classifier: Classifier
) -> tuple[int | None, int]:
    """The position of the header, if there is one, and of the first row of data."""
    width = min(max(map(_extent, rows)), _TOP_COLUMNS)
    cells = [list(map(classifier.unmarked, (row + [""] * width)[:width])) for row in rows]
    columns = [classifier.column_kind(column) for column in zip(*cells[len(cells) // 2 :], strict=True)]
    kinds = [[classifier.kind(cell) for cell in row] for row in cells]
    full = [n for n, row in enumerate(rows) if _extent(row) >= min(2, width) and not row[0].startswith("# ")] or [0]
    data = next((n for n in full if _is_data(kinds[n], columns)), len(rows))
    if options.header is False:
        return None, data if data < len(rows) else 0
    expected, usual = set(map(folded, named)), {*TIME_NAMES, *VALUE_NAMES}

    def likeness(position: int) -> tuple[int, int, int, int]:
        names = set(map(folded, rows[position])) - {""}
        return len(names & expected), len(names), len(names & usual), position

    if data < len(rows) - 1 and Kind.DATE not in columns and _ends_in_years(rows[data]):
        return data, data + 1
    above = [n for n in range(data) if (n in full or likeness(n)[0]) and 2 * _extent(rows[n]) > _extent(rows[-1])]
    position = max(above, key=likeness, default=data if options.header else None)
    return position, data if position is None else position + 1


def _is_data(kinds: list[Kind], columns: list[Kind]) -> bool:
    """Whether a row has its dates, or failing any such column its numbers, where the later rows do."""
    pairs = set(zip(columns, kinds, strict=True))
    if Kind.DATE in columns:
        return (Kind.DATE, Kind.DATE) in pairs and (Kind.NUMBER, Kind.DATE) not in pairs
    return (Kind.NUMBER, Kind.NUMBER) in pairs and not pairs & {(Kind.NUMBER, Kind.TEXT), (Kind.NUMBER, Kind.DATE)}


def _ends_in_years(row: Row) -> bool:
    """A header of years, or of months as 202501, looks like a row of numbers."""
    last = [without_note(cell) for cell in row[1 : _extent(row)][-3:]]
    if len(last) < 2 or not all(re.fullmatch(r"(19|20)[0-9]{2}([0-9]{2}){0,2}", cell) for cell in last):
        return False
    steps = [abs(int(later) - int(earlier)) for earlier, later in pairwise(last)]
    return set(steps) == {1} or (len(last[0]) > 4 and 1 in steps)


@dataclass
class _Shaper:
    width: int
    least: int
    """The fewest cells that a row may have."""
    header: Row | None
    totals: Totals
    bad: BadRows

    def shaped(self, block: Block) -> Block:
        """Without empty rows, totals and repeated headers. A row of the wrong length is bad: cells may have moved."""
        regular = set(map(len, block.rows)) == {self.width} and all(map(any, block.rows))
        if regular and self.header not in block.rows and not self.totals.among(block.rows):
            return block
        rows, lines = [], []
        for row, line in zip(block.rows, block.lines, strict=True):
            if is_blank(row) or row == self.header or self.totals.skips(row, line):
                continue
            if len(row) > self.width and _extent(row) > self.width:
                hint = "A cell that holds the delimiter needs quotes"
                self.bad.add(line, f"{_extent(row)} cells, but the table has {self.width} columns. {hint}")
            elif len(row) < self.least:
                self.bad.add(line, f"{len(row)} cell(s), from {quoted(row[0])}, but the table has {self.width} columns")
            else:
                rows.append(row[: self.width] + [""] * (self.width - len(row)))
                lines.append(line)
        return Block(rows, lines)
