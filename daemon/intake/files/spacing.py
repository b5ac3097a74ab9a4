"""What the spacing of a file's times suggests: its period, and likely mistakes."""

import time
from collections.abc import Iterator

import numpy as np

from trigg.daemon.engine.contract.settings import Feed, Weekday
from trigg.daemon.engine.time.periods import WEEKDAYS, Periods, time_of_day
from trigg.daemon.engine.time.zones import DAY, HOUR, MINUTE, SECOND, Zone
from trigg.numeric.arrays import Ints

_CALENDAR = {"1mo": (28, 31), "1q": (89, 92), "6mo": (181, 184), "1y": (365, 366)}
_UNITS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}
_SAMPLE = 2**20


def infer_period(series: Ints, times: Ints, feed: Feed) -> str:
    """The grid that times sorted in order lie on. With none, "event", or for totals a day or an hour."""
    series, clock = series[:_SAMPLE], _clock(times[:_SAMPLE], feed)
    order = np.argsort(series, kind="stable")
    within = np.diff(clock[order]).astype(np.int64)[np.diff(series[order]) == 0]
    gaps = within[within > 0] if np.any(within > 0) else np.diff(np.unique(clock)).astype(np.int64)
    dates = not np.any(clock % DAY)
    if period := _grid(gaps, dates) if len(gaps) else None:
        return period
    if dates:
        return "1d"
    if feed.aggregate not in ("sum", "count", "delta"):
        return "event"
    return "1d" if times[-1] - times[0] >= 28 * DAY else "1h"


def own_weekday(times: Ints, feed: Feed) -> Weekday | None:
    """Under weekly periods, the day of the week on which all the dates fall, if there is one."""
    days, rest = np.divmod(_clock(np.unique(times[:_SAMPLE]), feed), DAY)
    if not Periods.of(feed).weekly or len(days) < 2 or np.any(rest) or np.any(np.diff(days) % 7):
        return None
    return WEEKDAYS[(int(days[0]) + 3) % 7]  # 1970 began on a Thursday


def _clock(times: Ints, feed: Feed) -> Ints:
    """The readings of a wall clock that shows midnight when the feed's day starts."""
    return times + Zone(feed.timezone).offsets(times) - time_of_day(feed.day_starts)


def _has_repeats(series: Ints, times: Ints) -> bool:
    """Whether, early among times sorted in order, a series has two observations at one instant."""
    order = np.argsort(series[: _SAMPLE // 8], kind="stable")
    return bool(np.any((np.diff(series[order]) == 0) & (np.diff(times[order]) == 0)))


def score_variances(series: Ints, times: Ints, feed: Feed) -> Iterator[str]:
    """What the user should know about times, sorted in order, that can be read but may not be what was meant."""
    zone = Zone(feed.timezone)
    if feed.aggregate == "last" and feed.period != "event" and _has_repeats(series, times):
        yield (
            "Some rows have the same series and time, and only the last counts. "
            "Pass --aggregate sum or mean to combine them, or --label to tell them apart."
        )
    gaps = np.diff(np.unique(times[:_SAMPLE]))
    periods = Periods.of(feed)
    if not periods.event and len(gaps) >= 10 and (apart := int(gaps.min() // periods.length)) >= 4:
        yield f"The times are {apart:,} or more periods apart, so most periods are empty. Is {feed.period} too short?"
    low, high = (int(times[len(times) * share // 4]) for share in (1, 3))
    for end in times[[0, -1]].tolist():
        if high > low and max(low - end, end - high) > max(20 * (high - low), 365 * DAY):
            yield f"{zone.moment(end):%Y-%m-%d} lies far from the other times. If it is a mistake, remove its row."
        elif end > max(low, time.time() * SECOND + 365 * DAY):
            yield f"The times run to {zone.moment(end):%Y-%m-%d}. If they are misread, pass --time-format."
    clock = _clock(times[:1000], feed) % DAY
    if feed.period.endswith(("d", "w", "mo", "q", "y")) and np.all((clock % (30 * MINUTE) == 0) & (clock >= 21 * HOUR)):
        yield f"Every time is late in the evening in {feed.timezone}. If they are midnights elsewhere, pass --timezone."


def _grid(gaps: Ints, dates: bool) -> str | None:
    lengths, counts = np.unique(gaps, return_counts=True)
    for period, (least, most) in _CALENDAR.items():
        inside = (lengths >= least * DAY - HOUR) & (lengths <= most * DAY + HOUR)
        four_weeks = not np.any(lengths % (28 * DAY)) and len(gaps) > 1
        if (
            inside[0]
            and not four_weeks
            and np.mean(gaps % (30.44 * DAY) < 4 * DAY) + np.mean(-gaps % (30.44 * DAY) < 4 * DAY) > 0.9
        ):
            return period
    step = int(np.gcd.reduce(lengths)) if dates else int(lengths[counts.argmax()])
    if dates:
        return _text(step) if step % _UNITS["w"] == 0 else "1d"
    on_grid = counts[lengths % step == 0].sum() >= 0.9 * len(gaps) and counts.max() >= 0.5 * len(gaps)
    return _text(step) if on_grid and step % SECOND == 0 and (DAY % step == 0 or step == _UNITS["w"]) else None


def _text(length: int) -> str:
    return next(f"{length // size}{unit}" for unit, size in _UNITS.items() if length % size == 0)
