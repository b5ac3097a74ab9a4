"""What the engine reports."""

from typing import Literal, NamedTuple

import msgspec

Kind = Literal["outlier", "level_shift", "drift", "variance", "pattern", "joint", "stale", "stockout", "threshold"]
Direction = Literal["up", "down"]
Resolution = Literal[
    "recovered", "settled", "accepted", "superseded", "muted", "excluded", "stale", "restarted", "removed", "upgraded"
]


class Ending(NamedTuple):
    """Why an alarm is resolved: for programs, and in words."""

    reason: Resolution
    words: str


class Event(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """An alarm, its resolution, or a refit. The id comes from the content, so a replay gives the same one."""

    id: str
    type: Literal["alarm", "resolved", "refit"]
    feed: str
    labels: dict[str, str]
    """Of the series, the `by` labels of a group, or those that a cohort shares. Empty for an alarm on a whole feed."""
    time: str
    """The start of the period that raised it."""
    onset: str | None
    kind: Kind | None
    direction: Direction | None
    monitor: str | None
    expected: float | None
    observed: float | None
    summary: str
    size: float | None = None
    """In the series' units; for `drift` a period; for `variance` the ratio of the new spread to the old."""
    series: str | None = None
    """The id of the series, group or cohort."""
    alarm: str | None = None
    """The id of the alarm that this resolves."""
    group: str | None = None
    member: dict[str, str] | None = None
    """The labels of the member most responsible for a group's alarm."""
    reason: Resolution | None = None
    """Why it is resolved."""
    members: int | None = None
    """How many of a cohort's members have moved with it. Only a cohort's events have this."""
    top: list[dict[str, str]] | None = None
    """The labels of those that explain most."""
