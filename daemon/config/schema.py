"""The keys of trigg.toml. Key checking and command-line flags are driven by these fields."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from trigg.daemon.config.broker import check_broker
from trigg.daemon.config.cluster import check_cluster
from trigg.daemon.config.web import check_alert_labels, check_public_url, check_receiver_url, read_token, split_address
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
    client_id: Annotated[str, Meta(min_length=1, max_length=1000)] = "trigg"
    username: str | None = None
    password: str | None = None
    password_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    verify: bool = True
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keep_alive: Annotated[int, Meta(ge=1, le=65535)] = 15

    def __post_init__(self) -> None:
        check_broker(self)


class Guarded(Section, frozen=True, kw_only=True):
    """A table with a bearer token, given in place or read from `token_file`."""

    token: str | None = None
    token_file: FilePath | None = None

    def __post_init__(self) -> None:
        msgspec.structs.force_setattr(self, "token", read_token(self.token, self.token_file))


class Http(Guarded, frozen=True, kw_only=True):
    """The metrics, the API and the page. `url` is the address that links in alerts start with."""

    listen: str = "127.0.0.1:9847"
    url: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        split_address(self.listen)
        if self.url is not None:
            check_public_url(self.url)


class Metrics(Section, frozen=True, kw_only=True):
    """Which series have metrics of their own."""

    max_series: Annotated[int, Meta(ge=0)] = 10_000
    select: tuple[dict[str, str], ...] = ()
    leads: tuple[Annotated[int, Meta(ge=1)], ...] | None = None


class Alertmanager(Guarded, frozen=True, kw_only=True):
    """Direct delivery of alarms, to every replica."""

    urls: tuple[str, ...] = ()
    labels: dict[str, str] = {}
    hold_seconds: Annotated[float, Meta(ge=0, le=3600)] = 35

    def __post_init__(self) -> None:
        super().__post_init__()
        for url in self.urls:
            check_receiver_url(url, self.token)
        check_alert_labels(self.labels)


class Webhook(Guarded, frozen=True, kw_only=True):
    """A [[webhook]]. With no `feeds`, it gets the events of all."""

    url: str
    name: Annotated[str, Meta(min_length=1)] = "default"
    types: tuple[Literal["alarm", "resolved", "refit"], ...] = ("alarm", "resolved")
    feeds: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_receiver_url(self.url, self.token)


class State(Section, frozen=True, kw_only=True):
    """Where the journal and the snapshots are kept."""

    path: FilePath = "trigg-data"
    keep_events: Annotated[int, Meta(ge=100)] = 100_000


class Cluster(Guarded, frozen=True, kw_only=True):
    """The NATS servers that keep the state of several workers, and how the work is shared out."""

    servers: tuple[str, ...]
    name: str = "trigg"
    partitions: Annotated[int, Meta(ge=1, le=512)] = 24
    replicas: Annotated[int, Meta(ge=1, le=5)] | None = None
    intakes: dict[str, tuple[str, ...]] = {}
    username: str | None = None
    password: str | None = None
    credentials_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_cluster(self)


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


class Config(Section, frozen=True, kw_only=True):
    """The whole file."""

    mqtt: Mqtt = Mqtt()
    http: Http = Http()
    state: State = State()
    cluster: Cluster | None = None
    metrics: Metrics = Metrics()
    alertmanager: Alertmanager = Alertmanager()
    webhooks: tuple[Webhook, ...] = msgspec.field(default=(), name="webhook")
    feeds: tuple[FeedConfig, ...] = msgspec.field(default=(DEFAULT_FEED,), name="feed")
    groups: tuple[Group, ...] = msgspec.field(default=(), name="group")

    def plain_feeds(self) -> tuple[Feed, ...]:
        """The feeds as the engine takes them."""
        return tuple(feed.plain() for feed in self.feeds)
