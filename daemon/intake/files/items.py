"""Reading a feed's file of items: names, prices, and how each is ordered."""

import lzma
import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from msgspec.structs import replace

from trigg.daemon.config.errors import InputError
from trigg.daemon.config.feed import DEFAULT_FEED, FeedConfig
from trigg.daemon.config.labels import label_names
from trigg.daemon.config.load import load_config
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.records import LARGEST
from trigg.daemon.engine.contract.settings import MAX_HORIZON, Feed, Items
from trigg.daemon.engine.inventory.catalog import FIGURES, packed
from trigg.daemon.engine.time.periods import Periods, duration
from trigg.daemon.intake.faults import Unreadable, in_file, quoted
from trigg.daemon.intake.files.archive import ZIP
from trigg.daemon.intake.files.cells import Classifier, folded
from trigg.daemon.intake.files.delimited import read_delimited
from trigg.daemon.intake.files.header import TOP_ROWS, is_blank
from trigg.daemon.intake.files.opening import open_bytes, open_text
from trigg.daemon.intake.files.table import Exact, Row, Table
from trigg.daemon.intake.files.workbook import read_workbook
from trigg.daemon.intake.payloads.limits import MAX_LABEL
from trigg.daemon.intake.values import MISSING_WORDS, ValueReader, parse_number
from trigg.numeric.naming import unknown

_HEADINGS = {
    "name": ("name", "itemname", "productname", "description", "title"),
    "price": ("price", "unitprice", "sellingprice"),
    "cost": ("cost", "unitcost", "costprice"),
    "lead_time": ("leadtime", "leadtimedays", "leadtimeweeks", "leaddays"),
    "pack": ("pack", "packsize", "casesize"),
    "minimum": ("minimum", "minimumorder", "minorder", "moq"),
    "stock": ("stock", "onhand", "stockonhand", "instock"),
    "on_order": ("onorder", "stockonorder"),
}
_TIME_UNIT = r"(h)(?:ours?)?|(d)(?:ays?)?|(w)(?:eeks?|ks?)?|(mo)(?:nths?)?"
_UNIT_OF_CELL = re.compile(rf"(?<=[\d\s])(?:{_TIME_UNIT})$", re.IGNORECASE)
_UNIT_OF_HEADING = re.compile(r"(h)ours|(d)ays|(w)eeks|(mo)nths", re.IGNORECASE)
Numbered = tuple[int, Row]


def load_with_items(path: Path | None) -> Config:
    """`load_config`, with each feed's file of items read. Raises InputError."""
    return with_items(load_config(path))


def with_items(config: Config) -> Config:
    """The configuration with each feed's file of items read. Raises InputError."""
    return replace(config, feeds=tuple(_with_items(feed) for feed in config.feeds))


def _with_items(feed: FeedConfig) -> FeedConfig:
    return replace(feed, items=read_items(feed, label_names(feed))) if feed.items else feed


def read_items(feed: Feed, labels: Sequence[str]) -> Items | None:
    """A feed's items with their table in place of its file, which is joined by some of `labels`. Raises InputError."""
    items = Items(file=feed.items) if isinstance(feed.items, str) else feed.items
    if items is None or items.file is None:
        return items
    try:
        with open_bytes(Path(items.file), items.sheet, []) as opened:
            if opened.start().startswith(ZIP):
                table = read_workbook(opened.data, opened.sheet, [])
            else:
                opened.text = open_text(opened, items.encoding, [])
                table = read_delimited(opened.text, None, Classifier(ValueReader(DEFAULT_FEED), None))
            return Items(feeds=items.feeds, table=_Sheet(table, items, labels).packed(Periods.of(feed)))
    except Unreadable as fault:
        text = re.sub(r"pass --(\w+)", r"set \1 under items", str(fault))
        raise InputError(in_file(items.file, text)) from None
    except (UnicodeError, EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{items.file}: the file is damaged, or not in one encoding ({error}).") from None


def _plain(heading: str) -> str:
    """A heading without its unit, as in "Price (€)", or anything else that people do not mean."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", folded(heading))


class _Sheet:
    """The rows of a file of items, and what its columns are. Raises Unreadable."""

    def __init__(self, table: Table, items: Items, labels: Sequence[str]) -> None:
        self._table, self._items = table, items
        for ours in items.columns:
            if labels and ours not in (*_HEADINGS, *labels):
                raise Unreadable(f"under columns, {unknown('key', ours, [*_HEADINGS, *labels])}")
        rows: Iterator[Numbered] = (
            (line, row) for block in table.blocks for line, row in zip(block.lines, block.rows, strict=True)
        )
        rows = ((line, row) for line, row in rows if not is_blank(row))
        if not (top := list(islice(rows, TOP_ROWS))):
            raise Unreadable("the file is empty")
        known = {*map(_plain, chain(labels, items.columns.values())), *chain(*_HEADINGS.values())} - {""}
        at = max(range(len(top)), key=lambda n: len(known.intersection(map(_plain, top[n][1]))))
        self._header = [cell.replace("\ufeff", "").strip() for cell in top[at][1]]
        self._keys = {name: n for name in {*labels, *items.columns} - {*_HEADINGS} if (n := self._find(name)) >= 0}
        self._columns = {ours: n for ours, usual in _HEADINGS.items() if (n := self._find(ours, *usual)) >= 0}
        self._keys |= {name: self._columns.pop(name) for name in labels if name in self._columns}
        if not self._columns:
            raise Unreadable(
                f"no column is called {', '.join(_HEADINGS)}. Rename one, or say which it is under items, "
                'as in columns = { name = "Artikel" }'
            )
        self._keys = self._keys or self._first_column(labels)
        self._rows = [each for line, row in chain(top[at + 1 :], rows) if (each := self._shaped(line, row, top[at][1]))]
        self._mark = items.decimal or self._decimal_mark()

    def packed(self, periods: Periods) -> bytes:
        """The table, as the engine takes it."""
        columns = {ours: self._figures(ours, periods) for ours in FIGURES if ours in self._columns}
        names = self._texts(self._columns["name"]) if "name" in self._columns else []
        keys = list(zip(*map(self._texts, self._keys.values()), strict=True))
        firsts: dict[tuple[str, ...], int] = {}
        compared: list[Sequence[object]] = [names, *columns.values()]
        for n, key in enumerate(keys):
            first = firsts.setdefault(key, n)
            if first != n and any(str(each[first]) != str(each[n]) for each in compared if each):
                raise Unreadable(
                    f"{self._place(n)}: {quoted(' '.join(key))} differs from the same item on {self._place(first)}. "
                    "Keep one of the two"
                )
        kept = list(firsts.values())
        figures = {ours: [column[n] for n in kept] for ours, column in columns.items()}
        return packed(list(self._keys), list(firsts), [names[n][:MAX_LABEL] for n in kept if names], **figures)

    def _find(self, ours: str, *usual: str) -> int:
        """The column that the settings name for this, or else that has a usual heading; -1 if there is none."""
        given = self._items.columns.get(ours)
        for wanted in (given,) if given else usual or (ours,):
            for form in (str.strip, folded, _plain):
                found = [n for n, heading in enumerate(self._header) if form(heading) == form(wanted) != ""]
                if len(found) > 1:
                    raise Unreadable(f"columns {found[0] + 1} and {found[1] + 1} could both be {ours}. Rename one")
                if found:
                    return found[0]
        if given:
            raise Unreadable(unknown("column", given, [quoted(each)[1:-1] for each in self._header[:50]]))
        return -1

    def _first_column(self, labels: Sequence[str]) -> dict[str, int]:
        """Where a feed has one label and no column is called so, the first that is nothing else."""
        spare = [n for n, heading in enumerate(self._header) if heading and n not in self._columns.values()]
        if len(labels) != 1 or not spare:
            wanted = " or ".join(map(quoted, labels)) or "a label"
            raise Unreadable(
                f"no column is called {wanted}, so its rows cannot be matched with series. Rename one, or say which "
                f'it is under items, as in columns = {{ {labels[-1] if labels else "sku"} = "Code" }}'
            )
        return {labels[0]: spare[0]}

    def _shaped(self, line: int, row: Row, header: Row) -> Numbered | None:
        """A row with a cell for each column, unless it is the header again or names no item, as a total does not."""
        width = len(self._header)
        if self._table.delimiter and "".join(row[width:]).strip():
            raise Unreadable(
                f"line {line:,}: more cells than the {width} columns. A cell that holds the delimiter needs quotes"
            )
        cells = row + [""] * (width - len(row))
        return (line, cells) if row != header and any(cells[n].strip() for n in self._keys.values()) else None

    def _place(self, position: int) -> str:
        return f"{self._table.line_word} {self._rows[position][0]:,}"

    def _texts(self, column: int) -> list[str]:
        return [row[column].strip() for _, row in self._rows]

    def _decimal_mark(self) -> str:
        """The mark under which more cells are numbers. If none tells, 1.234 has a point, except among semicolons."""
        columns = [n for ours, n in self._columns.items() if ours != "name"]
        cells = dict.fromkeys(row[n].strip() for _, row in self._rows for n in columns if type(row[n]) is not Exact)
        readings = {cell: (parse_number(cell, "."), parse_number(cell, ",")) for cell in cells}
        if lean := sum((point is None) - (comma is None) for point, comma in readings.values()):
            return "," if lean > 0 else "."
        for cell, (point, comma) in readings.items():
            if point != comma and None not in (point, comma) and ("," in cell or self._table.delimiter == ";"):
                raise Unreadable(
                    f"{quoted(cell)} could be {point:.15g} or {comma:.15g}, and no row settles it. "
                    'Under items, set decimal = "." for the first or decimal = "," for the second'
                )
        return "."

    def _figures(self, ours: str, periods: Periods) -> list[float]:
        column, figures = self._columns[ours], []
        heading, known = self._header[column], dict[tuple[type, str], float]()
        for position, (_, row) in enumerate(self._rows):
            key = type(row[column]), row[column]
            if key not in known:
                try:
                    known[key] = self._figure(ours, row[column], heading, periods)
                except Unreadable as fault:
                    place = f"{self._place(position)}: {quoted(row[column].strip())} in column {quoted(heading)}"
                    raise Unreadable(f"{place} {fault}") from None
            figures.append(known[key])
        return figures

    def _figure(self, ours: str, cell: str, heading: str, periods: Periods) -> float:
        text, unit = cell.strip(), None
        if text.casefold() in MISSING_WORDS:
            return math.nan
        if ours == "lead_time":
            unit = _UNIT_OF_CELL.search(text) or _UNIT_OF_HEADING.search(heading)
            text = _UNIT_OF_CELL.sub("", text).strip()
        number = float(cell) if type(cell) is Exact else parse_number(text, self._mark)
        if number is None or not abs(number) <= LARGEST:
            raise Unreadable("is not a number. Leave the cell empty if it is not known")
        if number < 0 and ours != "stock":
            raise Unreadable("is negative")
        if ours == "lead_time":
            length = (
                duration(f"1{unit[unit.lastindex or 0].lower()}") / periods.length if unit and periods.length else 1
            )
            number = max(math.ceil(round(number * length, 9)), 1)
            if number > MAX_HORIZON:
                raise Unreadable(f"is over the limit of {MAX_HORIZON:,} periods")
        return number
