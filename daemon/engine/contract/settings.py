"""What the engine needs to know of a feed and of a group."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from trigg.numeric.naming import Named

MAX_SEASON = 10_080
MAX_HORIZON = 1_000
MAX_HISTORY = 100_000
MAX_MEMBERS = 50

Season = Annotated[int, Meta(ge=1, le=MAX_SEASON)]
Budget = Annotated[float, Meta(ge=10, le=1e9)]
FilePath = Annotated[str, Meta(min_length=1, extra={"path": True})]
"""A path, which the loader makes absolute from the folder of the configuration file."""
ItemFigure = Literal["price", "cost", "on_order"]
OnLoss = Literal["both", "refit", "alert"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


class KnownEvent(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """A holiday, promotion or closure. Entries with one name share one learned effect."""

    name: str
    dates: tuple[Any, ...]
    """Each a date, a date and time, a month and day that recurs every year, or two of these joined by a slash."""
    closed: bool = False
    labels: dict[str, str | tuple[str, ...]] = {}


class Supply(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """How a feed of demand is restocked."""

    lead_time: Annotated[int, Meta(ge=1, le=MAX_HORIZON)] | str
    service_level: Annotated[float, Meta(ge=0.5, le=0.9999)] = 0.95
    stock: str | None = None
    alarm_at: Annotated[float, Meta(gt=0, lt=1)] = 0.5


class Items(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Where the names, prices and terms of a feed's items come from. The engine gets no `file`, but its `table`."""

    file: FilePath | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    columns: dict[str, str] = {}
    feeds: dict[ItemFigure, str] = {}
    table: bytes = b""
    """See inventory/catalog.py."""


class Thresholds(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Fixed bounds on a feed's values, and how long ahead their passing is worth an alarm."""

    above: float | None = None
    below: float | None = None
    within: str | None = None

    def __post_init__(self) -> None:
        if self.above is None and self.below is None:
            raise ValueError("give above, below or both.")
        if self.above is not None and self.below is not None and self.below > self.above:
            raise ValueError("below is more than above, so every value would alarm. Swap them.")


class Feed(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """How the series of a feed are cut into periods, forecast and monitored. docs/configuration.md has each key."""

    name: str
    period: str = "event"
    timezone: str = "UTC"
    day_starts: str = "00:00"
    week_starts: Weekday = "monday"
    aggregate: Literal["last", "sum", "mean", "min", "max", "count", "delta"] = "last"
    gap: Literal["skip", "zero", "hold"] | None = None
    grace: str | None = None
    model: Named = "auto"
    season: Literal["auto"] | Season | tuple[Season, ...] = "auto"
    horizon: Annotated[int, Meta(ge=1, le=MAX_HORIZON)] = 7
    history: Annotated[int, Meta(ge=64, le=MAX_HISTORY)] | None = None
    false_alarm_every: Budget = 1000
    on_loss: OnLoss = "both"
    monitors: tuple[Named, ...] | None = None
    direction: Literal["both", "up", "down"] = "both"
    min_deviation: Annotated[float, Meta(ge=0)] = 0
    min_relative_deviation: Annotated[float, Meta(ge=0)] = 0
    stale_after: str | None = None
    settle_after: str | None = None
    cohorts: tuple[tuple[str, ...], ...] | None = None
    retention: str | None = None
    max_series: Annotated[int, Meta(ge=1)] = 2_000_000
    calendar: tuple[KnownEvent, ...] = ()
    holidays: str | None = None
    closed_on_holidays: bool = False
    inventory: Supply | None = None
    items: FilePath | Items | None = None
    thresholds: Thresholds | None = None

    @property
    def item_feeds(self) -> dict[ItemFigure, str]:
        """The feed that gives each of its items' figures, where one does."""
        return self.items.feeds if isinstance(self.items, Items) else {}

    @property
    def linked_feeds(self) -> list[str]:
        """The feeds whose series, with the same labels, give its stock and its items' figures."""
        stock = [self.inventory.stock] if self.inventory and self.inventory.stock else []
        return [*stock, *self.item_feeds.values()]


class Input(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """A further member of a group, from any feed with the same periods."""

    feed: str
    labels: dict[str, str] = {}


class Group(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Series of one feed that are forecast and monitored jointly."""

    name: str
    feed: str
    members: dict[str, tuple[str, ...]]
    by: tuple[str, ...] = ()
    inputs: dict[str, Input] = {}
    model: Named = "mexps"
    false_alarm_every: Budget | None = None
    on_loss: OnLoss | None = None
    monitors: tuple[Named, ...] | None = None
