"""`trigg check`: validate a configuration, or show how a message would be read."""

import math
import os
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from trigg.daemon.config.cluster import intakes_of
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.labels import label_names, value_paths
from trigg.daemon.config.load import find_config, load_config
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.records import Observations
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.intake.faults import quoted
from trigg.daemon.intake.payloads.decoder import Decoder
from trigg.daemon.intake.payloads.limits import MAX_PAYLOAD


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="Default: ./trigg.toml, if there is one.")
    ] = None,
    topic: Annotated[str | None, typer.Option(help="The topic of a message to try.")] = None,
    payload: Annotated[str | None, typer.Option(help="Its payload, or - to take it from standard input.")] = None,
    config: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Validate a configuration. With --topic and --payload, show how that message would be read.

    Nothing is sent, and no broker is needed. The exit status is 2 if any of the message would be rejected.
    """
    if (topic is None) != (payload is None):
        raise InputError("a message needs both --topic and --payload.")
    path = find_config(file or config)
    loaded = load_config(path)
    if topic is None or payload is None:
        _describe(path, loaded)
    else:
        _try(loaded, topic, sys.stdin.buffer.read(MAX_PAYLOAD + 1) if payload == "-" else os.fsencode(payload))


def _describe(path: Path | None, config: Config) -> None:
    print(f"{path} is valid." if path else "There is no trigg.toml here, so the defaults apply.")
    for feed in config.feeds:
        labels = ", ".join(label_names(feed))
        step = "a step at each observation" if feed.period == "event" else f"{feed.aggregate} over {feed.period}"
        print(f'  feed "{feed.name}" on {feed.topic}: {step}' + (f", by {labels}" if labels else ""))
    for group in config.groups:
        print(f'  group "{group.name}" in feed "{group.feed}"')
    if config.cluster:
        print(f'  cluster "{config.cluster.name}" in {config.cluster.partitions} partitions')
        for name, intake in intakes_of(config.feeds, config.cluster.intakes).items():
            if intake.feeds:
                print(f'  intake "{name}" reads {", ".join(intake.filters)} for {", ".join(intake.feeds)}')


def _try(config: Config, topic: str, payload: bytes) -> None:
    now = time.time_ns() // 1000
    decoded = Decoder(config.feeds).decode([(os.fsencode(topic).decode(errors="replace"), payload, False, now)])
    feeds = {feed.name: feed for feed in config.feeds}
    if decoded.unmatched:
        topics = ", ".join(feed.topic for feed in config.feeds)
        raise InputError(f"no feed takes the topic {quoted(topic)}. The feeds' topics are: {topics}")
    for observations in decoded.observations:
        _show(feeds[observations.feed], observations, now)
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
        print(f"  time    {periods.text(instant)}" + " (of arrival: the message gives none)" * (instant == now))
        if not periods.event:
            print(f"  period  {feed.period} from {periods.text(periods.start_of(periods.index_of(instant)))}")
        if observations.ids is not None:
            print(f"  id      {'found' if observations.ids[row] else 'none, so a repeat would count again'}")
    if all(map(math.isnan, observations.values)):
        paths = ", ".join(map(quoted, value_paths(feed).values()))
        print(f"No value was found at {paths}. If the message has one, give its path in the feed's `value`.")
