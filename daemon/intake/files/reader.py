"""Reading a whole file into a dataset."""

import dataclasses
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import msgspec
import numpy as np

from trigg.daemon.config.errors import InputError
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import KEY_LABEL
from trigg.daemon.engine.contract.records import series_key
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.intake.faults import Unreadable, in_file, quoted
from trigg.daemon.intake.files.annotated import is_annotated, read_annotated
from trigg.daemon.intake.files.archive import ZIP
from trigg.daemon.intake.files.cells import Classifier
from trigg.daemon.intake.files.choosing import RowCondition, chosen
from trigg.daemon.intake.files.coding import Codes
from trigg.daemon.intake.files.collecting import Collected, Collector
from trigg.daemon.intake.files.columns import Columns
from trigg.daemon.intake.files.coverage import partial_periods
from trigg.daemon.intake.files.dataset import Dataset
from trigg.daemon.intake.files.delimited import read_delimited
from trigg.daemon.intake.files.flattening import Flattener
from trigg.daemon.intake.files.header import Body, find_body
from trigg.daemon.intake.files.json_lines import read_json
from trigg.daemon.intake.files.layout import Planner
from trigg.daemon.intake.files.naming import lookalikes, relabelling, with_format_labels
from trigg.daemon.intake.files.opening import STDIN, Opened, open_bytes, open_text
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.parquet import parquet_rows
from trigg.daemon.intake.files.reshaping import ROW_NUMBER, is_one_column_of_numbers, months_unfolded, numbered
from trigg.daemon.intake.files.spacing import infer_period, own_weekday, score_variances
from trigg.daemon.intake.files.table import BadRows, Table
from trigg.daemon.intake.files.workbook import read_workbook
from trigg.daemon.intake.payloads.limits import MAX_LABEL
from trigg.daemon.intake.values import ValueReader
from trigg.numeric.arrays import Ints


def read_file(
    path: Path,
    feed: FeedConfig,
    options: FileOptions,
    *,
    configured: bool = False,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Dataset:
    """The observations in a file. If `configured`, they get the labels of the feed's own series. Raises InputError."""
    name = "standard input" if path == STDIN else str(path)
    reading = _Reading(feed, options, configured)
    try:
        with open_bytes(path, options.sheet, reading.notes) as opened:
            collected = reading.collect(opened, on_progress)
        return reading.dataset(collected, "stdin" if path == STDIN else path.name.partition(".")[0])
    except Unreadable as fault:
        raise InputError(in_file(name, str(fault))) from None
    except UnicodeError as error:
        raise InputError(f"{name}: the text is damaged, or not in one encoding ({error}). Try --encoding.") from None
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None):  # the system's fault, not the file's
            raise
        raise InputError(f"{name}: the compressed file is damaged or cut short ({error}).") from None


class _Reading:
    def __init__(self, feed: FeedConfig, options: FileOptions, configured: bool) -> None:
        self._feed, self._options, self._configured = feed, options, configured
        self._classifier = Classifier(
            ValueReader(feed), options.time_format or feed.time_format, feed.aggregate != "count"
        )
        self._bad = BadRows()
        self._flattener = Flattener(feed, self._bad)
        self.notes: list[str] = []
        self._inferred: list[str] = []

    def collect(self, opened: Opened, on_progress: Callable[[float], None]) -> Collected:
        options = self._options
        table = self._table(opened)
        named = [*(options.time or "").split("+"), *options.values, *(options.labels or ()), *options.where]
        body = find_body(table, options, [n.rpartition("=")[2] for n in named], self._classifier, self._bad, self.notes)
        if not body.sample:
            raise Unreadable(self._bad_rows(table))
        if self._flattener.has_keys:
            self._feed = msgspec.structs.replace(self._feed, labels={**self._feed.labels, KEY_LABEL: KEY_LABEL})
        where = self._where(body)
        self.notes += [f"No column has {quoted(name)}, so `where` cannot ask for it." for name in where.lacking]
        if where.allowed:
            body = chosen(body, where, self.notes)
        if not options.time:
            body = self._with_times(body)
        planner = Planner(Columns(body, self._classifier), self._options, self._feed, self._configured)
        layout = planner.plan(self._where(body), table.labels)
        self.notes += planner.notes
        collector = Collector(body, layout, self._options, self._feed)
        self._inferred += planner.inferred
        for block in filter(lambda block: block.rows, body.blocks):
            collector.add(block)
            on_progress(opened.done())
        collected = collector.finish(table.delimiter, self._bad, self.notes)
        self.notes += body.totals.notes(list(layout.labels.values()))
        if self._bad.count:
            if not len(collected.times):
                raise Unreadable(self._bad_rows(table))
            if not options.skip_bad_rows:
                raise Unreadable(f"{self._bad_rows(table)} Mend, or pass --skip-bad-rows to go on without.")
            self.notes.append(f"Skipped {self._bad_rows(table)}")
        return collected

    def _where(self, body: Body) -> RowCondition:
        conditions = {**self._feed.where, **self._options.where}
        return RowCondition(conditions, Columns(body, self._classifier), required=set(self._options.where))

    def _with_times(self, body: Body) -> Body:
        """The table with a column of times, if it has none and one can be made. The options then name that column."""
        options, columns = self._options, Columns(body, self._classifier)
        if not options.values and (unfolded := months_unfolded(body, columns)):
            self._inferred.append("a row for each year, with its periods across the columns")
            self._options = dataclasses.replace(options, time="time", values=("value",), wide=False)
            return unfolded
        in_order = self._feed.period == "event" and (is_one_column_of_numbers(columns) or not options.infer_period)
        if self._configured or self._feed.aggregate == "count" or not in_order:
            return body
        if Planner(columns, options, self._feed, configured=False).finds_times():
            return body
        self.notes.append("No column holds times, so each row is a step, dated by its number in seconds from 1970.")
        self._options = dataclasses.replace(options, time=ROW_NUMBER, time_format="s", infer_period=False)
        return numbered(body)

    def _table(self, opened: Opened) -> Table:
        if opened.start().startswith(ZIP):
            return read_workbook(opened.data, opened.sheet, self.notes)
        if opened.start().startswith(b"PAR1"):
            return self._flattener.table(parquet_rows(opened.data), "row")
        text = opened.text = open_text(opened, self._options.encoding, self.notes)
        start = text.read(4096)
        text.seek(0)
        if re.match(r'\s*(?:(?:#|//).*\n\s*)*\{\s*["}]|\s*\[\s*\{', start):
            return read_json(text, start, self._flattener, self._bad)
        if is_annotated(start):
            return read_annotated(text, self.notes)
        if re.match(r"\s*<(\?xml|!doctype|html|table)", start, re.IGNORECASE):
            raise Unreadable("this is HTML or XML. Save it as CSV, JSON Lines or xlsx")
        return read_delimited(text, self._options.delimiter, self._classifier)

    def _bad_rows(self, table: Table) -> str:
        examples = "".join(f"{table.line_word} {line:,}: {reason}.\n" for line, reason in self._bad.first)
        return f"{examples}{self._bad.count:,} bad row{'s' * (self._bad.count > 1)} in all."

    def dataset(self, collected: Collected, stem: str) -> Dataset:
        if np.isnan(collected.values).all():
            raise Unreadable("no row has a value. Name the right column with --value")
        feed, labels, names = self._feed.plain(), collected.labels, tuple(collected.labels[0])
        if self._configured:
            relabel = relabelling(list(names), self._feed, stem, self.notes)
            labels = [with_format_labels(relabel(own), self._feed) for own in labels]
            names = tuple(labels[0])
        if (longest := max((label for own in labels for label in own.values()), key=len, default=""))[MAX_LABEL:]:
            raise Unreadable(f"the label {quoted(longest)} is over the limit of {MAX_LABEL} characters")
        for name in names:
            if 0 < sum(not own[name] for own in labels) < len(labels):
                self.notes.append(f"Some rows have no {quoted(name)}. They make series whose label is empty.")
        if alike := lookalikes(labels):
            self.notes.append(f"{' and '.join(map(quoted, alike))} look alike, but are different series.")
        if np.any(collected.times[1:] < collected.times[:-1]):
            collected.select(np.argsort(collected.times, kind="stable"))
        keys = Codes[str]()  # labels that differ only in the spaces around them are one series
        used = np.flatnonzero(np.bincount(collected.series))
        positions = np.zeros(len(labels), np.int64)
        positions[used] = keys.encode(series_key(labels[position]) for position in used.tolist())
        series = positions[collected.series]
        feed = self._with_periods(feed, series, collected.times)
        self.notes += score_variances(series, collected.times, feed)
        partial = partial_periods(collected.times, feed)
        self.notes += [_partly_covered(partial, Periods.of(feed))] if partial else []
        notes = [f"Inferred: {'; '.join(self._inferred)}."] * bool(self._inferred) + self.notes
        data = Dataset(feed, names, list(keys), series, collected.times, collected.values, collected.ids, notes=notes)
        data.partial = partial
        if self._options.with_origins and data.ids is not None:
            data.origins, data.ids = data.ids.tolist(), None
        return data

    def _with_periods(self, feed: Feed, series: Ints, times: Ints) -> Feed:
        """The feed with the period and the first day of the week that the times suggest, where those are open."""
        if self._options.infer_period:
            feed = msgspec.structs.replace(feed, period=infer_period(series, times, feed))
            self._inferred.append(f"period {feed.period}")
        weekday = own_weekday(times, feed)
        if weekday is None or weekday == feed.week_starts:
            return feed
        if self._options.infer_week:
            self._inferred.append(f"weeks start on {weekday.title()}")
            return msgspec.structs.replace(feed, week_starts=weekday)
        self.notes.append(
            f"Every date is a {weekday.title()}, and counts in the week from the {feed.week_starts.title()} before. "
            f'If the dates start their weeks, set week_starts = "{weekday}".'
        )
        return feed


def _partly_covered(partial: tuple[int, ...], periods: Periods) -> str:
    starts = " and ".join(
        periods.text(periods.start_of(index))[:16].replace("T", " ").removesuffix(" 00:00") for index in partial
    )
    if len(partial) > 1:
        return f"The periods from {starts} are only partly covered, and are not judged, learned from or scored."
    return f"The period from {starts} is only partly covered, and is not judged, learned from or scored."
