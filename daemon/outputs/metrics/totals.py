"""Metrics that cover all series, whichever of them have samples of their own."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import product

from prometheus_client import Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from trigg.daemon.engine.contract.records import Outcome
from trigg.daemon.engine.engine import Engine
from trigg.daemon.outputs.alarms import count_open
from trigg.daemon.outputs.delivery import destinations
from trigg.daemon.outputs.leases import partition_lease
from trigg.daemon.outputs.source import Source
from trigg.daemon.outputs.status import version


class Families(Collector):
    """Metrics as they stood when this was made."""

    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = list(families)

    def collect(self) -> list[Metric]:
        return self._families


class EngineTotals:
    """What the engines count. In a cluster each counter names its lease, so that one that moves is not a reset."""

    def __init__(self, *, clustered: bool) -> None:
        self._clustered = clustered
        self._series, self._groups, self._cohorts, self._open = (Counter[tuple[str, ...]]() for _ in range(4))
        self._alarms = _counter("trigg_alarms", "Alarms raised", clustered)
        self._refits = _counter("trigg_refits", "Refit events", clustered)

    def add(self, engine: Engine, partition: int) -> None:
        lease = [partition_lease(partition)] * self._clustered
        for group in engine.groups.values():
            self._groups.update({(group.feed, group.name, state): n for state, n in group.state_counts().items()})
        for name, cohorts in engine.cohorts.items():
            self._cohorts.update({(name, state): count for state, count in cohorts.state_counts().items()})
        self._open.update({(name,): count for name, count in count_open(engine).items()})
        for name, view in engine.feeds.items():
            self._series.update({(name, state): count for state, count in view.state_counts().items()})
            self._alarms.add_metric((name, *lease), view.alarms_total)
            self._refits.add_metric((name, *lease), view.refits_total)

    def families(self, unexported: Mapping[str, int]) -> Iterator[Metric]:
        yield _gauge("trigg_series", "Series in each state", self._series, "state")
        yield _gauge("trigg_groups", "Groups in each state", self._groups, "group", "state")
        yield _gauge("trigg_cohorts", "Cohorts in each state", self._cohorts, "state")
        yield from (self._alarms, self._refits)
        yield _gauge("trigg_open_alarms", "Alarms not yet resolved", self._open)
        meaning = "Series with no samples of their own, because of metrics.max_series"
        yield _gauge("trigg_series_unexported", meaning, {(name,): count for name, count in unexported.items()})


def _gauge(name: str, meaning: str, values: Mapping[tuple[str, ...], int], *labels: str) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=("feed", *labels))
    for key, value in values.items():
        family.add_metric(key, value)
    return family


def _counter(name: str, meaning: str, clustered: bool, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(name, meaning, labels=("feed", *labels, *["lease"] * clustered))


def daemon_totals(source: Source) -> Iterator[Metric]:
    """What the service counts, and the process."""
    clustered = source.config.cluster is not None
    observations = _counter("trigg_observations", "Observations delivered", clustered, "outcome")
    for lease, counts in source.own_observations().items():
        for feed, outcome in product(source.config.feeds, (each.name.lower() for each in Outcome)):
            count = counts.get(feed.name, {}).get(outcome, 0)
            observations.add_metric((feed.name, outcome, *[lease] * clustered), count)
    waiting = GaugeMetricFamily("trigg_undelivered_events", "Events waiting for a receiver", labels=("receiver",))
    for name in destinations(source.config):
        waiting.add_metric((name,), source.undelivered(name))
    build = GaugeMetricFamily("trigg_build_info", "The release that is running", labels=("version",))
    build.add_metric((version(),), 1)
    yield from (observations, waiting, build)
    yield GaugeMetricFamily("trigg_ready", "1 while /readyz answers 200", not source.problems())
    yield from ProcessCollector(registry=None).collect()
