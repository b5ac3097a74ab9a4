"""A batch of messages in, a batch of observations for each feed out."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.records import Observations
from trigg.daemon.engine.time.zones import MINUTE
from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.payloads.feed_reader import FeedReader, Row
from trigg.daemon.intake.payloads.shortcut import shortcut
from trigg.numeric.arrays import Ints

Message = tuple[str, bytes, bool, int]
"""The topic, the payload, the RETAIN flag as delivered, and the time of arrival in microseconds."""


class Rejection(NamedTuple):
    """An observation, or a whole message, that a feed could not read. `message` is its position in the batch."""

    feed: str
    topic: str
    reason: str
    message: int


@dataclass
class Decoded:
    """What a batch of messages held."""

    observations: list[Observations] = field(default_factory=list)
    """At most one for each feed."""
    origins: list[Ints] = field(default_factory=list)
    """Beside each of `observations`, the position in the batch of each observation's message."""
    rejections: list[Rejection] = field(default_factory=list)
    repeats: Counter[str] = field(default_factory=Counter)
    """By feed, the observations in retained messages that were left out because the batch had their series."""
    valueless: dict[str, int] = field(default_factory=dict)
    """By feed, the position of a message that was read without fault and did not start with a value."""
    unmatched: int = 0
    """Messages for no feed."""


class _Lane:
    """One feed's reader, and the rows that it has made of the batch in hand."""

    __slots__ = ("_indexed", "_keys", "name", "origins", "quick", "reader", "retained", "rows")

    def __init__(self, feed: FeedConfig) -> None:
        self.name = feed.name
        self.reader = FeedReader(feed)
        self.quick = shortcut(self.reader)
        self._clear()

    def _clear(self) -> None:
        self.rows: list[Row] = []
        self.origins: list[int] = []
        self.retained: list[int] = []
        self._keys: set[str] = set()
        self._indexed = 0

    def has(self, key: str) -> bool:
        self._keys.update(row[0] for row in self.rows[self._indexed :])
        self._indexed = len(self.rows)
        return key in self._keys

    def take(self) -> tuple[Observations, Ints]:
        keys, times, values, ids = zip(*self.rows, strict=True)
        origins, series, retained = np.array(self.origins, np.int64), np.arange(len(keys), dtype=np.int64), None
        if self.retained:
            retained = np.isin(origins, self.retained)
        self._clear()
        digests = np.array(ids, np.uint64) if self.reader.feed.id else None
        columns = (series, np.array(times, np.int64), np.array(values), digests)
        return Observations(self.name, list(keys), *columns, retained=retained), origins


_Routes = tuple[tuple[_Lane, str], ...]


class Decoder:
    """Decodes messages for these feeds."""

    # Routes are cached in two generations, so a topic that falls silent is forgotten within two of them.
    _GENERATION = 2 * MINUTE
    _GENERATION_BYTES = 32 * 2**20
    _ROUTE_BYTES = 250  # besides the text of the topic and the key

    def __init__(self, feeds: Iterable[FeedConfig]) -> None:
        lanes = [_Lane(feed) for feed in feeds]
        # Stock levels go first, so that demand in the same batch finds them however the batches fall.
        stocks = {supply.stock for lane in lanes if (supply := lane.reader.feed.inventory)}
        self._lanes = sorted(lanes, key=lambda lane: lane.name not in stocks)
        self._routes: dict[str, _Routes] = {}
        self._older: dict[str, _Routes] = {}
        self._bytes = 0
        self._born = 0

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """Give each message to every feed whose topic it matches. No message makes this raise."""
        decoded = Decoded()
        if messages:
            self._age(messages[0][3])
        cached = self._routes.get
        for position, (topic, payload, retained, arrival) in enumerate(messages):
            routes = cached(topic) or self._route(topic)
            if not routes:
                decoded.unmatched += 1
            for lane, key in routes:
                if key and not retained and (row := lane.quick(key, payload, arrival)):
                    lane.rows.append(row)
                    lane.origins.append(position)
                else:
                    self._read(lane, key, messages[position], position, decoded)
        for lane in self._lanes:
            if lane.rows:
                observations, origins = lane.take()
                decoded.observations.append(observations)
                decoded.origins.append(origins)
        return decoded

    def _read(self, lane: _Lane, key: str, message: Message, position: int, decoded: Decoded) -> None:
        topic, payload, retained, arrival = message
        rows, found = [], lane.reader.read(topic, key, payload, arrival)
        for row in found:
            if isinstance(row, Unreadable):
                decoded.rejections.append(Rejection(lane.name, topic, str(row), position))
            elif retained and lane.has(row[0]):
                decoded.repeats[lane.name] += 1
            else:
                rows.append(row)
        if len(rows) == len(found) and not (rows and rows[0][2] == rows[0][2]):
            decoded.valueless.setdefault(lane.name, position)
        lane.rows += rows
        lane.origins += [position] * len(rows)
        if retained and rows:
            lane.retained.append(position)

    def _route(self, topic: str) -> _Routes:
        routes = self._older.pop(topic, None)
        if routes is None:
            routes = tuple([(lane, key) for lane in self._lanes if (key := lane.reader.topic_key(topic)) is not None])
        if routes and self._bytes < self._GENERATION_BYTES:
            self._routes[topic] = routes
            self._bytes += len(routes) * (self._ROUTE_BYTES + 3 * len(topic))
        return routes

    def _age(self, now: int) -> None:
        if abs(now - self._born) > self._GENERATION:
            self._older, self._routes = self._routes, {}
            self._bytes, self._born = 0, now
