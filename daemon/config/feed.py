"""The keys of a [[feed]]."""

from typing import Literal

from trigg.daemon.engine.contract.settings import Feed


class FeedConfig(Feed, frozen=True, kw_only=True):
    """A [[feed]]: the engine's settings, and where and how its observations are read."""

    topic: str
    format: Literal["auto", "json", "influx", "senml"] = "auto"
    records: str | None = None
    labels: dict[str, str] = {}  # noqa: RUF012 (msgspec copies it)
    value: str | tuple[str, ...] | dict[str, str] | None = None
    time: str | None = None
    id: str | None = None
    time_format: str | None = None
    decimal: Literal[".", ","] | None = None
    words: dict[str, float] = {}  # noqa: RUF012
    valid_range: tuple[float, float] | None = None
    sentinels: tuple[float | str, ...] = ()
    publish_forecasts: bool = False

    def plain(self) -> Feed:
        """Only what the engine needs."""
        return Feed(**{name: getattr(self, name) for name in Feed.__struct_fields__})


DEFAULT_FEED = FeedConfig(name="default", topic="data/#")
