"""Numbers, times and diagnoses in plain words."""

import math
from datetime import datetime

from trigg.daemon.engine.alarms import wording
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.settings import Feed

STATES = {"out_of_control": "out of control", "stale": "stale", "warming": "warming up", "in_control": "in control"}
MONITORS = {
    "shewhart": "one value far from its forecast",
    "cusum": "errors adding up on one side",
    "trigg": "a forecast that lags behind",
    "record": "beyond anything seen lately",
    "brown": "the sum of the errors",
    "variance": "more or less scatter than usual",
    "whiteness": "a pattern in the errors",
    "baseline": "away from its usual course",
    "t2": "the members' errors taken together",
    "t2_runs": "several unusual periods in a row",
    "t2_window": "errors adding up in one direction",
    "correlation": "members moving together more or less",
}
_PERIODS = {
    "1s": "second",
    "1m": "minute",
    "1h": "hour",
    "1d": "day",
    "1w": "week",
    "1mo": "month",
    "1q": "quarter",
    "1y": "year",
}
KINDS = {
    "outlier": ("Spike", "Dip", "Outlier"),
    "level_shift": ("Level rose", "Level fell", "Level shifted"),
    "drift": ("Drifting up", "Drifting down", "Drifting"),
    "variance": ("More erratic", "Unusually steady", "Spread changed"),
    "pattern": ("Pattern changed",) * 3,
    "joint": ("Out of step",) * 3,
    "stale": ("Gone quiet",) * 3,
    "stockout": ("Running out",) * 3,
    "threshold": ("Upper threshold", "Lower threshold", "Threshold"),
}
"""Each kind's heading when the direction is up, down or neither."""
_REASONS = {"settled": "new normal", "superseded": "overtaken", "stale": "gone quiet"}
"""Why an alarm was resolved, where the reason's own name would not tell."""


def reason(event: Event) -> str:
    """Why an alarm was resolved, in a word or two. An event from an earlier release does not say."""
    return _REASONS.get(event.reason, event.reason) if event.reason else ""


def heading(event: Event) -> str:
    """What changed, in two or three words."""
    return KINDS[event.kind][("up", "down", None).index(event.direction)] if event.kind else event.type.capitalize()


def number(value: float | None) -> str:
    """A value as an alarm's summary has it, or a dash."""
    return "–" if value is None or not math.isfinite(value) else wording.number(value)


def difference(event: Event) -> str | None:
    """By how much the observed differs from the expected: as a share, where that means something."""
    if (
        event.observed is None
        or event.expected is None
        or event.kind in ("variance", "pattern", "stockout", "threshold")
    ):
        return None
    change = event.observed - event.expected
    sign = "+" if change >= 0 else "−"
    if event.expected > 0 <= event.observed and 0.01 <= abs(change) / event.expected < 10:
        return f"{sign}{abs(change) / event.expected:.0%}"
    return sign + number(abs(change))


def chance(probability: float) -> str:
    """A percentage that never claims certainty."""
    if math.isnan(probability):
        return "–"
    return "under 1%" if probability < 0.01 else "over 99%" if probability > 0.99 else f"{probability:.0%}"


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """As in "1 alarm" and "2,000 alarms"."""
    return f"{count:,} {singular if count == 1 else plural or f'{singular}s'}"


def when(time: str | None) -> str:
    """An ISO 8601 time as a person writes it, in its own time zone."""
    if time is None:
        return "–"
    moment = datetime.fromisoformat(time)
    clock = f"{moment:, %H:%M:%S}" if moment.second else f"{moment:, %H:%M}" if moment.hour or moment.minute else ""
    return f"{moment.day} {moment:%b %Y}{clock}"


def sentence(text: str) -> str:
    """With a capital and a full stop."""
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def cadence(feed: Feed) -> str:
    """What one period of a feed is."""
    if feed.period == "event":
        return "each value as a period"
    what = {"last": "last value", "min": "lowest value", "max": "highest value", "delta": "increase"}
    return f"the {what.get(feed.aggregate, feed.aggregate)} of each {_PERIODS.get(feed.period, feed.period)}"
