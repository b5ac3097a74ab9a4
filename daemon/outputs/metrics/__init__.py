"""/metrics. Totals go through prometheus-client; the samples of each series are written from the engine's arrays."""

import functools
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from prometheus_client import generate_latest

from trigg.daemon.engine.engine import Engine
from trigg.daemon.outputs.links import public_root
from trigg.daemon.outputs.metrics.samples import Sampler, Samples
from trigg.daemon.outputs.metrics.totals import EngineTotals, Families, daemon_totals
from trigg.daemon.outputs.source import Source, read


async def scrape(source: Source, samplers: dict[int, Sampler]) -> Iterator[bytes]:
    """The text in pieces. An engine is held only while its numbers are copied, not while they are written out."""
    settings, root, engines = source.config.metrics, public_root(source), dict(source.engines())
    samples, totals, sizes = Samples(), EngineTotals(clustered=source.config.cluster is not None), Counter[str]()
    for reading in engines.values():
        async with reading() as engine:
            sizes.update({name: len(view) for name, view in engine.feeds.items()})

    def copy(number: int, sampler: Sampler, engine: Engine) -> None:
        sampler.sample(engine, settings, root, samples, sizes)
        totals.add(engine, number)

    for number in samplers.keys() - engines.keys():
        del samplers[number]
    for number, reading in engines.items():
        await read(reading, functools.partial(copy, number, samplers.setdefault(number, Sampler())))
    families = [*totals.families(samples.unexported), *daemon_totals(source), *source.self_metrics.registry.collect()]
    return chain([generate_latest(Families(families))], samples.text())
