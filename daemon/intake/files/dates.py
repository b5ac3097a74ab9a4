"""Dates as spreadsheets and exports write them. 03/04/2025 has two readings, and its column decides between them."""

import functools
import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

Readings = tuple[datetime | None, datetime | None]
"""With the day first and with the month first. They are the same where the order is plain."""
_Days = tuple[date | None, date | None]

_MONTHS = {  # the starts of the names in English, German, French, Spanish, Italian, Portuguese and Dutch
    1: "jan jän ene gen",
    2: "feb fév fev",
    3: "mar mär mrz mrt maa",
    4: "apr avr abr",
    5: "may mai mag mei",
    6: "jun juin giu",
    7: "jul juil lug",
    8: "aug aoû aou ago",
    9: "sep set",
    10: "oct okt ott out",
    11: "nov",
    12: "dec dez déc dic",
}
_MONTH = "|".join(f"(?:{start})" for starts in _MONTHS.values() for start in starts.split())
_NAME = rf"(?P<name>(?:{_MONTH})[^\W\d]{{0,7}})\.?"
_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"'?(?P<year>\d{4}|\d\d)"
_DAY, _GAP = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"[-/., ]{0,2}"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}[-/. 年] ?(?P<month>\d\d?)(?:[-/. 月] ?(?P<day>\d\d?)[日.]?|月)?",
        rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?{_ANY_YEAR}",
        rf"(?P<month>\d\d?)[-/. ]{_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)?",
        _YEAR,
        rf"{_YEAR}[-/ ]?m(?P<month>\d\d?)",
        rf"{_YEAR}[-/ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_ANY_YEAR}",
        rf"(?P<quarter>[1-4])q[-/ ]?{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]?w(?P<week>\d\d?)(?:-?(?P<weekday>[1-7]))?",
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}[-/., ]{{1,2}}{_ANY_YEAR}",
    )
]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,12}))?)?|(?= ?[ap]))"
    r"(?: ?(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_WITH_CLOCK = re.compile(rf"(?P<date>.+?)(?:,? (?:at )?|t|_){CLOCK.pattern}")


def parse_date(text: str) -> Readings:
    """The readings of a date, with or without a time of day. Both are None if it is no date."""
    if len(text) > 60:
        return None, None
    if text[4:5] == "-" and text[10:11] in ("", "T", " ") and "." not in text[:19]:
        try:
            moment = datetime.fromisoformat(text)
            return moment, moment
        except ValueError:
            pass
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    clock = _WITH_CLOCK.fullmatch(text)
    days = _days(clock["date"] if clock else text)
    with suppress(ValueError, OverflowError):
        since_midnight, zone = _time_of_day(clock) if clock else (timedelta(), None)
        first, second = (datetime.combine(day, time(), zone) + since_midnight if day else None for day in days)
        return first, second
    return None, None


@functools.lru_cache(maxsize=4096)
def _days(text: str) -> _Days:
    found = next((found for form in _FORMS if (found := form.fullmatch(text))), None)
    if not found or ((parts := found.groupdict()).get("mark") == "-" and len(parts["year"]) == 2):
        return None, None  # in 25-03-04 even the year could be at either end
    year = _full_year(parts["year"])
    if "a" in parts:
        return _day(year, int(parts["b"]), int(parts["a"])), _day(year, int(parts["a"]), int(parts["b"]))
    if "week" in parts:
        with suppress(ValueError):
            return (date.fromisocalendar(year, int(parts["week"]), int(parts["weekday"] or 1)),) * 2
        return None, None
    if "name" in parts:
        month = next(number for number, starts in _MONTHS.items() if parts["name"].startswith(tuple(starts.split())))
    else:
        month = 3 * int(parts["quarter"]) - 2 if "quarter" in parts else int(parts.get("month", 1))
    day = _day(year, month, int(parts.get("day") or 1))
    return day, day


def _day(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def _full_year(digits: str) -> int:
    """A year of two digits is the latest that is at most five years ahead: files hold history."""
    if len(digits) > 2:
        return int(digits)
    latest = date.today().year + 5
    return latest - (latest - int(digits)) % 100


def _time_of_day(clock: re.Match[str]) -> tuple[timedelta, tzinfo | None]:
    hour, minute, second = int(clock["hour"]), int(clock["minute"] or 0), int(clock["second"] or 0)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0) or (clock["half"] and hour > 12):
        raise ValueError("no such time of day")
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    zone: tzinfo | None = UTC if clock["zone"] else None
    if clock["sign"]:
        zone = timezone(
            int(f"{clock['sign']}1") * timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        )
    microseconds = int((clock["fraction"] or "").ljust(6, "0")[:6])
    return timedelta(0, 3600 * hour + 60 * minute + min(second, 59), microseconds), zone
