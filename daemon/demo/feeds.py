"""The demo's configuration, and the messages that it publishes."""

import asyncio
import csv
import itertools
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

import aiomqtt
import msgspec

from trigg.daemon.config.load import load_config
from trigg.daemon.config.schema import Config
from trigg.daemon.demo import simulation
from trigg.daemon.demo.simulation import Message

FRIDGE_HISTORY = 200
IN_FLIGHT = 100

_HERE = Path(__file__).parent


def configuration() -> Config:
    """The feeds and groups."""
    return load_config(_HERE / "trigg.toml", check_engine=False)


def classic() -> Iterator[Message]:
    """The published series. A file with several has a topic for each."""
    for path in sorted((_HERE / "classic").glob("*.csv")):
        for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines()):
            when = row.pop("time")
            for column, value in row.items():
                topic = f"demo/{path.stem}" if column == "value" else f"demo/{path.stem}/{column}"
                yield topic, {"time": when, "value": float(value)}


def history(start: float) -> Iterator[Message]:
    """All that happened before the start, and one message that Trigg will reject."""
    yield from classic()
    yield from simulation.shop(datetime.fromtimestamp(start, UTC).date())
    yield "demo/fridges/deli", {"value": "sensor fault (simulated)"}
    for second in range(-FRIDGE_HISTORY, 0):
        yield from simulation.fridges(start, second)


async def publish(client: aiomqtt.Client, messages: Iterable[Message]) -> int:
    """Send messages in order, as fast as the broker takes them. Returns their number."""
    waiting, count = iter(messages), 0
    while batch := list(itertools.islice(waiting, IN_FLIGHT)):
        await asyncio.gather(*(client.publish(topic, msgspec.json.encode(body), qos=1) for topic, body in batch))
        count += len(batch)
    return count


async def keep_publishing(client: aiomqtt.Client, start: float) -> None:
    """The fridges' temperatures, every second."""
    for second in itertools.count():
        await asyncio.sleep(start + second - time.time())
        await publish(client, simulation.fridges(start, second))
