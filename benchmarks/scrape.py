"""A scrape of 10,000 series, beside prometheus-client's gauges holding the same samples."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from prometheus_client import CollectorRegistry, Gauge, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.table import Row
from trigg.daemon.config.schema import Metrics
from trigg.daemon.engine.contract.records import Close, Observations, series_key
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY
from trigg.daemon.outputs.metrics.samples import Sampler

SERIES, PERIODS, TARGET = 10_000, 42, 10


def filled_engine() -> Engine:
    engine = Engine([Feed(name="sales", period="1d", model="holt_winters", season=7)])
    keys = [series_key({"store": str(n % 100), "sku": f"item-{n // 100}"}) for n in range(SERIES)]
    random = np.random.default_rng(0)
    for day in range(PERIODS):
        times, values = np.full(SERIES, day * DAY), random.normal(100, 5, SERIES)
        engine.apply(Observations("sales", keys, np.arange(SERIES), times, values))
    engine.apply(Close("sales"))
    return engine


def as_gauges(text: str) -> tuple[CollectorRegistry, int]:
    """A registry with the samples of a scrape, and their number."""
    registry, count = CollectorRegistry(), 0
    for family in text_string_to_metric_families(text):
        if family.samples:
            gauge = Gauge(family.name, family.documentation, list(family.samples[0].labels), registry=registry)
            for sample in family.samples:
                gauge.labels(**sample.labels).set(sample.value)
            count += len(family.samples)
    return registry, count


def median_seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return float(np.median([once() for _ in range(5)]))


def measure() -> Iterator[Row]:
    """Processor time to make the text. Trigg's includes working out the forecasts; the peer's gauges are set before."""
    engine, sampler = filled_engine(), Sampler()

    def scrape() -> bytes:
        return b"".join(sampler.sample(engine, Metrics(), "http://localhost/").text())

    registry, count = as_gauges(scrape().decode())
    ours, theirs = median_seconds(scrape), median_seconds(lambda: generate_latest(registry))
    yield Row(
        f"a scrape of {SERIES:,} series ({count:,} samples)",
        f"{ours * 1000:.0f} ms",
        f"prometheus-client gauges: {theirs * 1000:,.0f} ms",
        f"{theirs / ours:.1f} times",
        f"{TARGET} times",
        theirs / ours >= TARGET,
    )
