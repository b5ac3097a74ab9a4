"""The times in a feed's messages, and which of them to believe."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from trigg.daemon.config.checks import EPOCH_UNITS
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import DAYS
from trigg.daemon.engine.time.periods import time_of_day
from trigg.daemon.engine.time.zones import DAY, HOUR, MINUTE, SECOND
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.reading import Instant
from trigg.daemon.intake.times import RepeatedHour, from_days, from_epoch, in_range, instants, to_datetime

SKEW = 5 * MINUTE
"""How far a device's clock may be ahead."""
LONGEST_TIME = 100
LONGEST_DATE = len("2025-06-02")
YEAR = 365 * DAY
_UNSET_FROM = -14 * HOUR  # the start of 1970 in the zone furthest east
_LIKELY_DAYS = (10_957 * SECOND, 36_525 * SECOND)  # 2000 to 2070, read as seconds
_MOST_HISTORIES = 100_000
_COUNT = re.compile(r"-?[0-9]{1,22}(\.[0-9]{1,12})?")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{6})?")


class FeedClock:
    """Reads times for one feed."""

    def __init__(self, feed: FeedConfig) -> None:
        self.zone = ZoneInfo(feed.timezone)
        self._path = feed.time
        self._unit = feed.time_format if feed.time_format in EPOCH_UNITS else None
        self._pattern = None if self._unit else feed.time_format
        self.day_start = timedelta(microseconds=time_of_day(feed.day_starts))
        self._ignore = "" if feed.time else ". If the field is not the message's time, set time = false"
        self._repeated = RepeatedHour()
        self._histories: set[str] = set()  # series that have sent times from before 1970
        self.latest = 0
        """The latest time accepted, or 0."""

    def read(self, given: object, key: str, arrival: int) -> int:
        """The instant of an observation of the series with this key. Raises Unreadable."""
        if given is None or given == "" or self._path is False:
            if self._path:  # the time of arrival would put a backlog in the wrong periods
                raise Unreadable(f"the message has no time at {quoted(self._path)}")
            time = arrival
        elif isinstance(given, Instant):
            time = in_range(int(given))
        else:
            try:
                moment = self._parse(given)
            except Unreadable as fault:
                raise Unreadable(f"{fault}{self._ignore}") from None
            if self.day_start and isinstance(moment, datetime) and self._is_date(given):
                moment += self.day_start
            time = moment if isinstance(moment, int) else self._placed(moment, key, arrival)
        if time > arrival + SKEW:
            hint = "Check the device's clock" + (" and the feed's timezone" if time - arrival < 15 * HOUR else "")
            raise Unreadable(f"the time {to_datetime(time).isoformat(timespec='seconds')} is in the future. {hint}")
        if time < YEAR:
            self._check_early(time, key, arrival)
        elif time > self.latest:
            self.latest = time
        return time

    def _is_date(self, given: object) -> bool:
        """Whether a time names only a day, which is the feed's day of that date."""
        if self._pattern:
            return not re.search("%[HIXc]", self._pattern)
        return len(str(given).strip()) <= LONGEST_DATE

    def _parse(self, given: object) -> datetime | int:
        if isinstance(given, bool) or not isinstance(given, (str, int, float)):
            raise Unreadable("the time must be text or a number")
        if (
            not isinstance(given, str)
            and not self._pattern
            and not 1.9e7 < given < 2.1e7
            and not 1.9e13 < given < 2.1e13
        ):
            return from_epoch(given, self._unit)
        text = str(given)
        if len(text) > LONGEST_TIME:
            raise Unreadable(f"the time {quoted(given)} is too long to be one")
        text = text.strip()
        if self._pattern == DAYS and _COUNT.fullmatch(text):
            return from_days(float(text))
        if not self._pattern and text[4:5] == "-":
            return _iso(text)
        with suppress(ValueError):
            if self._pattern:
                return datetime.strptime(text, self._pattern)
            if not self._unit and (compact := _COMPACT.fullmatch(text)):
                return datetime.fromisoformat(f"{compact[1]}T{compact[2] or '00'}")
        if self._pattern:
            raise Unreadable(f"the time {quoted(given)} does not fit time_format {quoted(self._pattern)}")
        if count := _COUNT.fullmatch(text):
            return from_epoch(float(text) if count[1] else int(text), self._unit)
        return _iso(text)

    def _placed(self, moment: datetime, key: str, arrival: int) -> int:
        first, last = instants(moment, self.zone)
        if first == last:
            return first
        by_order = self._repeated.choose(key, first, last)
        if last > arrival + SKEW:
            return first
        return last if last > arrival - SKEW else by_order

    def _check_early(self, time: int, key: str, arrival: int) -> None:
        """1970 is an ordinary year in a history. Among live data, or to the second, it is a clock not yet set."""
        if time < _UNSET_FROM:
            if len(self._histories) < _MOST_HISTORIES:
                self._histories.add(key)
        elif key not in self._histories and (time % MINUTE or self.latest > max(arrival - YEAR, 0)):
            days = _LIKELY_DAYS[0] <= time < _LIKELY_DAYS[1] and not self._unit
            hint = f'. If it counts days since 1970, set time_format = "{DAYS}"' if days else ""
            raise Unreadable(f"the time is in 1970: the device's clock has not been set{hint}{self._ignore}")


def _iso(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.upper().replace(" UTC", "Z"))
    except ValueError:
        raise Unreadable(
            f"the time {quoted(text)} is neither ISO 8601 nor a count since 1970. Set time_format to read it"
        ) from None
