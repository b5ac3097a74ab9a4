"""`trigg publish`: a file's rows to a broker."""

import asyncio
import dataclasses
import sys
import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Annotated

import msgspec
import numpy as np
import typer

from trigg.daemon.cli.file_options import Source, file_command
from trigg.daemon.cli.progress import progress
from trigg.daemon.config.broker import Mqtt
from trigg.daemon.config.checks import check_config
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.schema import Config
from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.files.dataset import Dataset
from trigg.daemon.intake.mqtt.client import publisher
from trigg.daemon.intake.payloads.clock import SKEW
from trigg.daemon.intake.payloads.encoder import Encoder, Observation, Origin

_IN_FLIGHT = 100


@file_command(configured=True, settings=False)
def command(
    source: Source,
    url: Annotated[str | None, typer.Option(help="The broker, in place of the configuration's.")] = None,
    topic: Annotated[str | None, typer.Option(help="In place of the feed's, such as sales/{store}/{sku}.")] = None,
    rate: Annotated[float | None, typer.Option(min=0.001, help="Messages a second. Default: all at once.")] = None,
) -> None:
    """Send a file's rows to a broker, oldest first, as the messages that a feed reads.

    The broker and the feed are those of --config, or else those that `trigg run` would use.
    """
    if source.feed.query:
        raise InputError(f'feed "{source.feed.name}" has no topic: it reads from Prometheus. Use `trigg import`.')
    try:
        mqtt = Mqtt(url=url) if url else (source.config or Config()).mqtt
        feed = msgspec.structs.replace(source.feed, topic=topic or source.feed.topic)
        check_config(
            Config(feeds=(msgspec.structs.replace(feed, inventory=None, items=None),))
        )  # they name other feeds
    except ValueError as error:
        raise InputError(str(error)) from None
    data = dataclasses.replace(source, feed=feed, options=dataclasses.replace(source.options, with_origins=True)).read()
    try:
        encoder = Encoder(feed, data.keys)
        firsts = np.sort(np.unique(data.series, return_index=True)[1]).tolist()
        firsts += islice((row for row, origin in enumerate(data.origins or ()) if origin.negated), 1)
        encoder.check(_observation(data, row) for row in firsts)
    except Unreadable as fault:
        raise InputError(f"{source.path}: {fault}. Nothing was sent.") from None
    if ahead := np.count_nonzero(data.times > time.time_ns() // 1000 + SKEW):
        print(f"{ahead:,} observation(s) are dated in the future, and the daemon will reject them.", file=sys.stderr)
    with progress("Publishing", len(data.times)) as show:
        sent = asyncio.run(_send(mqtt, encoder.messages(_observations(data, show)), rate))
    print(f"Published {sent:,} messages, for {len(data.keys):,} series, to {feed.topic}.")


def _observation(data: Dataset, row: int) -> Observation:
    return (
        int(data.series[row]),
        int(data.times[row]),
        float(data.values[row]),
        data.origins[row] if data.origins else Origin(),
    )


def _observations(data: Dataset, show: Callable[[float], None]) -> Iterator[Observation]:
    for row in range(len(data.times)):
        if row % _IN_FLIGHT == 0:
            show(row)
        yield _observation(data, row)


async def _send(mqtt: Mqtt, messages: Iterator[tuple[str, bytes]], rate: float | None) -> int:
    sent = 0
    size = _IN_FLIGHT if rate is None else min(int(rate / 20) + 1, _IN_FLIGHT)
    async with publisher(mqtt) as client:
        start = time.monotonic()
        while batch := list(islice(messages, size)):
            if rate:
                await asyncio.sleep(start + sent / rate - time.monotonic())
            await asyncio.gather(*(client.publish(topic, payload, qos=1) for topic, payload in batch))
            sent += len(batch)
    return sent
