"""Which columns hold the time, the values and the labels: as given, as a feed has them, or as inferred."""

from dataclasses import dataclass, field
from itertools import chain

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import capture_in, factors, time_parts
from trigg.daemon.config.labels import FIELD_LABEL, STEP_COLUMNS, label_names, safe_name, value_paths
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.cells import HOUR_NAMES, TIME_NAMES, VALUE_NAMES, Kind, folded
from trigg.daemon.intake.files.choosing import RowCondition
from trigg.daemon.intake.files.columns import Columns
from trigg.daemon.intake.files.dates import parse_date
from trigg.daemon.intake.files.likely import is_receipt, is_row_number, likely_labels, named_as_code, tells_rows_apart
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.table import MESSAGE_COLUMN

WIDE_LABEL = "series"
_TIME_PARTS = (("year", "month", "day"), ("year", "week"), ("year", "month"), ("year", "quarter"))
_TOTALS = ("total", "grandtotal", "sum")


@dataclass
class Layout:
    """A row gives an observation for each of `values`, or one that is only counted if there are none."""

    time: list[int] = field(default_factory=list)
    """The columns that together make a row's time. With none, each value's time is its column's name."""
    values: dict[str, int] = field(default_factory=dict)
    products: dict[str, tuple[list[int], float]] = field(default_factory=dict)
    """For some of `values`, the further columns and the constant that it is multiplied by."""
    across: str | None = None
    """The label that takes the keys of `values`."""
    labels: dict[str, int] = field(default_factory=dict)
    id: list[int] = field(default_factory=list)
    message: int | None = None
    negate: RowCondition | None = None
    others: set[int] = field(default_factory=set)
    """Columns that choose or identify rows, and so are no labels or values."""
    wide: bool = False
    """An empty cell is then no observation, as a row that a long table leaves out."""

    def used(self) -> set[int | None]:
        """The columns that have a job."""
        multipliers = (column for columns, _ in self.products.values() for column in columns)
        return {*self.time, *self.values.values(), *multipliers, *self.labels.values(), *self.others, self.message}


class Planner:
    """Makes a layout. If `configured`, the feed's paths and labels name columns too. Raises Unreadable."""

    def __init__(self, columns: Columns, options: FileOptions, feed: FeedConfig, configured: bool) -> None:
        self._columns, self._options, self._feed, self._configured = columns, options, feed, configured
        self._wanted = [name for name in label_names(feed) if configured]
        self._layout = Layout()
        self.inferred: list[str] = []
        """What was not given, in words."""
        self.notes: list[str] = []

    def plan(self, where: RowCondition, known_labels: tuple[str, ...] | None) -> Layout:
        """The layout of rows that have met a condition. `known_labels` are those that the file's format names."""
        layout, options = self._layout, self._options
        self._take_given()
        self._take_others(where)
        periods = [] if layout.time or layout.values else self._period_columns()
        if periods:
            self._periods_across(periods)
        else:
            layout.time = layout.time or self._infer_time()
            if options.wide and not layout.values:
                self._series_across(self._free(Kind.NUMBER, Kind.EMPTY))
            elif not layout.values:
                self._infer_values()
        complete = self._wanted and set(self._wanted) <= {*layout.labels, layout.across}
        complete = complete and self._feed.format not in ("influx", "senml")
        if not (complete or layout.labels or options.labels == ()):
            if known_labels is None:
                self._infer_labels()
            else:
                self._add_labels([self._columns.require(name) for name in known_labels])
        if layout.wide and not options.values and (unused := self._free(Kind.TEXT, Kind.NUMBER)):
            self.inferred.append(f"no use for {self._columns.listed(unused)}")
        return layout

    def finds_times(self) -> bool:
        """Whether any column, or the header, looks like times."""
        return bool(self._time_candidates() or self._period_columns())

    def _take_given(self) -> None:
        columns, options, feed, layout = self._columns, self._options, self._feed, self._layout
        if options.time:
            parts = [options.time] if columns.find(options.time) is not None else options.time.split("+")
            layout.time = [columns.require(part) for part in parts]
        elif isinstance(feed.time, str):
            layout.time = columns.find_all([feed.time]) or columns.find_all(time_parts(feed.time))
        layout.message = columns.find(MESSAGE_COLUMN)
        self._take_values()
        for given in options.labels or ():
            if (
                options.wide
                and "=" not in given
                and columns.find(given) is None
                and layout.across in (None, WIDE_LABEL)
            ):
                layout.across = given
                continue
            name, column = columns.renamed(given)
            if name in STEP_COLUMNS or name == layout.across or name in layout.labels:
                raise Unreadable(
                    f"the label {quoted(name)} clashes with another name. Pass --label {name}_name={given}"
                )
            layout.labels[name] = column
        for name in self._wanted:
            sources = (name, feed.labels.get(name, name))
            found = map(columns.find, sources if layout.message is None else reversed(sources))
            respelled = (column for column in columns.all if safe_name(columns.names[column]) == name)
            first = next((column for column in chain(found, respelled) if column is not None), None)
            if first is not None and name not in layout.labels and first not in layout.used():
                layout.labels[name] = first

    def _take_values(self) -> None:
        columns, options, layout = self._columns, self._options, self._layout
        if options.values:
            for given in options.values:
                renamed, _, product = given.rpartition("=")
                if "*" in product and columns.find(given) is None and columns.find(product) is None:
                    self._take_product(renamed.strip() or product, product)
                else:
                    layout.values.update([columns.renamed(given)])
            several = len(layout.values) > 1
            layout.across, layout.wide = WIDE_LABEL if options.wide else FIELD_LABEL if several else None, options.wide
        elif self._feed.value and not options.wide:
            for name, path in value_paths(self._feed).items():
                found = (columns.find(source) for source in (path, name or path))
                if (column := next((column for column in found if column is not None), None)) is not None:
                    layout.values[name or path] = column
                elif any(columns.find(factor) is not None for factor in factors(path)[0]):
                    self._take_product(name or path, path)
                layout.across = FIELD_LABEL if name and layout.values else None

    def _take_product(self, name: str, product: str) -> None:
        paths, constant = factors(product)
        first, *rest = map(self._columns.require, paths)
        self._layout.values[name], self._layout.products[name] = first, (rest, constant)

    def _take_others(self, where: RowCondition) -> None:
        columns, feed, layout = self._columns, self._feed, self._layout
        if given := self._options.id:
            layout.id = columns.find_all([given]) or list(map(columns.require, given.split("+")))
        else:
            parts = [capture_in(path) or path for path in feed.id_paths]
            layout.id = columns.find_all(parts)
            if len(parts) > 1 and (lacking := [part for part in parts if columns.find(part) is None]):
                self.notes.append(
                    f"No column has {quoted(lacking[0])}, a part of the feed's id, so no row is a repeat."
                )
        negate = RowCondition(feed.negate, columns, required=not self._configured)
        if negate.lacking:
            self.notes.append(f"No column has {quoted(negate.lacking[0])}, so `negate` applies to no row.")
        layout.negate = negate if negate.allowed and not negate.lacking else None
        constant = (column for column, allowed in where.allowed.items() if len(allowed) == 1)
        others = {*layout.id, *negate.allowed, *constant}
        layout.others = {column for column in others if layout.time or columns.kind(column) is not Kind.DATE}

    def _free(self, *kinds: Kind) -> list[int]:
        used = self._layout.used()
        return [column for column in self._columns.all if column not in used and self._columns.kind(column) in kinds]

    def _period_columns(self) -> list[int]:
        """The columns whose names are dates. Names such as 2021 are so only if no column holds the time."""
        columns = self._columns
        free = self._free(Kind.NUMBER, Kind.EMPTY)
        dated = [column for column in free if columns.classifier.kind(columns.names[column]) is Kind.DATE]
        if len(dated) < 2 and not self._time_candidates():
            dated = [column for column in free if any(parse_date(columns.names[column]))]
        return dated if len(dated) > 1 else []

    def _periods_across(self, periods: list[int]) -> None:
        columns, layout = self._columns, self._layout
        if layout.across:
            columns.require(layout.across)
        periods = list(range(periods[0], periods[-1] + 1))  # a name among them that is no date is a fault
        periods = [column for column in periods if not folded(columns.names[column]).endswith(_TOTALS)]
        layout.values, layout.wide = {str(column): column for column in periods}, True
        self.inferred.append(f"periods across the columns, from {quoted(columns.names[periods[0]])}")

    def _series_across(self, series: list[int]) -> None:
        columns, layout = self._columns, self._layout
        series = [c for c in series if columns.kind(c) is Kind.NUMBER or not columns.names[c].startswith("column_")]
        if not series:
            raise Unreadable("no column holds numbers. Name the columns of values with --value")
        layout.values = {columns.names[column]: columns.require(columns.names[column]) for column in series}
        layout.across, layout.wide = layout.across or WIDE_LABEL, True
        self.inferred.append(f"a series in each of {columns.listed(series)}")

    def _time_candidates(self) -> list[int]:
        columns = self._columns
        dates = self._free(Kind.DATE)
        others = self._free(Kind.NUMBER, Kind.TEXT)
        named = columns.named(TIME_NAMES, dates or others)
        if named is not None:
            return [named]
        return dates or [c for c in others[:1] if all(x.isdecimal() and len(x) > 8 for x in columns.cells(c)[:50])]

    def _infer_time(self) -> list[int]:
        columns = self._columns
        time = self._time_candidates()
        if not time and len(columns.all) == 1:
            raise Unreadable("only one column was found, and it holds no dates. Pass --delimiter if there are more")
        if len(time) != 1:
            which = (
                f"{columns.listed(time)} all hold dates"
                if time
                else f"none of {columns.listed([*columns.all])} holds dates"
            )
            raise Unreadable(f"{which}. Name the column of times with --time, and if need be give --time-format")
        for names in () if self._free(Kind.DATE) else _TIME_PARTS:
            parts = [part for name in names if (part := columns.named((name,), self._free(*Kind))) is not None]
            if len(parts) == len(names):
                time = parts
                break
        clocks = self._free(Kind.CLOCK)
        hour = columns.named(HOUR_NAMES, self._free(Kind.NUMBER))
        if hour is not None and all(cell.isdecimal() and float(cell) <= 24 for cell in columns.cells(hour)):
            clocks += [] if tells_rows_apart(columns, time) else [hour]
        if clocks and not any(":" in cell.replace("T00:00:00", "") for cell in columns.cells(time[0])[:50]):
            time.append(clocks[0])
        self.inferred.append(f"time {' + '.join(quoted(columns.names[column]) for column in time)}")
        return time

    def _infer_values(self) -> None:
        columns, layout = self._columns, self._layout
        named = columns.named(VALUE_NAMES, self._free(*Kind))
        if self._feed.aggregate == "count" and (named is None or folded(columns.names[named]) != "value"):
            return
        numbers = (
            [named] if named is not None else [c for c in self._free(Kind.NUMBER) if not is_row_number(columns, c)]
        )
        numbers = numbers or self._free(Kind.NUMBER) or (self._free(*Kind) if len(columns.all) == 2 else [])
        measures = [column for column in numbers if not named_as_code(columns, column)]
        if len(measures) == 1 and not tells_rows_apart(columns, layout.time):
            numbers = measures
        if len(numbers) == 1:
            layout.values = {columns.names[numbers[0]]: columns.require(columns.names[numbers[0]])}
            self.inferred.append(f"value {columns.listed(numbers)}")
        elif not numbers:
            advice = "Name one with --value" if len(columns.all) > 1 else "Only one column was found: pass --delimiter"
            raise Unreadable(f"no column holds numbers. {advice}, or count rows with --aggregate count")
        elif tells_rows_apart(columns, layout.time) and not layout.labels:
            self._series_across(numbers)
        else:
            raise Unreadable(
                f"{columns.listed(numbers)} all hold numbers. Name the values with --value, or pass --wide for all"
            )

    def _infer_labels(self) -> None:
        columns, layout = self._columns, self._layout
        chosen, settled = likely_labels(columns, layout.time, self._free(Kind.TEXT), self._free(Kind.NUMBER))
        if not settled and len(chosen) > 1:  # several rows to a time and series, as till lines have
            if self._options.values and not self._wanted:
                self.inferred.append(f"one series of all rows (--label would split it by {columns.listed(chosen)})")
                return
            chosen = [column for column in chosen if not is_receipt(columns, layout.time, column)]
            if len(chosen) > 1:
                raise Unreadable(
                    f"any of {columns.listed(chosen)} could tell the series apart. "
                    "Name those that do with --label, or pass --no-labels for one series"
                )
        self._add_labels(chosen)

    def _add_labels(self, chosen: list[int]) -> None:
        columns, layout = self._columns, self._layout
        for column in chosen:
            name = columns.names[column]
            name = safe_name(name) if name in STEP_COLUMNS else name
            taken = name == layout.across or name in layout.labels
            layout.labels[f"{name}_{column + 1}" if taken else name] = column
        if chosen:
            self.inferred.append(f"label{'s' * (len(chosen) > 1)} {columns.listed(chosen)}")
