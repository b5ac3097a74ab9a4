"""The keys of a [[feed]]."""

from typing import Literal

import msgspec

from trigg.daemon.config.fields import Scalar
from trigg.daemon.engine.contract.settings import Feed

QUERY_PERIOD = "1m"
QUERY_GRACE = "30s"  # a scrape may take 10 s, and VictoriaMetrics repeats older values for the latest 30 s


class FeedConfig(Feed, frozen=True, kw_only=True):
    """A [[feed]]: the engine's settings, and where and how its observations are read."""

    topic: str = ""
    query: str | None = None
    format: Literal["auto", "json", "influx", "senml"] = "auto"
    records: str | None = None
    labels: dict[str, str] = {}  # noqa: RUF012 (msgspec copies it)
    label_defaults: dict[str, str] = {}  # noqa: RUF012
    where: dict[str, Scalar | tuple[Scalar, ...]] = {}  # noqa: RUF012
    negate: dict[str, Scalar | tuple[Scalar, ...]] = {}  # noqa: RUF012
    value: str | tuple[str, ...] | dict[str, str] | None = None
    time: str | bool | None = None
    id: str | tuple[str, ...] | None = None
    time_format: str | None = None
    decimal: Literal[".", ","] | None = None
    words: dict[str, float] = {}  # noqa: RUF012
    valid_range: tuple[float, float] | None = None
    sentinels: tuple[float | str, ...] = ()
    publish_forecasts: bool = False

    def __post_init__(self) -> None:
        if self.query:
            period = QUERY_PERIOD if self.period == "event" else self.period
            for key, value in (("period", period), ("grace", self.grace or QUERY_GRACE), ("gap", self.gap or "skip")):
                msgspec.structs.force_setattr(self, key, value)

    @property
    def id_paths(self) -> tuple[str, ...]:
        """The parts of the id."""
        return (self.id,) if isinstance(self.id, str) else self.id or ()

    @property
    def counts_records(self) -> bool:
        """Whether a record needs no value."""
        return self.aggregate == "count" and self.value is None

    def plain(self) -> Feed:
        """Only what the engine needs. A query's grace has passed before it is asked."""
        feed = Feed(**{name: getattr(self, name) for name in Feed.__struct_fields__})
        if self.aggregate == "count" and self.negate:  # its records are read as 1 and -1
            feed = msgspec.structs.replace(feed, aggregate="sum")
        return msgspec.structs.replace(feed, grace="0") if self.query else feed


DEFAULT_FEED = FeedConfig(name="default", topic="data/#")
