"""A feed's query as observations, in requests of a size that the server will answer."""

import asyncio
import re
from typing import NamedTuple

import numpy as np

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.labels import exported
from trigg.daemon.engine.contract.records import SECOND, Observations, series_key
from trigg.daemon.intake.faults import quoted
from trigg.daemon.intake.prometheus.client import Client, QueryError, RefusedError, Result, TooMuchError
from trigg.daemon.intake.prometheus.schedule import Schedule
from trigg.numeric.arrays import Ints

MAX_POINTS = 10_000  # for each series in one request. Prometheus allows 11,000
SAMPLES = 100_000  # that one answer should hold, since it becomes one commit
METRIC_LABEL = "metric"
_STRING = re.compile(r"""\"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|#.*""")
_ANY_METRIC = re.compile(r"__name__|(?:^|[^\w\s:])\s*\{")


class Fetched(NamedTuple):
    """The observations of the slots up to `until`, in order of time."""

    observations: Observations
    until: int
    refusal: str = ""
    """If the slot is missing because the server will not evaluate the query there, its reason."""


class _ShiftedError(QueryError):
    """The answer is for other instants than were asked for."""


class QueryReader:
    """Reads one feed. Its methods raise QueryError."""

    def __init__(self, client: Client, feed: FeedConfig) -> None:
        self.schedule = Schedule(feed)
        self._client, self._feed, self._query = client, feed.name, feed.query or ""
        self._keeps_names = bool(_ANY_METRIC.search(_STRING.sub("", self._query)))
        self._series = 1
        self._points = MAX_POINTS
        self._singly = False

    async def latest(self, until: int) -> Observations:
        """The one slot that ends at `until`. This tries the query cheaply, and tells how many series to expect."""
        return await self._ask(self.schedule.last_slot(until))

    async def read(self, since: int, until: int, latest: int) -> Fetched:
        """The first slots from `since` on, as many as suit one request, and none beyond `until`.

        A slot that the server refuses, though it answers for the `latest`, would hold up the feed for ever. So that is
        taken as missing. A join that once met a duplicate series does this.
        """
        while True:
            edges = self.schedule.edges(since, until, self._most())
            try:
                observations = await self._ask(edges)
            except TooMuchError as error:
                if len(edges) > 2:
                    self._points = max(1, len(edges) // 4)
                    continue
                if not isinstance(error, RefusedError) or edges[1] == latest:
                    raise
                await self.latest(latest)
                return await self._try_once_more(edges)
            self._points = min(MAX_POINTS, self._points + self._points // 2 + 1)
            return Fetched(observations, int(edges[1 if self._singly else -1]))

    def _most(self) -> int:
        return 1 if self._singly else max(1, min(self._points, SAMPLES // self._series))

    async def _try_once_more(self, edges: Ints) -> Fetched:
        try:
            return Fetched(await self._ask(edges), int(edges[1]))
        except RefusedError as error:
            return Fetched(self._observations([], edges), int(edges[1]), str(error))

    async def _ask(self, edges: Ints) -> Observations:
        """A cache in front of the server may move instants to multiples of the step. It is then asked one by one."""
        try:
            edges = edges[:2] if self._singly else edges
            step = SECOND if self._singly else int(edges[1] - edges[0])
            results = await self._client.query_range(self._query, int(edges[1]), int(edges[-1]), step)
            observations = await asyncio.to_thread(self._observations, results, edges)
        except _ShiftedError:
            if self._singly:
                raise
            self._singly = True
            return await self._ask(edges)
        self._series = len(results) or self._series
        return observations

    def _observations(self, results: list[Result], edges: Ints) -> Observations:
        names = [self._key(result.metric) for result in results]
        keys = sorted(set(names))
        places = {key: place for place, key in enumerate(keys)}
        counts = [len(result.values) for result in results]
        series = np.repeat(np.array([places[name] for name in names], np.int64), counts)
        samples = [sample for result in results for sample in result.values]
        seconds = np.array([second for second, _ in samples], np.float64)
        try:
            values = np.array([float(text) for _, text in samples], np.float64)
        except ValueError:
            raise QueryError("a value in its answer is not a number") from None
        slots = np.minimum(np.searchsorted(edges[1:], seconds * SECOND - 500), len(edges) - 2)
        if not (np.abs(edges[1:][slots] - seconds * SECOND) < 1000).all():
            raise _ShiftedError("it answers for other times than were asked for")
        order = np.lexsort((series, slots))
        series, slots, values = series[order], slots[order], values[order]
        if len(twice := series[1:][(np.diff(series) == 0) & (np.diff(slots) == 0)]):
            raise QueryError(
                f"two results have the labels {quoted(keys[twice[0]], 200)[1:-1]}. Tell them apart with label_replace"
            )
        return Observations(self._feed, keys, series, edges[slots], np.where(np.isfinite(values), values, np.nan))

    def _key(self, metric: dict[str, str]) -> str:
        """A metric's name is a label only where the query leaves it open."""
        labels = exported({name: value for name, value in sorted(metric.items()) if value and name != "__name__"})
        if self._keeps_names and "__name__" in metric:
            labels[f"{METRIC_LABEL}_name" if METRIC_LABEL in labels else METRIC_LABEL] = metric["__name__"]
        return series_key(labels)
