"""A column of times, read both day first and month first until the whole of it has settled the order."""

import functools
import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from trigg.daemon.config.checks import EPOCH_UNITS
from trigg.daemon.config.fields import DAYS
from trigg.daemon.engine.contract.records import EARLIEST, LATEST
from trigg.daemon.engine.time.zones import DAY, SECOND, Zone
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.coding import Codes
from trigg.daemon.intake.files.dates import Readings, parse_date
from trigg.daemon.intake.files.table import BadRows
from trigg.daemon.intake.files.units import without_note
from trigg.daemon.intake.times import (
    EPOCH,
    LOCAL_EPOCH,
    MICROSECOND,
    RepeatedHour,
    epoch_unit,
    from_days,
    from_epoch,
    instants,
)
from trigg.numeric.arrays import Ints

BAD = np.iinfo(np.int64).min
_COUNT = re.compile(r"-?[0-9]{1,20}(?:[.,][0-9]{1,20})?")
_ISO_LINES = re.compile(r"(?:(?:1[1-9]|2\d)\d\d-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?)?\n)++", re.ASCII)
_SHORT_DATE = re.compile(r"(\d\d)[/.]\d\d?[/.](\d\d)\b")
_SPREADSHEET = "spreadsheet"
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = (3000, 80_000)  # 1908 to 2119
_Parsed = tuple[int, int, bool]  # by the day first, by the month first, and whether those are by a local clock


class TimeColumn:
    """Takes the cells of a column a block at a time. `sample` shows what its numbers count."""

    def __init__(self, where: str, sample: Sequence[str], time_format: str | None) -> None:
        self._where = where
        self._format = time_format or _what_numbers_count(sample)
        self._blocks: list[tuple[Ints, Ints, NDArray[np.bool_]]] = []
        self._faults = (BadRows(), BadRows())
        self._ambiguous: str | None = None
        self._known: dict[str, _Parsed] = {}
        self._year_first = None if time_format else _perhaps_year_first(sample)

    def fits(self, cell: str) -> bool:
        """Whether a cell can be read."""
        return max(self._parse(cell)[:2]) != BAD

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        """Read the next cells."""
        if len(self._known) > 200_000:
            self._known.clear()
        texts = Codes[str]()
        positions = texts.encode(cells)
        parsed = self._all_iso(list(texts))
        if parsed is None:
            parsed = np.array([self._known.get(text) or self._parse(text) for text in texts], np.int64).reshape(-1, 3)
        first = parsed[positions, 0]
        second = first if np.array_equal(parsed[:, 0], parsed[:, 1]) else parsed[positions, 1]
        self._blocks.append((first, second, parsed[positions, 2].astype(bool)))
        for order, times in enumerate((first, second)):
            failed = np.flatnonzero(times == BAD)
            self._faults[order].count += len(failed)
            for row in failed[:3].tolist():
                self._faults[order].show(lines[row], self._reason(cells[row], order))

    def settle(self, day_first: bool | None, bad: BadRows, notes: list[str]) -> tuple[Ints, NDArray[np.bool_]]:
        """The times, BAD where unreadable, and which are by a local clock. Raises Unreadable if the order is open."""
        failures = [faults.count for faults in self._faults]
        if day_first is None and self._year_first:
            raise Unreadable(
                f"{self._year_first} in {self._where} could start with the year or with the day. "
                'Pass --time-format, such as "%y/%m/%d", or --day-first'
            )
        if day_first is None and self._ambiguous:
            if failures[0] == failures[1]:
                failures = [not self._is_monthly(order) for order in (0, 1)]
            if failures[0] == failures[1]:
                raise Unreadable(self._query(self._ambiguous))
            notes.append(f"Dates have the {'day' if failures[0] < failures[1] else 'month'} first.")
        order = int(failures[1] < failures[0] if day_first is None else not day_first)
        if self._format == _SPREADSHEET:
            early = max(int(block[0].max()) for block in self._blocks) < 0
            hint = f" If they are days since 1970, pass --time-format {DAYS}." * early
            notes.append(f"The numbers in {self._where} are read as spreadsheet dates.{hint}")
        for line, reason in self._faults[order].first:
            bad.show(line, reason)
        blocks, self._blocks = self._blocks, []
        return np.concatenate([block[order] for block in blocks]), np.concatenate([block[2] for block in blocks])

    def _is_monthly(self, order: int) -> bool:
        """Whether the dates are the firsts of evenly spaced months, over more than a year.

        Read the other way, those would be the first days of one January after another.
        """
        times = np.unique(np.concatenate([np.unique(block[:2][order]) for block in self._blocks]))
        moments = times[times != BAD].astype("M8[us]")
        months = moments.astype("M8[M]")
        steps = np.unique(np.diff(months).astype(int))
        return bool(np.all(months == moments) and len(steps) == 1 and steps[0] <= 3 and len(months) * steps[0] > 12)

    def _all_iso(self, texts: list[str]) -> Ints | None:
        """The quick way, for a block of nothing but ISO 8601 times with no offset, or all in UTC."""
        joined = "\n".join(texts) + "\n"
        if "%" in self._format or not _ISO_LINES.fullmatch(joined) or joined.count("Z") not in (0, len(texts)):
            return None
        try:
            times = np.array(joined.replace("Z", "").split("\n")[:-1], "M8[us]").astype(np.int64).reshape(len(texts))
        except ValueError:
            return None
        return np.column_stack([times, times, np.full_like(times, "Z" not in joined)])

    def _parse(self, cell: str) -> _Parsed:
        try:
            first, second = self._readings(cell.strip())
        except (ValueError, OverflowError):
            first = second = None
        instant = _microseconds(first)
        other = instant if second is first else _microseconds(second)
        if instant != other and first and second:
            self._ambiguous = self._ambiguous or cell.strip()
        moment = first or second
        self._known[cell] = parsed = (instant, other, moment is not None and moment.tzinfo is None)
        return parsed

    def _readings(self, text: str) -> Readings:
        if "%" in self._format:
            moment = datetime.strptime(text[:200], self._format)
        elif self._format == "calendar" or not _COUNT.fullmatch(text):
            return found if any(found := parse_date(text)) else parse_date(without_note(text))
        elif self._format == DAYS:
            moment = from_days(float(text.replace(",", ".")))
        elif self._format == _SPREADSHEET:
            days = float(text.replace(",", "."))
            if not _SPREADSHEET_DAYS[0] <= days <= _SPREADSHEET_DAYS[1]:
                return None, None
            moment = _SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86_400))
        else:
            count = int(text) if text.lstrip("-").isdecimal() else float(text.replace(",", "."))
            if self._format == "modern" and count < 1e8:  # an unset clock, or a small number that is no time at all
                return None, None
            moment = EPOCH + from_epoch(count, self._format if self._format in EPOCH_UNITS else None) * MICROSECOND
        return moment, moment

    def _reason(self, cell: str, order: int) -> str:
        where = f"{quoted(cell.strip())} in {self._where}"
        if not cell.strip():
            return f"no time in {self._where}"
        if "%" in self._format:
            return f"{where} does not fit --time-format {quoted(self._format)}"
        if self._known.get(cell, (BAD, BAD))[1 - order] != BAD:
            return f"{where} is not a date with the {('day', 'month')[order]} first"
        if re.fullmatch(r"[0-9.,]+E\+[0-9]+", cell.strip()):
            return f"{where} has lost its digits in a spreadsheet. Export the column as whole numbers"
        if any(parse_date(cell.strip())):
            return f"{where} is too far from the present to be a real time"
        example = "s" if _COUNT.fullmatch(cell.strip()) else '"%y-%m-%d %H:%M"'
        return f"{where} is not a date in a known form. For another form, pass --time-format, such as {example}"

    def _query(self, cell: str) -> str:
        days = " or ".join(f"{moment.day} {moment:%B}" for moment in parse_date(cell) if moment)
        return f"{cell} in {self._where} could be {days}, and no row settles it. Pass --day-first or --month-first"


def _microseconds(moment: datetime | None) -> int:
    if moment is None:
        return BAD
    time = (moment - (EPOCH if moment.tzinfo else LOCAL_EPOCH)) // MICROSECOND
    return time if EARLIEST + DAY < time < LATEST - DAY else BAD


def _perhaps_year_first(sample: Sequence[str]) -> str | None:
    """One of the dates, if like 24/01/31 they start with what could be a recent year and end as days would."""
    found = [parts for cell in set(sample) if (parts := _SHORT_DATE.match(cell.strip()))]
    starts, ends = {int(parts[1]) for parts in found}, {int(parts[2]) for parts in found}
    if (
        len(ends) > max(len(starts), 3)
        and max(ends) <= 31
        and 12 < min(starts) <= max(starts) <= date.today().year % 100
    ):
        return min(parts[0] for parts in found)
    return None


def _what_numbers_count(sample: Sequence[str]) -> str:
    """A unit since 1970, "modern" where each number's size gives its unit, "spreadsheet" days, or "calendar" digits."""
    cells = [cell.strip() for cell in sample[:: len(sample) // 1000 + 1] if cell.strip()]
    numbers = [cell for cell in cells if _COUNT.fullmatch(cell)]
    if 2 * len(numbers) <= len(cells):
        return "calendar"
    if 10 * sum(bool(re.match("1[6-9]|2[01]|..[.,]", n) and any(parse_date(n))) for n in numbers) >= 9 * len(numbers):
        return "calendar"
    counts = sorted(float(number.replace(",", ".")) for number in numbers)
    middle, large = counts[len(counts) // 2], max(abs(counts[len(counts) // 10]), counts[len(counts) * 9 // 10])
    if _SPREADSHEET_DAYS[0] <= middle <= large <= _SPREADSHEET_DAYS[1]:
        return _SPREADSHEET
    if large < 1e8:
        return "calendar"
    unit = epoch_unit(large)
    return "modern" if middle * EPOCH_UNITS[unit] > 1e9 * SECOND else unit


def place_in_zone(times: Ints, local: NDArray[np.bool_], series: NDArray[np.int32], zone_name: str) -> None:
    """Turn the readings of a local clock into instants, in place. The order of the rows settles a repeated hour."""
    zone, info, repeated = Zone(zone_name), ZoneInfo(zone_name), RepeatedHour()
    meanings = functools.lru_cache(4096)(lambda reading: instants(LOCAL_EPOCH + reading * MICROSECOND, info))
    if len(times) > 1 and np.count_nonzero(times[1:] < times[:-1]) > np.count_nonzero(times[1:] > times[:-1]):
        times, local, series = times[::-1], local[::-1], series[::-1]  # the newest row is first
    for start in range(0, len(times), 2**20):
        rows = start + np.flatnonzero(local[start : start + 2**20])
        clock = times[rows]
        before = zone.offsets(clock - DAY)
        times[rows] = clock - before
        near_change = before != zone.offsets(clock + DAY)
        for row, reading in zip(rows[near_change].tolist(), clock[near_change].tolist(), strict=True):
            first, last = meanings(reading)
            times[row] = first if first == last else repeated.choose(series[row], first, last)
