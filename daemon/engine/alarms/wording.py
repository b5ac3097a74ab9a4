"""Summaries in plain words, for people who are not statisticians."""

import functools
import math
from collections.abc import Mapping, Sequence

from trigg.daemon.engine.time.periods import MONTH, WEEK, YEAR, Periods
from trigg.daemon.engine.time.zones import DAY, HOUR, MINUTE, SECOND

_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_EACH = {SECOND: "second", MINUTE: "minute", HOUR: "hour", DAY: "day", WEEK: "week", MONTH: "month", YEAR: "year"}


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, or whole."""
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


@functools.lru_cache(maxsize=256)
def moment(periods: Periods, time: int) -> str:
    """A period's start, as finely as the feed needs: "March 1975", "4 March" or "14:05 on 4 March"."""
    at = periods.zone.moment(time)
    month = _MONTHS[at.month - 1]
    if periods.length >= MONTH:
        return str(at.year) if periods.length >= YEAR else f"{month} {at.year}"
    if periods.length >= DAY or (periods.event and not (at.hour or at.minute or at.second)):
        return f"{at.day} {month}"
    return f"{at:%H:%M:%S} on {at.day} {month}" if at.second else f"{at:%H:%M} on {at.day} {month}"


def against(size: float, expected: float, signed: bool) -> str | None:
    """How far from the forecast, as a share. None where a share means nothing."""
    share = size / expected if expected > 0 and not signed else math.nan
    if 2 <= share < 100:
        return f"{1 + share:.2g} times the forecast"
    if 0.01 <= abs(share) and -1.2 < share < 2:  # noqa: SIM300
        return f"{min(-share, 1) if share < 0 else share:.0%} {'above' if size > 0 else 'below'} forecast"
    return None


def both(observed: float, expected: float) -> tuple[str, str]:
    """With enough digits to tell the two apart, and one more."""
    closeness = abs(observed) / max(abs(observed - expected), 1e-12 * abs(observed), 1e-300)
    digits = max(3 if max(abs(observed), abs(expected)) >= 10 else 2, math.ceil(math.log10(max(closeness, 1))) + 2)
    least = 0.005 * min(max(abs(observed), abs(expected)), 1)
    return number(observed * (abs(observed) >= least), digits), number(expected * (abs(expected) >= least), digits)


def span(periods: Periods, onset: int, end: int | None) -> str:
    """From an onset on, or up to the start of the period that is back to normal."""
    if end is None:
        return f"since {moment(periods, onset)}"
    return f"from {moment(periods, onset)} until {moment(periods, end)}"


def outlier(periods: Periods, onset: int, observed: float, expected: float) -> str:
    side, (seen, due) = "high" if observed > expected else "low", both(observed, expected)
    return f"Unusually {side} value of {seen} where about {due} was expected ({moment(periods, onset)})"


def level_shift(periods: Periods, onset: int, end: int | None, size: float, expected: float, signed: bool) -> str:
    if share := against(size, expected, signed):
        return f"About {share} {span(periods, onset, end)}"
    seen, due = both(expected + size, expected)
    return f"Averaging {seen} {span(periods, onset, end)}, where about {due} was expected"


def zero(periods: Periods, onset: int, end: int | None, expected: float) -> str:
    return f"Down to zero {span(periods, onset, end)}, where about {both(0, expected)[1]} was expected"


def drift(periods: Periods, onset: int, slope: float) -> str:
    each = _EACH.get(periods.length, "value" if periods.event else "period")
    side = "above" if slope > 0 else "below"
    pace = f"{number(abs(slope))} {'an' if each == 'hour' else 'a'} {each}"
    return f"Drifting {side} forecast by about {pace} since {moment(periods, onset)}"


def stuck(periods: Periods, onset: int, value: float) -> str:
    return f"Stuck at {number(value, 6)} since {moment(periods, onset)}"


def variance(periods: Periods, onset: int, ratio: float) -> str:
    since = moment(periods, onset)
    if ratio < 1:
        return f"Much steadier than usual since {since}: about {ratio:.0%} of the usual spread"
    return f"About {number(round(ratio, 1))} times as erratic as usual since {since}"


def pattern(periods: Periods, onset: int, correlation: float) -> str:
    how = "Running above or below forecast in long stretches" if correlation > 0 else "Swinging up and down in turn"
    return f"{how} since {moment(periods, onset)}: a pattern that the model does not know"


def stockout(periods: Periods, stock: float, cover: float, chance: float) -> str:
    if stock <= 0:
        return "Out of stock"
    lasts = f"{number(round(cover, 1))} {_EACH.get(periods.length, 'period')}{'s' * (round(cover, 1) != 1)}"
    risk = f"{min(chance, 0.99):.0%} likely to run out within the lead time"
    return f"{number(stock)} in stock, about {lasts} of cover: {risk}"


def stale(periods: Periods, onset: int, whole_feed: bool) -> str:
    return f"No data {'from any series of the feed ' * whole_feed}since {moment(periods, onset)}"


def _cohort_name(labels: Mapping[str, str]) -> str:
    name = ", ".join(f"{label} {value}" for label, value in labels.items())
    return name[0].upper() + name[1:] if name else "The whole feed"


def cohort(
    periods: Periods,
    labels: Mapping[str, str],
    onset: int,
    end: int | None,
    observed: float,
    expected: float,
    counts: tuple[int, int],
    top: Sequence[Mapping[str, str]],
) -> str:
    """`counts` are the members that have moved, and all of them. `top` are the labels of those that explain most."""
    seen, due = both(observed, expected)
    how = against(observed - expected, expected, observed < 0) or f"at {seen}, where about {due} was expected,"
    summary = (
        f"{_cohort_name(labels)} {'is' if end is None else 'was'} {how if observed or not expected else 'down to zero'}"
    )
    summary += f" {span(periods, onset, end)}; {f'{counts[0]:,} of ' * bool(counts[0])}{counts[1]:,} series"
    names = [" ".join(value for label, value in each.items() if label not in labels) for each in top]
    return summary + (f"; most in {', '.join(names[:-1])}{' and ' * (len(names) > 1)}{names[-1]}" if names else "")


def cohort_stale(periods: Periods, labels: Mapping[str, str], onset: int, silent: int, members: int) -> str:
    return f"{_cohort_name(labels)} has sent no data since {moment(periods, onset)}; {silent:,} of {members:,} series"
