"""A column of values, read with both a decimal point and a decimal comma until the whole of it has settled which."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from trigg.daemon.engine.contract.records import LARGEST
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.coding import Codes
from trigg.daemon.intake.files.table import BadRows, Exact
from trigg.daemon.intake.values import ValueReader
from trigg.numeric.arrays import Floats

BAD = math.inf
_MARKS = ".,"
_NOT_PLAIN = re.compile(r"[^0-9.,eE+\- \n]")
_NO_THOUSANDS = re.compile(r"\.(?![0-9]{3}(?![0-9eE]))|(?<![0-9])0?\.|[0-9]{4}\.")


class ValueColumn:
    """Takes the cells of the value columns a block at a time."""

    def __init__(self, reader: ValueReader, decimal: str | None) -> None:
        self._reader, self._decimal = reader, decimal
        self._blocks: list[tuple[Floats, Floats]] = []
        self._faults = (BadRows(), BadRows())
        self._ambiguous: tuple[str, str, float, float] | None = None

    def add(self, cells: list[str], place: Callable[[int], tuple[int, str]]) -> None:
        """Read the next cells. `place` gives a cell's line and its column's name."""
        readings = self._plain(cells) or self._one_by_one(cells)
        self._blocks.append(readings)
        for mark, values in enumerate(readings):
            failed = np.flatnonzero(values == BAD)
            self._faults[mark].count += len(failed)
            for position in failed[:3].tolist():
                line, name = place(position)
                reason = f"{quoted(cells[position].strip())} in column {quoted(name)} is not a number"
                if readings[1 - mark][position] != BAD:
                    reason += f" with a decimal {('point', 'comma')[mark]}"
                elif self._reader.from_text(cells[position], _MARKS[mark]) is not None:
                    reason += f" within ±{LARGEST:g}"
                elif cells[position].strip().isalpha():
                    reason += ". Give it one with --words, or list it in --sentinels"
                self._faults[mark].show(line, reason)
        if not self._ambiguous and readings[0] is not readings[1]:
            point, comma = readings
            for position in np.flatnonzero((point != comma) & np.isfinite(point) & np.isfinite(comma))[:1].tolist():
                self._ambiguous = (cells[position].strip(), place(position)[1], point[position], comma[position])

    def settle(self, delimiter: str | None, bad: BadRows, notes: list[str]) -> Floats:
        """The values, BAD where there is none. Raises Unreadable if the decimal mark is open."""
        failures = [faults.count for faults in self._faults]
        decimal = self._decimal or ("" if failures[0] == failures[1] else _MARKS[failures[1] < failures[0]])
        decimal = decimal or self._reader.decimal or self._by_custom(delimiter, notes)
        if decimal == "," and not self._decimal:
            notes.append("Numbers have a decimal comma.")
        mark = _MARKS.index(decimal)
        for line, reason in self._faults[mark].first:
            bad.show(line, reason)
        blocks, self._blocks = self._blocks, []
        return np.concatenate([block[mark] for block in blocks])

    def _by_custom(self, delimiter: str | None, notes: list[str]) -> str:
        """Where no cell tells: 1.234 has a decimal point, unless semicolons show a land of decimal commas."""
        if not self._ambiguous:
            return "."
        cell, name, point, comma = self._ambiguous
        if "," in cell or delimiter == ";":
            raise Unreadable(
                f"{quoted(cell)} in column {quoted(name)} could be {point:.15g} or {comma:.15g}, "
                "and no row settles it. Pass --decimal . for the first or --decimal , for the second"
            )
        notes.append(f"{quoted(cell)} is read as {point:.15g}. If it is {comma:.15g}, pass --decimal ,")
        return "."

    def _plain(self, cells: list[str]) -> tuple[Floats, Floats] | None:
        """The quick way, for a block of nothing but digits and one mark, which cannot be a thousands separator."""
        text = "\n".join(cells)
        marks = "".join(mark for mark in _MARKS if mark in text)
        if self._reader.has_own_words or len(marks) > 1 or _NOT_PLAIN.search(text):
            return None
        text = text.replace(",", ".")
        exact = {kind is Exact for kind in set(map(type, cells))} if marks else {True}
        if exact != {True} and (True in exact or self._decimal not in (None, marks) or not _NO_THOUSANDS.search(text)):
            return None
        digits = text.split("\n") if marks == "," else cells
        try:
            values = np.array([cell or "nan" for cell in digits] if "" in digits else digits, float).reshape(len(cells))
        except ValueError:
            return None
        values[np.abs(values) > LARGEST] = BAD
        if exact == {True}:
            return values, values
        other_way = np.where([marks in cell for cell in cells], BAD, values)
        return (values, other_way) if marks == "." else (other_way, values)

    def _one_by_one(self, cells: Sequence[str]) -> tuple[Floats, Floats]:
        texts = Codes[str]()
        positions = texts.encode(cells)
        point, comma = (np.array([self._number(text, mark) for text in texts], np.float64) for mark in _MARKS)
        values = point[positions]
        return values, values if np.array_equal(point, comma, equal_nan=True) else comma[positions]

    def _number(self, text: str, mark: str) -> float:
        number = float(text) if type(text) is Exact else self._reader.from_text(text, mark)
        return BAD if number is None or abs(number) > LARGEST else number
