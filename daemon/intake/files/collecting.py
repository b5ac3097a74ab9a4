"""Turning the rows of a table into columns of observations, in the order of the file."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, chain
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.topics import TopicPattern
from trigg.daemon.engine.contract.records import digest
from trigg.daemon.engine.time.periods import time_of_day
from trigg.daemon.engine.time.zones import DAY
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files import identity, time_column, value_column
from trigg.daemon.intake.files.cells import with_unit
from trigg.daemon.intake.files.coding import Codes
from trigg.daemon.intake.files.header import Body
from trigg.daemon.intake.files.layout import Layout
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.table import BadRows, Block, Row
from trigg.daemon.intake.payloads.encoder import Origin
from trigg.daemon.intake.values import ValueReader
from trigg.numeric.arrays import Floats, Ints


@dataclass
class Collected:
    """`series` holds positions in `labels`."""

    labels: list[dict[str, str]]
    series: NDArray[np.int32]
    times: Ints
    values: Floats
    ids: NDArray[Any] | None
    """Digests, or origins if the options ask for it."""

    def select(self, which: NDArray[Any]) -> None:
        """Keep these observations. One column is copied at a time, to spare memory."""
        self.series = self.series[which]
        self.times = self.times[which]
        self.values = self.values[which]
        self.ids = None if self.ids is None else self.ids[which]


class Collector:
    """Takes blocks of rows, and at the end settles what only the whole file can."""

    def __init__(self, body: Body, layout: Layout, options: FileOptions, feed: FeedConfig) -> None:
        self._names, self._layout, self._options, self._feed = body.names, layout, options, feed
        self._factors = [[first, *layout.products.get(name, ([], 1))[0]] for name, first in layout.values.items()]
        self._value_columns = list(chain.from_iterable(self._factors))
        self._across = max(len(layout.values), 1)
        self._reader = ValueReader(feed)
        self._values = value_column.ValueColumn(
            self._reader, options.decimal, [body.names[column] for column in self._value_columns]
        )
        self._labels = Codes[Any]()
        self._series: list[NDArray[np.int32]] = []
        self._ids: list[NDArray[Any]] = []
        self._has_lines = bool(feed.records and layout.id)
        self._simple_ids = len(layout.id) == 1 and not (self._has_lines or layout.negate or options.with_origins)
        self._id_parts: list[tuple[str, ...]] = []
        self._messages: list[str] = []
        self._negated: list[bool] = []
        self._filled: list[NDArray[np.bool_]] = []
        sample = self._time_cells(body.sample) if layout.time else [body.names[c] for c in self._value_columns]
        name = "+".join(body.names[column] for column in layout.time)
        self._times = time_column.TimeColumn(
            f"column {quoted(name)}" if name else "the header",
            sample,
            options.time_format or _fitting(feed.time_format, sample),
        )
        if not layout.time:
            self._times.add(sample, [body.header_line] * len(sample))

    def add(self, block: Block) -> None:
        """Read the next rows."""
        rows, layout = block.rows, self._layout
        if layout.time:
            self._times.add(self._time_cells(rows), block.lines)
        if layout.labels:
            self._series.append(self._labels.encode(map(itemgetter(*layout.labels.values()), rows)))
        else:
            self._series.append(self._labels.encode([()] * len(rows)))
        if self._simple_ids:
            ids = [row[layout.id[0]].strip() for row in rows]
            self._ids.append(np.array([digest(text) if text else 0 for text in ids], np.uint64))
        elif layout.id:
            self._id_parts += [tuple([row[column].strip() for column in layout.id]) for row in rows]
            self._messages += [] if layout.message is None else [row[layout.message] for row in rows]
        if layout.negate:
            self._negated += layout.negate.met_by(rows)
        if layout.values:
            self._add_values(block)

    def _time_cells(self, rows: list[Row]) -> list[str]:
        parts = [with_unit(self._names[column], list(map(itemgetter(column), rows))) for column in self._layout.time]
        if len(parts) == 1:
            return parts[0]
        joined = map(" ".join, zip(*parts, strict=True))
        return [text.replace("T00:00:00 ", " ") for text in joined]  # a workbook's dates are midnights

    def _add_values(self, block: Block) -> None:
        picked = map(itemgetter(*self._value_columns), block.rows)
        cells = list(picked if len(self._value_columns) == 1 else chain.from_iterable(picked))

        def place(position: int) -> tuple[int, str]:
            row, column = divmod(position, len(self._value_columns))
            return block.lines[row], self._names[self._value_columns[column]]

        self._values.add(cells, place)
        if self._layout.wide:
            filled = np.fromiter(map(bool, map(str.strip, cells)), bool).reshape(len(block.rows), -1)
            self._filled.append(np.logical_and.reduceat(filled, self._starts(), axis=1).ravel())

    def _starts(self) -> list[int]:
        """Where each value's factors start among a row's."""
        return list(accumulate(map(len, self._factors[:-1]), initial=0))

    def finish(self, delimiter: str | None, bad: BadRows, notes: list[str]) -> Collected:
        """The observations of all rows that could be read; the rest are added to `bad`. Raises Unreadable."""
        layout, across = self._layout, self._across
        series = np.concatenate(self._series)
        rows = len(series)
        times, local = self._times.settle(self._options.day_first, bad, notes)
        timed = times != time_column.BAD
        if not layout.time and not timed.all():
            raise Unreadable(f"line {bad.first[0][0]:,}: {bad.first[0][1]}")
        owners = series if layout.time else np.zeros(len(times), np.int32)
        if (day_start := time_of_day(self._feed.day_starts)) and not np.any(times[local & timed] % DAY):
            times[local & timed] += day_start  # a date alone is the feed's day of that date
        time_column.place_in_zone(times, local & timed, owners, self._feed.timezone)
        values = self._multiplied(self._values.settle(delimiter, bad, notes)) if layout.values else np.ones(rows)
        keep = values != value_column.BAD
        if layout.time:
            keep &= np.repeat(timed, across)
        bad.count += rows - int(np.count_nonzero(keep.reshape(rows, across).all(axis=1)))
        if layout.wide:
            keep &= np.concatenate(self._filled)
        if layout.values:
            keep &= self._apply_limits(values, keep, notes)
        if layout.negate:
            values = np.where(np.isnan(values), values, 1.0) if self._feed.aggregate == "count" else values
            values = np.where(np.repeat(self._negated, across), 0.0 - values, values)
        ids = self._identities(series, times if layout.time else np.zeros(rows, np.int64), values, notes)
        if across > 1:
            times = np.repeat(times, across) if layout.time else np.tile(times, rows)
            series = np.repeat(series, across)
            if layout.across:
                series = series * across + np.tile(np.arange(across, dtype=np.int32), rows)
        collected = Collected(
            self._all_labels(), series, times, values, None if ids is None else np.repeat(ids, across)
        )
        if not keep.all():
            collected.select(keep)
        return collected

    def _multiplied(self, cells: Floats) -> Floats:
        """The values, from their factors. A sentinel is missing."""
        cells[np.isin(cells, list(self._reader.sentinels))] = np.nan
        if not self._layout.products:
            return cells
        table, starts = cells.reshape(-1, len(self._value_columns)), self._starts()
        constants = [self._layout.products.get(name, ([], 1.0))[1] for name in self._layout.values]
        faulty = table == value_column.BAD
        products = np.multiply.reduceat(np.where(faulty, 1.0, table), starts, axis=1) * constants
        return np.where(np.logical_or.reduceat(faulty, starts, axis=1), value_column.BAD, products).ravel()

    def _identities(
        self, series: NDArray[np.int32], times: Ints, values: Floats, notes: list[str]
    ) -> NDArray[Any] | None:
        """For each row, its digest or its origin."""
        if self._simple_ids:
            return np.concatenate(self._ids)
        if not (self._layout.id or (self._options.with_origins and self._negated)):
            return None
        rows, labels = len(series), self._row_labels()
        own = Codes[object]().encode(tuple(each.values()) for each in labels)[series].tolist()
        parts, negated = self._id_parts or [()] * rows, self._negated or [False] * rows
        messages: Sequence[int | None] = [None] * rows
        if self._messages:
            messages = list(map(int, self._messages))
        elif self._has_lines:
            captures = TopicPattern(self._feed.topic).captures
            topics = [tuple(map(each.get, captures)) for each in labels]
            receipts = [(part, topics[code]) for part, code in zip(parts, series.tolist(), strict=True)]
            contents = list(zip(own, map(bytes, values.reshape(rows, -1)), strict=True))
            messages = identity.messages_of(receipts, times.tolist(), contents)
            named = [(message, row) for message, row, part in zip(messages, contents, parts, strict=True) if all(part)]
            if alike := len(named) - len(set(named)):
                notes.append(f"{alike:,} row(s) equal another line of the same receipt, and count as further sales.")
        origins = [
            Origin(part, against, message) if part and all(part) else Origin(negated=against)
            for part, against, message in zip(parts, negated, messages, strict=True)
        ]
        if self._options.with_origins:
            return np.fromiter(origins, object, rows)
        return np.fromiter(identity.digests(origins, own), np.uint64, rows)

    def _apply_limits(self, values: Floats, keep: NDArray[np.bool_], notes: list[str]) -> NDArray[np.bool_]:
        """Which values are not outside the valid range."""
        outside = (values < self._reader.low) | (values > self._reader.high)
        if count := np.count_nonzero(outside & keep):
            notes.append(f"Left out {count:,} value(s) outside the valid range.")
        return ~outside

    def _row_labels(self) -> list[dict[str, str]]:
        names, defaults = self._layout.labels, self._feed.label_defaults
        cells = ((key,) if len(names) == 1 else key for key in self._labels)
        return [{n: _label(cell) or defaults.get(n, "") for n, cell in zip(names, row, strict=True)} for row in cells]

    def _all_labels(self) -> list[dict[str, str]]:
        layout, labels = self._layout, self._row_labels()
        if layout.across:
            return [{**own, layout.across: name} for own in labels for name in layout.values]
        return labels


def _label(cell: str) -> str:
    """Without spaces around it, or the ="007" with which some exports keep leading zeros."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') and cell[2:-1].isalnum() else cell


def _fitting(time_format: str | None, sample: list[str]) -> str | None:
    """A feed's time format describes its messages, so it holds for a file only if the file's times fit it."""
    if not time_format:
        return None
    trial = time_column.TimeColumn("", sample, time_format)
    return time_format if any(map(trial.fits, sample[:20])) else None
