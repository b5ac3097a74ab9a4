"""A column of values, read with both a decimal point and a decimal comma until the whole of it has settled which."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from trigg.daemon.engine.contract.records import LARGEST
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.coding import Codes
from trigg.daemon.intake.files.table import BadRows, Exact
from trigg.daemon.intake.files.units import NO_FIGURE, scales, split_suffix
from trigg.daemon.intake.values import ValueReader
from trigg.numeric.arrays import Floats

BAD = math.inf
_MARKS = ".,"
_NOT_PLAIN = re.compile(r"[^0-9.,eE+\- \n]")
_NO_THOUSANDS = re.compile(r"\.(?![0-9]{3}(?![0-9eE]))|(?<![0-9])0?\.|[0-9]{4}\.")


class ValueColumn:
    """Takes the cells of the value columns, which have these names, row by row and a block at a time."""

    def __init__(self, reader: ValueReader, decimal: str | None, names: list[str]) -> None:
        self._reader, self._decimal, self._names = reader, decimal, names
        self._suffixes = Codes[str]({"": 0})
        self._suffixed: dict[int, NDArray[np.int32]] = {}  # by block, the code of each cell's suffix
        self._examples: dict[tuple[int, int], tuple[int, str]] = {}  # by column and code, the first line and its cell
        self._blocks: list[tuple[Floats, Floats]] = []
        self._faults = (BadRows(), BadRows())
        self._ambiguous: tuple[str, str, float, float] | None = None

    def add(self, cells: list[str], place: Callable[[int], tuple[int, str]]) -> None:
        """Read the next cells. `place` gives a cell's line and its column's name."""
        readings = self._plain(cells) or self._one_by_one(cells, place)
        self._note_examples(cells, readings, place)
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

    def _note_examples(
        self, cells: list[str], readings: tuple[Floats, Floats], place: Callable[[int], tuple[int, str]]
    ) -> None:
        codes, width = self._suffixed.get(len(self._blocks)), len(self._names)
        if codes is None and len(self._examples) >= width and not self._suffixed:
            return
        codes = np.zeros(len(cells), np.int32) if codes is None else codes
        either = np.minimum(*readings)
        telling = np.flatnonzero(np.isfinite(either) & ((either != 0) | (codes != 0)))
        _, firsts = np.unique(codes[telling].astype(np.int64) * width + telling % width, return_index=True)
        for at in telling[firsts].tolist():
            self._examples.setdefault((at % width, int(codes[at])), (place(at)[0], cells[at].strip()))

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
        values = np.concatenate([block[mark] for block in blocks])
        if self._suffixed:
            codes = [self._suffixed.get(n, np.zeros(len(block[0]), np.int32)) for n, block in enumerate(blocks)]
            self._scale(values, np.concatenate(codes), bad, notes)
        return values

    def _scale(self, all_values: Floats, all_codes: NDArray[np.int32], bad: BadRows, notes: list[str]) -> None:
        """Bring each column to one unit, in place. A number whose suffix does not suit its column becomes BAD."""
        suffixes, width, remarks = list(self._suffixes), len(self._names), []
        for column in sorted({column for column, code in self._examples if code}):
            values, codes, name = all_values[column::width], all_codes[column::width], quoted(self._names[column])
            telling = np.isfinite(values) & ((values != 0) | (codes != 0))
            counts = {suffixes[code]: int(count) for code, count in enumerate(np.bincount(codes[telling])) if count}
            factors, remark = scales(counts)
            remarks += [f"Column {name} {remark}."] * bool(remark)
            by_code = np.array([factors.get(suffix, math.nan) for suffix in suffixes])[codes]
            for code in np.unique(codes[telling & np.isnan(by_code)]).tolist():
                line, cell = self._examples.get((column, code), (0, ""))
                fault = "is not in the unit of the other rows" if "" not in factors else "is not a number"
                bad.show(line, f"{quoted(cell)} in column {name} {fault}")
            scaled = telling & (by_code != 1)
            distinct, positions = np.unique(values[scaled] * by_code[scaled], return_inverse=True)
            rounded = [float(f"{each:.15g}") if abs(each) <= LARGEST else BAD for each in distinct.tolist()]
            values[scaled] = np.array(rounded)[positions]
        notes += remarks[:6] + [f"So for {len(remarks) - 6:,} more columns."] * (len(remarks) > 6)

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

    def _one_by_one(self, cells: Sequence[str], place: Callable[[int], tuple[int, str]]) -> tuple[Floats, Floats]:
        texts = Codes[str]()
        positions = texts.encode(cells)
        point, comma = (np.array([self._number(text, mark) for text in texts], np.float64) for mark in _MARKS)
        codes, distinct = np.zeros(len(texts), np.int32), list(texts)
        for n in np.flatnonzero((point == BAD) & (comma == BAD)).tolist():
            if NO_FIGURE.fullmatch(distinct[n].strip()):
                point[n] = comma[n] = math.nan
            elif parts := split_suffix(distinct[n]):
                point[n], comma[n] = (self._number(parts[0], mark) for mark in _MARKS)
                codes[n] = self._suffixes[parts[1]]
        if codes.any():
            self._suffixed[len(self._blocks)] = codes[positions]
        values = point[positions]
        return values, values if np.array_equal(point, comma, equal_nan=True) else comma[positions]

    def _number(self, text: str, mark: str) -> float:
        number = float(text) if type(text) is Exact else self._reader.from_text(text, mark)
        return BAD if number is None or abs(number) > LARGEST else number
