"""/metrics. Totals go through prometheus-client; the samples of each series are written from the engine's arrays."""

from collections.abc import Iterator
from itertools import chain

from prometheus_client import Metric, generate_latest

from trigg.daemon.engine.engine import Engine
from trigg.daemon.outputs.links import public_root
from trigg.daemon.outputs.metrics.samples import Sampler
from trigg.daemon.outputs.metrics.totals import Families, daemon_totals, feed_totals
from trigg.daemon.outputs.source import Source, read


async def scrape(source: Source, sampler: Sampler) -> Iterator[bytes]:
    """The text in pieces. The engine is held only while its numbers are copied, not while they are written out."""
    settings, root = source.config.metrics, public_root(source)

    def copy(engine: Engine) -> tuple[list[Metric], Iterator[bytes]]:
        samples = sampler.sample(engine, settings, root)
        return list(feed_totals(engine, samples.unexported)), samples.text()

    feeds, samples = await read(source, copy)
    totals = [*feeds, *daemon_totals(source), *source.vitals.registry.collect()]
    return chain([generate_latest(Families(totals))], samples)
