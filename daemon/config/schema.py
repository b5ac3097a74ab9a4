"""The keys of trigg.toml. Key checking and command-line flags are driven by these fields."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from trigg.daemon.config.broker import Mqtt
from trigg.daemon.config.cluster import Cluster
from trigg.daemon.config.feed import DEFAULT_FEED, FeedConfig
from trigg.daemon.config.notify import Notify
from trigg.daemon.config.prometheus import Prometheus
from trigg.daemon.config.section import FilePath, Guarded, Section
from trigg.daemon.config.web import check_alert_labels, check_public_url, check_receiver_url, split_address
from trigg.daemon.engine.contract.settings import Feed, Group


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
    labels: dict[str, str] = {}  # noqa: RUF012 (msgspec copies it)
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


class Config(Section, frozen=True, kw_only=True):
    """The whole file."""

    mqtt: Mqtt = Mqtt()
    prometheus: Prometheus | None = None
    http: Http = Http()
    state: State = State()
    cluster: Cluster | None = None
    metrics: Metrics = Metrics()
    alertmanager: Alertmanager = Alertmanager()
    webhooks: tuple[Webhook, ...] = msgspec.field(default=(), name="webhook")
    notifies: tuple[Notify, ...] = msgspec.field(default=(), name="notify")
    feeds: tuple[FeedConfig, ...] = msgspec.field(default=(DEFAULT_FEED,), name="feed")
    groups: tuple[Group, ...] = msgspec.field(default=(), name="group")

    @property
    def uses_broker(self) -> bool:
        """False if every feed has a query, and nothing else asks for a broker."""
        for_feeds = not self.feeds or any(not feed.query or feed.publish_forecasts for feed in self.feeds)
        return for_feeds or (self.mqtt.url, self.mqtt.listen) != (None, Mqtt().listen)

    def plain_feeds(self) -> tuple[Feed, ...]:
        """The feeds as the engine takes them."""
        return tuple(feed.plain() for feed in self.feeds)
