"""A feed's known events: which periods they touch, and which series."""

import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import numpy as np

from trigg.daemon.engine.contract.settings import Feed, KnownEvent
from trigg.daemon.engine.time.periods import WEEK, YEAR, Periods
from trigg.numeric.arrays import Flags, Ints

MAX_NAMES = 100
Span = tuple[int, int]
_YEARLY = re.compile(r"(\d\d)-(\d\d)")


@dataclass(frozen=True)
class Occasion:
    """One event in one year or many. Its spans are in order and do not overlap."""

    name: str
    closed: bool
    starts: Ints
    ends: Ints
    labels: dict[str, str | tuple[str, ...]] = field(default_factory=dict)

    def concerns(self, labels: dict[str, str]) -> bool:
        return all(
            labels.get(name) in ((want,) if isinstance(want, str) else want) for name, want in self.labels.items()
        )

    def touches(self, starts: Ints, ends: Ints) -> tuple[Flags, Flags]:
        """For each stretch of time: whether the event touches it, and whether it covers it."""
        nearest = np.minimum(np.searchsorted(self.ends, starts, side="right"), len(self.ends) - 1)
        first, last = self.starts[nearest], self.ends[nearest]
        return (first < ends) & (starts < last), (first <= starts) & (ends <= last)


class Calendar:
    """Raises ValueError for a date or a country that cannot be read."""

    def __init__(self, feed: Feed, periods: Periods) -> None:
        self._feed, self._periods = feed, periods
        self.empty = not feed.calendar and not feed.holidays
        self._holidays = _public_holidays(feed.holidays) if feed.holidays else None
        if feed.holidays and periods.length > WEEK:
            raise ValueError("holidays need a period of a week or less: a longer one's season already holds them")
        if feed.closed_on_holidays and not feed.holidays:
            raise ValueError('closed_on_holidays needs a country, as in holidays = "GB"')
        if len({event.name for event in feed.calendar}) > MAX_NAMES:
            raise ValueError(f"the calendar has more than {MAX_NAMES} names. Give events that are alike one name.")
        self._around = functools.lru_cache(maxsize=32)(self._occasions_around)
        self._around(2000)

    def touching(self, indexes: Ints) -> Iterator[tuple[Occasion, Flags, Flags]]:
        """Each event that touches any of these periods, with which it touches and which it covers.

        Where events coincide the last counts: holidays come first, then the feed's own from the last to the first.
        """
        periods = self._periods
        starts, ends = (indexes, indexes + 1) if periods.event else (periods.start(indexes), periods.start(indexes + 1))
        years = 1970 + starts // YEAR
        for year in np.unique(years).tolist():
            for occasion in self._around(year):
                touched, covered = occasion.touches(starts, ends)
                if (touched := touched & (years == year)).any():
                    yield occasion, touched, covered & touched

    def closes_all(self, indexes: Ints) -> Flags:
        """Whether each period lies in an event of every series, in which the feed may well be silent."""
        found = np.zeros(len(indexes), dtype=bool)
        for occasion, touched, _ in () if self.empty else self.touching(indexes):
            if not occasion.labels:
                found |= touched
        return found

    def _occasions_around(self, year: int) -> list[Occasion]:
        years, found = range(year - 2, year + 2), []
        days: dict[str, list[Span]] = {}
        for day, name in self._holidays(years) if self._holidays else ():
            days.setdefault(name, []).append(self._span(day.isoformat(), year))
        for name, spans in sorted(days.items()):
            found.append(Occasion(name, self._feed.closed_on_holidays, *_merged(spans)))
        for event in reversed(self._feed.calendar):
            if spans := self._spans(event, years):
                found.append(Occasion(event.name, event.closed, *_merged(spans), event.labels))
        return found

    def _spans(self, event: KnownEvent, years: range) -> list[Span]:
        spans = []
        for text in map(str, event.dates):
            first, _, last = (part.strip() for part in text.partition("/"))
            try:
                for year in years if _YEARLY.fullmatch(first) else years[:1]:
                    over_new_year = bool(_YEARLY.fullmatch(last)) and last < first
                    spans.append((self._span(first, year)[0], self._span(last or first, year + over_new_year)[1]))
                    if spans[-1][1] < spans[-1][0]:
                        raise ValueError
            except (ValueError, OverflowError):
                raise ValueError(
                    f'calendar "{event.name}": cannot read "{text}". Write 2026-11-27, 2026-11-27/2026-11-30, '
                    "2026-11-27T14:00/2026-11-27T18:00, or 12-25 for every year; the earlier date comes first."
                ) from None
            if not last and len(first) > len("2026-11-27"):
                spans[-1] = (spans[-1][0], spans[-1][0] + 1)
        return [(start, end) for start, end in spans if start < end]

    def _span(self, text: str, year: int) -> Span:
        """From the start of a date to its end; for a time of day, that instant twice."""
        if text == "02-29" and (date(year, 3, 1) - timedelta(days=1)).day == 28:
            return self._span("03-01", year)[0], self._span("02-28", year)[1]
        yearly = _YEARLY.fullmatch(text)
        moment = datetime.fromisoformat(f"{year:04}-{text}" if yearly else text)
        if not 1000 <= moment.year < 9000:
            raise ValueError
        whole_day = not moment.tzinfo and len(text) <= len("2026-11-27")
        if whole_day:
            moment += timedelta(microseconds=self._periods.day_start)
        return self._periods.zone.instant(moment), self._periods.zone.instant(moment + timedelta(days=whole_day))


def _merged(spans: list[Span]) -> tuple[Ints, Ints]:
    starts: list[int] = []
    ends: list[int] = []
    for start, end in sorted(spans):
        if ends and start <= ends[-1]:
            ends[-1] = max(ends[-1], end)
        else:
            starts.append(start)
            ends.append(end)
    return np.array(starts), np.array(ends)


def _public_holidays(place: str) -> Callable[[range], list[tuple[date, str]]]:
    import holidays

    country, _, region = place.upper().partition("-")
    try:
        language = holidays.country_holidays(country, subdiv=region or None).default_language
    except NotImplementedError as error:
        raise ValueError(f'holidays "{place}": {error}. Give an ISO 3166 code, as in "GB" or "GB-SCT".') from None

    def days(years: range) -> list[tuple[date, str]]:
        # The language is fixed, or the names, and with them the learned effects, would follow the locale.
        found = holidays.country_holidays(country, subdiv=region or None, years=years, language=language)
        return [(day, name.partition(";")[0]) for day, name in found.items()]

    return days
