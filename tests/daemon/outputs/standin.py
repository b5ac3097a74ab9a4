"""The outputs on a real engine and a real socket, with the store and the broker left out."""

import asyncio
import contextlib
from collections import defaultdict

import aiohttp
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from tests.daemon.engine.driving import START, grid, noise
from trigg.daemon.config.load import parse_config
from trigg.daemon.engine.contract.records import Close, Observations, series_key
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY
from trigg.daemon.outputs.http import serving
from trigg.daemon.outputs.queries import Query, pack
from trigg.daemon.outputs.self_metrics import SelfMetrics
from trigg.daemon.outputs.source import read

FEED = """
[[feed]]
name = "f"
topic = "f/{item}"
period = "1d"
grace = "0s"
model = "ses"
horizon = 3
false_alarm_every = 100000
on_loss = "alert"
"""


class StandIn:
    """A Source that keeps its events in a list."""

    partitions = 1

    def __init__(self, tables="", http="", feed=FEED):
        listen = "" if "listen" in http else 'listen = "127.0.0.1:0"'
        self.config = parse_config(f"[http]\n{listen}\n{http}\n{tables}\n{feed}", check_engine=False)
        self.engine = Engine(self.config.plain_feeds(), self.config.groups)
        self.url, self.broker, self.self_metrics = "http://127.0.0.1:9847", ("broker", 1884), SelfMetrics()
        self.stored, self.commands, self.rejected, self.faults = [], [], [], []
        self.cursors, self._lock, self._news = defaultdict(int), asyncio.Lock(), asyncio.Event()

    def apply(self, *records):
        for record in records:
            self.engine.apply(record)
        self.stored += enumerate(self.engine.take_events(), len(self.stored) + 1)
        self._news.set()

    def feed(self, values, first=0):
        """A row of daily values for each item, all closed."""
        self.apply(grid(values, first), Close("f", START + (first + np.shape(values)[-1]) * DAY))

    def feed_labelled(self, labels, values):
        days = np.arange(len(values))
        self.apply(Observations("f", [series_key(labels)], 0 * days, START + days * DAY, np.array(values, float)))
        self.apply(Close("f", START + len(values) * DAY))

    def id(self, item):
        view = self.engine.feeds["f"]
        return view.id(view.row_of(series_key({"item": str(item)})))

    def of_type(self, what):
        return [event for _, event in self.stored if event.type == what]

    @contextlib.asynccontextmanager
    async def reading(self):
        async with self._lock:
            yield self.engine

    def problems(self):
        return self.faults

    def warnings(self):
        return []

    async def may_send(self):
        return

    def engines(self):
        return {0: self.reading}

    async def ask(self, query, *, partition=None, partly=False):
        """Question and answer go through bytes, as they would between workers."""
        answer = await read(self.reading, Query.unpacked(query.packed()))
        return [query.read_answer(pack(answer))]

    async def find(self, query):
        (answer,) = await self.ask(query)
        return None if answer is None else (0, answer)

    async def observations(self):
        return self.own_observations()[""]

    def own_observations(self):
        return {"": {name: view.outcomes for name, view in self.engine.feeds.items()}}

    def rejections(self):
        return self.rejected

    async def events(self, *, limit, cursor=None, newest_first=False, feed=None, series=None):
        return [
            (position, event)
            for position, event in self.stored[:: -1 if newest_first else 1]
            if cursor is None or (position < cursor if newest_first else position > cursor)
            if feed in (None, event.feed) and series in (None, event.series)
        ][:limit]

    async def submit(self, command, partition):
        self.commands.append(command)
        self.apply(command)

    async def pending(self, destination, limit):
        while not self.undelivered(destination):
            self._news.clear()
            await self._news.wait()
        return await self.events(limit=limit, cursor=self.cursors[destination])

    async def delivered(self, destination, position):
        self.cursors[destination] = position

    def undelivered(self, destination):
        return len(self.stored) - self.cursors[destination]


def shifted(*sizes):
    """For each size, 80 days around 100 of which the last five are moved by that much."""
    values = noise(0, len(sizes), 80)
    values[:, -5:] += np.array(sizes)[:, None]
    return values


@contextlib.asynccontextmanager
async def client_of(source):
    async with serving(source) as source.url:
        local = source.url.replace("0.0.0.0", "127.0.0.1")
        async with aiohttp.ClientSession(local, cookie_jar=aiohttp.CookieJar(unsafe=True)) as session:
            yield session


async def get(client, path, **query):
    response = await client.get(path, params=query)
    assert response.status == 200, await response.text()
    return await (response.json() if path.startswith("/api") else response.text())


def samples(text, name):
    families = text_string_to_metric_families(text)
    return [sample for family in families for sample in family.samples if sample.name == name]


async def eventually(condition, timeout=60):
    async with asyncio.timeout(timeout):
        while not (result := condition()):
            await asyncio.sleep(0.02)
    return result
