"""Numbers, times and diagnoses in plain words."""

import math
from collections.abc import Mapping
from datetime import datetime

from trigg.daemon.engine.events import Event

STATES = {"out_of_control": "out of control", "stale": "stale", "warming": "warming up", "in_control": "in control"}
KINDS = {
    "outlier": ("Spike", "Dip", "Outlier"),
    "level_shift": ("Level rose", "Level fell", "Level shifted"),
    "drift": ("Drifting up", "Drifting down", "Drifting"),
    "variance": ("More erratic", "Unusually steady", "Spread changed"),
    "pattern": ("Pattern changed",) * 3,
    "joint": ("Out of step",) * 3,
    "stale": ("Gone quiet",) * 3,
    "stockout": ("Running out",) * 3,
}
"""Each kind's heading when the direction is up, down or neither."""


def heading(event: Event) -> str:
    """What changed, in two or three words."""
    return KINDS[event.kind][("up", "down", None).index(event.direction)] if event.kind else event.type.capitalize()


def name(labels: Mapping[str, str]) -> str:
    """A series' labels on one line."""
    return ", ".join(f"{label}={value}" for label, value in labels.items())


def number(value: float | None) -> str:
    """A value to about three digits, with no whole digit dropped."""
    if value is None or not math.isfinite(value):
        return "–"
    if 100 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.3g}"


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
