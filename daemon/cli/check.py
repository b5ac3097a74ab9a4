"""`trigg check`: validate a configuration, or show how a message or a query would be read."""

import math
import os
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from trigg.daemon.config.cluster import intakes_of
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.feed import DEFAULT_FEED, FeedConfig
from trigg.daemon.config.labels import label_names, value_paths
from trigg.daemon.config.load import find_config
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.records import Observations
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.intake.faults import quoted
from trigg.daemon.intake.files.items import load_with_items
from trigg.daemon.intake.payloads.decoder import Decoder
from trigg.daemon.intake.payloads.hints import time_hint, value_hint
from trigg.daemon.intake.payloads.limits import MAX_PAYLOAD

SHOWN = 20


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="Default: ./trigg.toml, if there is one.")
    ] = None,
    topic: Annotated[str | None, typer.Option(help="The topic of a message to try.")] = None,
    payload: Annotated[str | None, typer.Option(help="Its payload, or - to take it from standard input.")] = None,
    feed: Annotated[str | None, typer.Option(metavar="NAME", help="A feed whose query to try.")] = None,
    query: Annotated[str | None, typer.Option(metavar="PROMQL", help="A query to try.")] = None,
    url: Annotated[str | None, typer.Option(help="The Prometheus server, in place of the configuration's.")] = None,
    config: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Validate a configuration. With --topic and --payload, show how that message would be read.

    Nothing is sent, and no broker is needed. The exit status is 2 if any of the message would be rejected.
    With --feed or --query, ask Prometheus, and show the series of its answer.
    """
    if (topic is None) != (payload is None):
        raise InputError("a message needs both --topic and --payload.")
    path = find_config(file or config)
    loaded = load_with_items(path)
    if feed or url or query is not None:
        if topic is not None:
            raise InputError("try either a message or a query. Drop --topic and --payload, or the other flags.")
        _try_query(loaded, feed, query, url)
    elif topic is None or payload is None:
        _describe(path, loaded)
    else:
        _try(loaded, topic, sys.stdin.buffer.read(MAX_PAYLOAD + 1) if payload == "-" else os.fsencode(payload))


def _describe(path: Path | None, config: Config) -> None:
    print(f"{path} is valid." if path else "There is no trigg.toml here, so the defaults apply.")
    for feed in config.feeds:
        labels = ", ".join(label_names(feed))
        step = "a step at each observation" if feed.period == "event" else f"{feed.aggregate} over {feed.period}"
        source = f"from the query {quoted(feed.query, 200)}" if feed.query else f"on {feed.topic}"
        print(f'  feed "{feed.name}" {source}: {step}' + (f", by {labels}" if labels else ""))
    for group in config.groups:
        print(f'  group "{group.name}" in feed "{group.feed}"')
    if config.cluster:
        print(f'  cluster "{config.cluster.name}" in {config.cluster.partitions} partitions')
        for name, intake in intakes_of(config.feeds, config.cluster.intakes).items():
            if intake.filters:
                print(f'  intake "{name}" reads {", ".join(intake.filters)} for {", ".join(intake.feeds)}')
    if any(feed.query for feed in config.feeds):
        print("No query was sent. Try one with --feed NAME.")


def _try_query(config: Config, name: str | None, query: str | None, url: str | None) -> None:
    from trigg.daemon.cli import querying
    from trigg.daemon.cli.file_options import choose_feed

    feed = querying.with_query(choose_feed(config, name) if name or query is None else DEFAULT_FEED, query)
    found = querying.latest(querying.server_for(config, url), feed)
    if not len(found.times):
        raise InputError("the query is valid, and has no results for the latest period. Check its names.")
    start = Periods.of(feed).text(int(found.times[0]))
    print(f"{len(found.keys):,} series. Their values from {start}, with a period of {feed.period}:")
    for series, value in zip(found.series[:SHOWN].tolist(), found.values[:SHOWN].tolist(), strict=True):
        shown = "missing" if math.isnan(value) else format(value, ".6g")
        print(f"  {shown:>12}  {quoted(found.keys[series], 500)[1:-1]}")
    if len(found.keys) > SHOWN:
        print(f"  and {len(found.keys) - SHOWN:,} more")


def _try(config: Config, topic: str, payload: bytes) -> None:
    now = time.time_ns() // 1000
    decoded = Decoder(feed for feed in config.feeds if feed.topic).decode(
        [(os.fsencode(topic).decode(errors="replace"), payload, False, now)]
    )
    feeds = {feed.name: feed for feed in config.feeds}
    if decoded.unmatched:
        topics = ", ".join(feed.topic for feed in config.feeds if feed.topic) or "none"
        raise InputError(f"no feed takes the topic {quoted(topic)}. The feeds' topics are: {topics}")
    for observations in decoded.observations:
        _show(feeds[observations.feed], observations, now)
        if hint := time_hint(feeds[observations.feed], topic, payload, now):
            print(f"{hint}.")
    valued = {each.feed for each in decoded.observations if not all(map(math.isnan, each.values))}
    for name in (name for name in decoded.valueless if name not in valued):
        paths = ", ".join(map(quoted, value_paths(feeds[name]).values()))
        plain = f"No value was found at {paths}. If the message has one, give its path in the feed's `value`"
        print(f'feed "{name}": {value_hint(feeds[name], topic, payload) or plain}.')
    for rejection in decoded.rejections:
        print(f'feed "{rejection.feed}": rejected: {rejection.reason}')
    if decoded.rejections:
        raise typer.Exit(2)
    if not decoded.observations:
        print("The message holds no observations.")


def _show(feed: FeedConfig, observations: Observations, now: int) -> None:
    periods = Periods.of(feed)
    for row, (instant, value) in enumerate(zip(observations.times.tolist(), observations.values.tolist(), strict=True)):
        print(f'feed "{feed.name}", series {observations.keys[observations.series[row]]}')
        print(f"  value   {'missing' if math.isnan(value) else format(value, '.15g')}")
        print(f"  time    {periods.text(instant)}" + " (of arrival)" * (instant == now))
        if not periods.event:
            print(f"  period  {feed.period} from {periods.text(periods.start_of(periods.index_of(instant)))}")
        if observations.ids is not None:
            print(f"  id      {'found' if observations.ids[row] else 'none, so a repeat would count again'}")
