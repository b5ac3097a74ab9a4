"""What the types of the keys cannot say about a configuration."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Iterable

import msgspec

from trigg.daemon.config.cluster import reads
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import DAYS, capture_in, factors, record_levels, time_parts
from trigg.daemon.config.labels import brings_labels, check_name, label_names, value_paths
from trigg.daemon.config.notify import named, service_of
from trigg.daemon.config.paths import parse_path
from trigg.daemon.config.schema import Config
from trigg.daemon.config.topics import TopicPattern
from trigg.daemon.engine.contract.records import SECOND, Configure
from trigg.daemon.engine.contract.settings import Feed, Group, Items
from trigg.daemon.engine.time.periods import Periods, duration
from trigg.numeric.naming import unknown

EPOCH_UNITS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
"""The `time_format` of each count since 1970, and the microseconds in its unit."""


def check_config(config: Config) -> None:
    """Raise ValueError at the first fault, naming its feed or group."""
    for what, names in (("feed", [f.name for f in config.feeds]), ("group", [g.name for g in config.groups])):
        if repeated := _repeated(names):
            raise ValueError(f'{what} "{repeated}": the name is used twice. Give each {what} its own.')
    for feed in config.feeds:
        try:
            _check_feed(feed)
            if feed.query and config.prometheus is None:
                raise ValueError('a query needs a server. Add [prometheus], with url = "http://localhost:9090"')
        except ValueError as error:
            raise ValueError(f'feed "{feed.name}": {str(error).rstrip(".")}.') from None
    for group in config.groups:
        _check_group(group, {feed.name: feed for feed in config.feeds})
    _check_links(config)
    _check_receivers(config)
    _check_intakes(config)


def check_settings(feeds: tuple[Feed, ...], groups: tuple[Group, ...]) -> None:
    """Raise ValueError if the engine would refuse these."""
    from trigg.daemon.engine.engine import Engine  # slow to import

    Engine().check(Configure(feeds, groups))


def check_services(config: Config) -> None:
    """Raise ValueError if Apprise would refuse a URL."""
    for name, notify in named(config.notifies):
        try:
            service_of(notify)
        except ValueError as error:
            raise ValueError(f'notify "{name}": {error}') from None


def check_reading(feed: FeedConfig) -> None:
    """Raise ValueError if the settings for reading values and times, which files share, make no sense."""
    if feed.valid_range and not feed.valid_range[0] <= feed.valid_range[1]:
        raise ValueError("valid_range is [lowest, highest], in that order")
    if not all(map(math.isfinite, feed.words.values())):
        raise ValueError("each of words must stand for a finite number. List a word for no value under sentinels")
    if feed.time_format is not None and feed.time_format not in (*EPOCH_UNITS, DAYS):
        _check_time_format(feed.time_format)


def check_query(feed: FeedConfig) -> None:
    """Raise ValueError unless the feed's other keys suit a query."""
    if not (feed.query or "").strip():
        raise ValueError('query is empty. Give PromQL, as in "sum by (job) (rate(http_requests_total[5m]))"')
    if feed.topic:
        raise ValueError("give a topic or a query, not both")
    for key in msgspec.structs.fields(FeedConfig):
        for_messages = key.name not in (*Feed.__struct_fields__, "topic", "query", "publish_forecasts")
        if for_messages and getattr(feed, key.name) not in (key.default, {}):
            raise ValueError(f"{key.name} is for reading messages. With a query, say it in PromQL")
    if feed.aggregate == "count":
        raise ValueError('a query has one value at a time, so aggregate = "count" would be 1. Use count_over_time')
    if Periods.of(feed).length % SECOND:
        raise ValueError("with a query, period is a whole number of seconds")
    duration(feed.grace or "0", "grace")


def _check_time_format(pattern: str) -> None:
    sample = datetime.datetime(2001, 2, 5, tzinfo=datetime.UTC)
    try:
        has_year = datetime.datetime.strptime(sample.strftime(pattern), pattern).year == sample.year
    except (ValueError, re.error):
        has_year = False
    if not has_year:
        raise ValueError(
            f'time_format "{pattern}" is not s, ms, us, ns or days, nor a pattern with a year, like "%d.%m.%Y %H:%M"'
        )


def _check_feed(feed: FeedConfig) -> None:
    if not (feed.name.isprintable() and re.fullmatch(r"[^\s/+#]{1,100}", feed.name)):
        raise ValueError("a name goes into topics, so it has 1 to 100 characters, and no space, /, + or #")
    if isinstance(feed.items, Items) and (feed.items.table or not (feed.items.file or feed.items.feeds)):
        raise ValueError('items takes a file or feeds, as in items = "items.csv" or items.feeds.price = "prices"')
    if feed.query is not None:
        check_query(feed)
        return
    if not feed.topic:
        raise ValueError('"topic" is required. Add it, or a "query" to read from Prometheus')
    try:
        TopicPattern(feed.topic)
    except ValueError as error:
        raise ValueError(f"topic: {error}") from None
    names = label_names(feed)
    for name in names:
        check_name(name)
    if repeated := _repeated(names):
        raise ValueError(f'the label "{repeated}" is given twice. Rename one')
    if feed.value is not None and not feed.value:
        raise ValueError("value is empty. Name a path, or leave the key out")
    _check_paths(feed)
    _check_choices(feed)
    check_reading(feed)


def _check_paths(feed: FeedConfig) -> None:
    if feed.time is True:
        raise ValueError("time is the path of a field, or false for the time of arrival")
    if feed.id == ():
        raise ValueError("id is empty. Name a path, or leave the key out")
    values = [path for value in value_paths(feed).values() for path in factors(value)[0]]
    times = time_parts(feed.time) if isinstance(feed.time, str) else []
    for path in (*values, *times, *feed.labels.values(), *feed.id_paths, *feed.where, *feed.negate):
        parse_path(path)
    if feed.records is not None:
        record_levels(feed.records)
    levels = TopicPattern(feed.topic).positions
    for path in (*feed.id_paths, *feed.where, *feed.negate):
        if (name := capture_in(path)) is not None and name not in levels:
            raise ValueError(
                f"the topic has no level {{{name}}}. To name one that is no label, write {{+{name}}} in it"
            )
    if feed.format == "senml" and any(" * " in value for value in value_paths(feed).values()):
        raise ValueError("in SenML, value chooses records by name, and cannot multiply them")


def _check_choices(feed: FeedConfig) -> None:
    for name in feed.label_defaults.keys() - feed.labels.keys():
        raise ValueError(f"label_defaults: {unknown('label', name, feed.labels)}")
    for key, conditions in (("where", feed.where), ("negate", feed.negate)):
        for path in (path for path, allowed in conditions.items() if allowed == ()):
            raise ValueError(f'{key} allows no value for "{path}". List at least one')
    if feed.negate and feed.aggregate == "delta":
        raise ValueError('negate cannot apply to the readings of a counter. Drop it, or use aggregate = "sum"')


def _check_group(group: Group, feeds: dict[str, FeedConfig]) -> None:
    uses = [(group.feed, [*group.by, *group.members]), *((i.feed, [*i.labels]) for i in group.inputs.values())]
    for feed, labels in uses:
        if feed not in feeds:
            raise ValueError(f'group "{group.name}": {unknown("feed", feed, feeds)}')
        names = label_names(feeds[feed])
        for name in labels:
            if name not in names and not brings_labels(feeds[feed]):
                raise ValueError(f'group "{group.name}": in feed "{feed}", {unknown("label", name, names)}')


def _check_links(config: Config) -> None:
    feeds = {feed.name: feed for feed in config.feeds}
    stocks = [feed.inventory.stock for feed in config.feeds if feed.inventory and feed.inventory.stock]
    for feed in config.feeds:
        for link in feed.linked_feeds:
            key = "inventory.stock" if feed.inventory and feed.inventory.stock == link else "items.feeds"
            where, others = f'feed "{feed.name}": {key}', [name for name in feeds if name != feed.name]
            if link not in others:
                raise ValueError(f"{where}: {unknown('feed', link, others)}")
            ours, theirs = (", ".join(sorted(label_names(each))) or "none" for each in (feed, feeds[link]))
            if ours != theirs and not (feed.query or feeds[link].query):
                raise ValueError(
                    f'{where}: both feeds need the same labels, but this has {ours} and "{link}" {theirs}.'
                )
    if repeated := _repeated(stocks):
        raise ValueError(f'feed "{repeated}" is the stock of two feeds. Sum their demand in one feed, and link that.')


def _check_receivers(config: Config) -> None:
    feeds = {feed.name: feed for feed in config.feeds}
    webhooks = [(webhook.name, webhook) for webhook in config.webhooks]
    for table, receivers in (("webhook", webhooks), ("notify", named(config.notifies))):
        if repeated := _repeated(name for name, _ in receivers):
            raise ValueError(f'{table} "{repeated}": the name is used twice. Give each {table} its own.')
        for name, receiver in receivers:
            for feed in receiver.feeds:
                if feed not in feeds:
                    raise ValueError(f'{table} "{name}": {unknown("feed", feed, feeds)}')
    for name, notify in named(config.notifies):
        chosen = [feeds[feed] for feed in notify.feeds or feeds]
        known = {label for feed in chosen for label in label_names(feed)}
        for label in notify.labels:
            if label not in known and not any(map(brings_labels, chosen)):
                raise ValueError(f'notify "{name}": {unknown("label", label, known)}')


def _repeated(names: Iterable[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


def _check_intakes(config: Config) -> None:
    """Raise ValueError if the rest of the configuration does not suit a cluster."""
    if config.cluster is None:
        return
    if config.mqtt.url is None and config.uses_broker:
        raise ValueError("[cluster]: an embedded broker would be lost with its worker. Set url under [mqtt].")
    for name, topics in config.cluster.intakes.items():
        for topic in topics:
            if not any(reads(feed, TopicPattern(topic).filter) for feed in config.feeds):
                raise ValueError(f'[cluster], intake "{name}": no feed has a topic that matches "{topic}".')
