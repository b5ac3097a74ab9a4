"""Cutting time into numbered periods that follow a time zone and the calendar."""

import functools
import re
from typing import Self, get_args

import numpy as np

from trigg.daemon.engine.contract.settings import Feed, Weekday
from trigg.daemon.engine.time.zones import DAY, HOUR, MINUTE, SECOND, Zone
from trigg.numeric.arrays import Ints

WEEK, YEAR = 7 * DAY, 31_556_952 * SECOND
MONTH = YEAR // 12
_UNITS = {"ms": 1000, "s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY, "w": WEEK, "mo": MONTH, "q": 3 * MONTH, "y": YEAR}
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_MONDAY = -3 * DAY  # 29 December 1969
_YEAR_2020 = 1_577_836_800 * SECOND
_LONGEST_SUGGESTED = 2016


def duration(text: str, what: str = "duration") -> int:
    """The microseconds in "90s" or "2w"; a month or year has its mean length. Raises ValueError, naming `what`."""
    if text.strip() == "0":
        return 0
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*(ms|s|mo|m|h|d|w|q|y)\s*", text)
    if not match:
        raise ValueError(f'{what} "{text}" is not a whole number and a unit, as in 10s, 5m, 1h, 1d, 1w, 1mo, 1q or 1y')
    length = int(match[1]) * _UNITS[match[2]]
    if length > 100 * YEAR:
        raise ValueError(f'{what} "{text}" is longer than the limit of 100 years')
    return length


def time_of_day(text: str) -> int:
    """The microseconds from midnight to a `day_starts` such as "04:00". Raises ValueError."""
    match = re.fullmatch(r"\s*([01]?[0-9]|2[0-3]):([0-5][0-9])(?::00)?\s*", text)
    if not match:
        raise ValueError(f'day_starts "{text}" is not a time of day from 00:00 to 23:59, as in "04:00"')
    return int(match[1]) * HOUR + int(match[2]) * MINUTE


class Periods:
    """The periods of a feed. Under "event" each observation is a step, `length` is 0, and there is nothing to number.

    Periods that divide an hour all have the same length, so a day of 25 hours has 25 hourly periods. Longer ones follow
    the wall clock, and stretch or shrink with it. Raises ValueError for a bad period or zone.
    """

    def __init__(
        self, period: str, timezone: str = "UTC", day_starts: str = "00:00", week_starts: Weekday = "monday"
    ) -> None:
        self.zone, self.day_start = Zone(timezone), time_of_day(day_starts)
        self.event = period == "event"
        self.length = 0 if self.event else duration(period, "period")
        if not self.event and self.length == 0:
            raise ValueError(f'period "{period}" has no length. For a step at each observation, use "event"')
        self.start_of = functools.lru_cache(maxsize=1024)(self._start_of)
        """`start` for one period."""
        self.text = functools.lru_cache(maxsize=1024)(self._text)
        """A time in ISO 8601, with the zone's offset."""
        self._months = self.length // MONTH if period.rstrip().endswith(("mo", "q", "y")) else 0
        self._uniform = not self.event and HOUR % self.length == 0
        self.weekly = not (self.event or self._months or self.length % WEEK)
        # Days that start a whole number of periods later move no boundary, and so must change no period's number.
        shift = 0 if self.event or self.day_start % self.length == 0 else self.day_start
        if self._uniform:
            self._origin = (shift - self.zone.offset(_YEAR_2020)) % self.length
        else:
            self._origin = shift + (_MONDAY + WEEKDAYS.index(week_starts) * DAY if self.weekly else 0)
        starts = (f"{shift // HOUR:02}:{shift % HOUR // MINUTE:02}", week_starts if self.weekly else "monday")
        self.settings: tuple[str, ...] = (period, timezone, *(() if starts == ("00:00", "monday") else starts))
        """Arguments that give the same periods. Two feeds number their periods alike if these are equal."""

    @classmethod
    def of(cls, feed: Feed) -> Self:
        """The periods that a feed's settings describe."""
        return cls(feed.period, feed.timezone, feed.day_starts, feed.week_starts)

    @property
    def shortest(self) -> int:
        """The least length that a period can have."""
        if self._months:
            return self._months * 28 * DAY - HOUR
        return self.length if self._uniform or self.zone.fixed else max(self.length - HOUR, self.length // 3)

    @property
    def seasons(self) -> tuple[int, ...]:
        """The season lengths that the calendar suggests, shortest first."""
        if self.event:
            return ()
        if self._months:
            return (12 // self._months,) if self._months in (1, 2, 3, 4, 6) else ()
        if self.length == WEEK:
            return (52,)
        lengths = [cycle // self.length for cycle in (DAY, WEEK) if cycle % self.length == 0]
        if self.length < 5 * MINUTE and HOUR % self.length == 0:
            lengths.insert(0, HOUR // self.length)
        return tuple(length for length in lengths if 1 < length <= _LONGEST_SUGGESTED)

    def index(self, times: Ints) -> Ints:
        """The number of the period that holds each time."""
        if self._uniform:
            return (times - self._origin) // self.length
        local = self.zone.local(times) - self._origin
        if self._months:
            return local.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64) // self._months
        return local // self.length

    def start(self, indexes: Ints) -> Ints:
        """When each period starts."""
        if self._months:
            months = (indexes * self._months).astype("datetime64[M]")
            return self.zone.instants(months.astype("datetime64[us]").astype(np.int64) + self._origin)
        starts = indexes * self.length + self._origin
        return starts if self._uniform else self.zone.instants(starts)

    def phase(self, indexes: Ints) -> Ints:
        """Each period's number by the wall clock, which seasons follow. It skips or stands still as clocks change."""
        if not self._uniform or self.zone.fixed:
            return indexes
        return self.zone.local(self.start(indexes)) // self.length

    def index_of(self, time: int) -> int:
        """`index` for one time."""
        return int(self.index(np.array([time]))[0])

    def _start_of(self, index: int) -> int:
        return int(self.start(np.array([index]))[0])

    def _text(self, time: int) -> str:
        return self.zone.moment(time).isoformat()

    def texts(self, times: Ints) -> list[str]:
        """`text` for many times."""
        distinct, positions = np.unique(times, return_inverse=True)
        texts = [self.text(time) for time in distinct.tolist()]
        return [texts[position] for position in positions.tolist()]
