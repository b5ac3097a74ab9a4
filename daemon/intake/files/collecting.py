"""Turning the rows of a table into columns of observations, in the order of the file."""

from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.records import digest
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files import time_column, value_column
from trigg.daemon.intake.files.cells import with_unit
from trigg.daemon.intake.files.coding import Codes
from trigg.daemon.intake.files.header import Body
from trigg.daemon.intake.files.layout import Layout
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.table import BadRows, Block, Row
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
    """Digests, or text if the options ask for it."""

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
        self._value_columns = list(layout.values.values())
        self._across = max(len(layout.values), 1)
        self._reader = ValueReader(feed)
        self._values = value_column.ValueColumn(self._reader, options.decimal)
        self._labels = Codes[Any]()
        self._series: list[NDArray[np.int32]] = []
        self._ids: list[NDArray[Any]] = []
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
        if layout.id is not None:
            ids = [row[layout.id].strip() for row in rows]
            if self._options.ids_as_text:
                self._ids.append(np.array(ids, object))
            else:
                self._ids.append(np.array([digest(text) if text else 0 for text in ids], np.uint64))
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
        cells = list(picked if self._across == 1 else chain.from_iterable(picked))

        def place(position: int) -> tuple[int, str]:
            row, column = divmod(position, self._across)
            return block.lines[row], self._names[self._value_columns[column]]

        self._values.add(cells, place)
        if self._layout.wide:
            self._filled.append(np.fromiter(map(bool, map(str.strip, cells)), bool))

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
        time_column.place_in_zone(times, local & timed, owners, self._feed.timezone)
        values = self._values.settle(delimiter, bad, notes) if layout.values else np.ones(rows)
        keep = values != value_column.BAD
        if layout.time:
            keep &= np.repeat(timed, across)
        bad.count += rows - int(np.count_nonzero(keep.reshape(rows, across).all(axis=1)))
        if layout.wide:
            keep &= np.concatenate(self._filled)
        if layout.values:
            keep &= self._apply_limits(values, keep, notes)
        if across > 1:
            times = np.repeat(times, across) if layout.time else np.tile(times, rows)
            series = np.repeat(series, across)
            if layout.across:
                series = series * across + np.tile(np.arange(across, dtype=np.int32), rows)
        ids = np.repeat(np.concatenate(self._ids), across) if self._ids else None
        collected = Collected(self._all_labels(), series, times, values, ids)
        if not keep.all():
            collected.select(keep)
        return collected

    def _apply_limits(self, values: Floats, keep: NDArray[np.bool_], notes: list[str]) -> NDArray[np.bool_]:
        """Make the sentinels missing, and return which values are not outside the valid range."""
        values[np.isin(values, list(self._reader.sentinels))] = np.nan
        outside = (values < self._reader.low) | (values > self._reader.high)
        if count := np.count_nonzero(outside & keep):
            notes.append(f"Left out {count:,} value(s) outside the valid range.")
        return ~outside

    def _all_labels(self) -> list[dict[str, str]]:
        layout = self._layout
        cells = ((key,) if len(layout.labels) == 1 else key for key in self._labels)
        labels = [{name: _label(cell) for name, cell in zip(layout.labels, row, strict=True)} for row in cells]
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
