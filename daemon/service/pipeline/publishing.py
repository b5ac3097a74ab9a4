"""What the daemon publishes to its broker: events from the outbox, and retained forecasts."""

import asyncio
import math
import re
import time
from collections.abc import Sequence
from urllib.parse import quote

import msgspec
import numpy as np
import structlog

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.labels import label_names
from trigg.daemon.engine.contract.records import labels_of
from trigg.daemon.engine.views import FeedView
from trigg.daemon.intake.mqtt.link import Outgoing
from trigg.daemon.outputs.source import Outbox, Reading
from trigg.daemon.service.pipeline.publisher import Publisher
from trigg.daemon.tasks import first

EVENTS_DESTINATION = "mqtt"
AT_ONCE = 250
SWEEP_PAUSE = 0.5
MAX_TOPIC = 2000
_UNSAFE = re.compile(r"[%/+#]|[^\w!-~]")
log = structlog.get_logger()


async def send_events(outbox: Outbox, publisher: Publisher) -> None:
    """Publish each event on trigg/events/<feed>, moving the cursor once the broker has it."""
    dropped = publisher.self_metrics.delivery_dropped
    while True:
        events = await outbox.pending(EVENTS_DESTINATION, AT_ONCE)
        if publisher.settings().publish_events:
            messages = [Outgoing(f"trigg/events/{event.feed}", msgspec.json.encode(event)) for _, event in events]
            if refused := await _publish(publisher, messages):
                dropped.labels(EVENTS_DESTINATION).inc(refused)
        await outbox.delivered(EVENTS_DESTINATION, events[-1][0])


async def _publish(publisher: Publisher, messages: Sequence[Outgoing]) -> int:
    """Returns how many the broker refused. They are not tried again, or they would hold up all that follow."""
    if refusals := await publisher.publish(messages):
        log.error("The broker refused messages", messages=len(refusals), reason=refusals[0], like=messages[0].topic)
    return len(refusals)


def forecast_topic(feed: FeedConfig, labels: dict[str, str]) -> str:
    """A level for each label follows the feed: its value, or name=value for one that is not configured."""
    names = label_names(feed)
    levels = [labels.get(name, "") for name in names]
    levels += [f"{name}={value}" for name, value in sorted(labels.items()) if name not in names]
    return "/".join([f"trigg/forecasts/{feed.name}", *(_UNSAFE.sub(_escape, level) for level in levels)])


def _escape(found: re.Match[str]) -> str:
    return quote(found[0], safe="")


class Forecasts:
    """Keeps one retained message for each series of the feeds that ask for it. A slow broker gets only the latest."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._feeds: dict[str, FeedConfig] = {}
        self._sent: dict[str, dict[str, tuple[int, str]]] = {}
        """By feed and series key, the number of periods behind the retained forecast, and its topic."""
        self._notified = asyncio.Event()

    def use(self, feeds: Sequence[FeedConfig]) -> None:
        self._feeds = {feed.name: feed for feed in feeds if feed.publish_forecasts}
        self._forget_counts()

    def notify(self) -> None:
        """Note that the engine has worked."""
        self._notified.set()

    async def send(self, publisher: Publisher) -> None:
        forgotten = publisher.forgotten
        while True:
            self._notified.clear()
            if forgotten.is_set():
                forgotten = publisher.forgotten
                self._forget_counts()
            started = time.monotonic()
            for name in {*self._feeds, *self._sent}:
                await self._sweep(name, publisher)
            await asyncio.sleep(max(SWEEP_PAUSE, time.monotonic() - started))
            await first(self._notified.wait(), forgotten.wait())

    def _forget_counts(self) -> None:
        self._sent = {name: {key: (0, t) for key, (_, t) in sent.items()} for name, sent in self._sent.items()}

    async def _sweep(self, name: str, publisher: Publisher) -> None:
        sent, feed = self._sent.setdefault(name, {}), self._feeds.get(name)
        async with self._reading() as engine:
            view = engine.feeds.get(name) if feed else None
            due, gone = await asyncio.to_thread(_changes, view, sent)
        for start in range(0, len(gone), AT_ONCE):
            await _publish(publisher, [Outgoing(sent[key][1], b"", True) for key in gone[start : start + AT_ONCE]])
        for key in gone:
            del sent[key]
        for start in range(0, len(due), AT_ONCE):
            async with self._reading() as engine:
                view = engine.feeds.get(name)
                made = _messages(feed, view, due[start : start + AT_ONCE]) if feed and view else {}
            await _publish(publisher, [message for _, message in made.values()])
            sent.update({key: (count, message.topic) for key, (count, message) in made.items()})


def _changes(view: FeedView | None, sent: dict[str, tuple[int, str]]) -> tuple[list[str], list[str]]:
    """The keys of the series that have closed a period since their last message, and of those that are gone."""
    if view is None:
        return [], list(sent)
    rows = view.rows()
    counts = dict(zip(map(view.keys.__getitem__, rows.tolist()), view.counts(rows).tolist(), strict=True))
    due = [key for key, count in counts.items() if count != sent.get(key, (0,))[0]]
    return due, [key for key in sent if key not in counts]


def _messages(feed: FeedConfig, view: FeedView, keys: list[str]) -> dict[str, tuple[int, Outgoing]]:
    rows = np.array([row for key in keys if (row := view.row_of(key)) is not None], np.int64)
    forecasts, made = view.forecasts(rows), {}
    for row, count, times, *columns in zip(rows.tolist(), view.counts(rows).tolist(), *forecasts, strict=True):
        leads = zip(view.periods.texts(times), *(column.tolist() for column in columns), strict=True)
        labels, series = labels_of(view.keys[row]), view.id(row)
        body = {"id": series, "feed": feed.name, "labels": labels, "state": view.state(row), "model": view.model(row)}
        ahead = [dict(zip(("time", "value", "lower", "upper"), x, strict=True)) for x in leads if not math.isnan(x[1])]
        topic = forecast_topic(feed, labels)
        topic = topic if len(topic) <= MAX_TOPIC else f"trigg/forecasts/{feed.name}/{series}"
        made[view.keys[row]] = count, Outgoing(topic, msgspec.json.encode({**body, "forecast": ahead}), True)
    return made
