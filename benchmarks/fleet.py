"""An engine with many daily series and full histories, and further days to give it.

Fitting a million series as they grow takes hours, so a few thousand are run from their start and their state is copied.
Each copy then gets values of its own.
"""

import functools

import msgspec
import numpy as np

from benchmarks.load import packets
from trigg.daemon.engine.contract.records import Close, Observations, digest, labels_of, series_key
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.state.state import Metadata
from trigg.daemon.engine.time.zones import DAY
from trigg.daemon.store.interface import Commit
from trigg.daemon.store.sqlite import SqliteStore

ORIGINALS, DAYS = 1000, 250
WEEK = np.array([0.9, 0.9, 1.0, 1.0, 1.2, 1.4, 0.6])
BATCH = 20_000
FIRST_DAY = 19_726  # in January 2024
CONFIG = '[[feed]]\nname = "fleet"\ntopic = "fleet/{store}/{sku}"\nperiod = "1d"\nseason = 7\ngrace = "0s"\n'


class Fleet:
    """Each series has a weekly season, a level that wanders, and noise."""

    def __init__(self, model, count, **settings):
        self.feed = Feed(name="fleet", period="1d", season=7, model=model, grace="0s", **settings)
        self._random, self._day = np.random.default_rng(0), FIRST_DAY
        self._levels = self._random.uniform(50, 500, ORIGINALS)
        self.keys = [series_key({"store": str(n // 1000), "sku": f"{n % 1000:06}"}) for n in range(count)]
        small = Engine([self.feed])
        for _ in range(DAYS):
            for batch in self.next_day():
                small.apply(batch)
        small.apply(Close("fleet", (self._day - 1) * DAY))
        self.engine = Engine.restore(self._copied(small.snapshot(), count // ORIGINALS))
        self._levels = np.tile(self._levels, count // ORIGINALS)

    def next_day(self):
        """The batches of one more day's observations."""
        count = len(self._levels)
        self._levels *= self._random.normal(1, 0.01, count)
        values = self._levels * WEEK[self._day % 7] * self._random.normal(1, 0.05, count)
        self._day += 1
        parts = [(self.keys[at : min(at + BATCH, count)], values[at : at + BATCH]) for at in range(0, count, BATCH)]
        time = (self._day - 1) * DAY
        return [
            Observations("fleet", keys, np.arange(len(keys)), np.full(len(keys), time), part) for keys, part in parts
        ]

    def next_messages(self):
        """One more day as MQTT packets, one for each series, for a daemon with CONFIG."""
        batches = self.next_day()
        when = str(np.datetime64(int(batches[0].times[0]), "us").astype("datetime64[s]")).encode() + b"Z"
        values = np.concatenate([batch.values for batch in batches]).tolist()
        return packets(zip(self._topics, (b'{"value": %.2f, "time": "%b"}' % (x, when) for x in values), strict=True))

    def move_to(self, folder):
        """Write the engine as a daemon's state folder, and let go of it."""
        store = SqliteStore(folder)
        store.snapshot(self.engine.snapshot(), store.commit(Commit([self.engine.configuration])))()
        store.close()
        del self.engine

    @functools.cached_property
    def _topics(self):
        return ["fleet/{store}/{sku}".format(**labels_of(key)) for key in self.keys]

    def _copied(self, arrays, copies):
        (metadata,) = msgspec.msgpack.decode(arrays["metadata"].data, type=list[Metadata])
        metadata.keys = self.keys
        metadata.episodes = {
            row + copy * ORIGINALS: each for row, each in metadata.episodes.items() for copy in range(copies)
        }
        arrays["metadata"] = np.frombuffer(msgspec.msgpack.encode([metadata]), np.uint8)
        status, arena = arrays["feed0.status"][:ORIGINALS], arrays["feed0.arena"]
        packed = np.concatenate([arena[row["offset"] : row["offset"] + row["width"]] for row in status])
        by_series = len(arrays["feed0.status"])
        for name, array in arrays.items():
            if name.startswith("feed0.") and len(array) == by_series:
                arrays[name] = array.take(np.arange(copies * ORIGINALS) % ORIGINALS, axis=0)
        widths = arrays["feed0.status"]["width"].astype(np.int64)
        arrays["feed0.status"]["offset"] = np.cumsum(widths) - widths
        arrays["feed0.arena"] = np.resize(packed, len(packed) * copies).copy()
        arrays["feed0.gathering"]["id"] = np.array([digest("fleet", key) for key in self.keys], np.uint64)
        return arrays

    def seconds_a_step(self, days, clock):
        """With all that goes with a step: finding the series, closing the period, alarms and refits."""
        spent = 0.0
        for _ in range(days):
            batches = self.next_day()
            began = clock()
            for batch in batches:
                self.engine.apply(batch)
                self.engine.take_events()
            spent += clock() - began
        return spent / (days * len(self.keys))
