"""What the engine reports."""

from typing import Literal

import msgspec

Kind = Literal["outlier", "level_shift", "drift", "variance", "pattern", "joint", "stale", "stockout"]
Direction = Literal["up", "down"]


class Event(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """An alarm, its resolution, or a refit. The id comes from the content, so a replay gives the same one."""

    id: str
    type: Literal["alarm", "resolved", "refit"]
    feed: str
    labels: dict[str, str]
    """Of the series, or the `by` labels of a group. Empty for an alarm on a whole feed."""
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
    """The id of the series or group."""
    alarm: str | None = None
    """The id of the alarm that this resolves."""
    group: str | None = None
    member: dict[str, str] | None = None
    """The labels of the member most responsible for a group's alarm."""
