"""The keys of trigg.toml. Key checking and command-line flags are driven by these fields."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from trigg.daemon.engine.settings import Feed, Group

FilePath = Annotated[str, Meta(min_length=1, extra={"path": True})]
"""A path, which the loader makes absolute from the folder of the configuration file."""


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the file. A ValueError from `__post_init__` is shown with the table's place, so keep secrets out."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(…)"  # any value may be a secret


class Mqtt(Section, frozen=True, kw_only=True):
    """The broker. With no `url`, an embedded one listens on `listen`."""

    url: str | None = None
    listen: str = "127.0.0.1:1883"
    client_id: str = "trigg"


class Http(Section, frozen=True, kw_only=True):
    """The metrics, the API and the page."""

    listen: str = "127.0.0.1:9847"


class State(Section, frozen=True, kw_only=True):
    """Where the journal and the snapshots are kept."""

    path: FilePath = "trigg-data"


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

    def plain(self) -> Feed:
        """Only what the engine needs."""
        return Feed(**{name: getattr(self, name) for name in Feed.__struct_fields__})


DEFAULT_FEED = FeedConfig(name="default", topic="data/#")


class Config(Section, frozen=True, kw_only=True):
    """The whole file."""

    mqtt: Mqtt = Mqtt()
    http: Http = Http()
    state: State = State()
    feeds: tuple[FeedConfig, ...] = msgspec.field(default=(DEFAULT_FEED,), name="feed")
    groups: tuple[Group, ...] = msgspec.field(default=(), name="group")

    def plain_feeds(self) -> tuple[Feed, ...]:
        """The feeds as the engine takes them."""
        return tuple(feed.plain() for feed in self.feeds)
