"""Metrics that cover all series, whichever of them have samples of their own."""

from collections.abc import Iterable, Iterator, Mapping

from prometheus_client import Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.records import Outcome
from trigg.daemon.outputs.alarms import count_open
from trigg.daemon.outputs.delivery import destinations
from trigg.daemon.outputs.source import Source
from trigg.daemon.outputs.status import version


class Families(Collector):
    """Metrics as they stood when this was made."""

    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = list(families)

    def collect(self) -> list[Metric]:
        return self._families


def feed_totals(engine: Engine, unexported: Mapping[str, int]) -> Iterator[Metric]:
    """What the engine counts."""
    series = GaugeMetricFamily("trigg_series", "Series in each state", labels=("feed", "state"))
    alarms = CounterMetricFamily("trigg_alarms", "Alarms raised", labels=("feed",))
    refits = CounterMetricFamily("trigg_refits", "Refit events", labels=("feed",))
    still_open = GaugeMetricFamily("trigg_open_alarms", "Alarms not yet resolved", labels=("feed",))
    left_out = GaugeMetricFamily(
        "trigg_series_unexported",
        "Series with no samples of their own, because of metrics.max_series",
        labels=("feed",),
    )
    groups = GaugeMetricFamily("trigg_groups", "Groups in each state", labels=("feed", "group", "state"))
    for group in engine.groups.values():
        for state, count in group.state_counts().items():
            groups.add_metric((group.feed, group.name, state), count)
    for name, count in count_open(engine).items():
        still_open.add_metric((name,), count)
    for name, view in engine.feeds.items():
        for state, count in view.state_counts().items():
            series.add_metric((name, state), count)
        alarms.add_metric((name,), view.alarms_total)
        refits.add_metric((name,), view.refits_total)
        left_out.add_metric((name,), unexported[name])
    yield from (series, groups, alarms, refits, still_open, left_out)


def daemon_totals(source: Source) -> Iterator[Metric]:
    """What the service counts, and the process."""
    observations = CounterMetricFamily("trigg_observations", "Observations delivered", labels=("feed", "outcome"))
    counts = source.observations()
    for feed in source.config.feeds:
        for outcome in (each.name.lower() for each in Outcome):
            observations.add_metric((feed.name, outcome), counts.get(feed.name, {}).get(outcome, 0))
    waiting = GaugeMetricFamily("trigg_undelivered_events", "Events waiting for a receiver", labels=("receiver",))
    for name in destinations(source.config):
        waiting.add_metric((name,), source.undelivered(name))
    build = GaugeMetricFamily("trigg_build_info", "The release that is running", labels=("version",))
    build.add_metric((version(),), 1)
    yield from (observations, waiting, build)
    yield GaugeMetricFamily("trigg_ready", "1 while /readyz answers 200", not source.problems())
    yield from ProcessCollector(registry=None).collect()
