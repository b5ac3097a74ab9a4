"""Advice on a feed whose settings do not suit its data."""

import asyncio
import time
from collections.abc import Mapping

import numpy as np
import structlog

from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.views import FeedView
from trigg.daemon.outputs.labels import name_of
from trigg.daemon.outputs.queries import query
from trigg.daemon.outputs.source import Source
from trigg.numeric.arrays import Floats

LEAST_RISES = 20  # a random walk rises so often in a row about once in a million
SAMPLED = 100  # series of a feed, so that a large one costs no more
PAUSE = 5.0
_NOT_FOR = ("delta", "count")
log = structlog.get_logger()


def is_counter(values: Floats) -> bool:
    """Whether these only ever rise, but for a rare fall to under half, as when a program starts again."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), steps < 0
    resets_only = (values[1:][falls] < values[:-1][falls] / 2).all() and 100 * np.count_nonzero(falls) <= rises
    return bool(rises >= LEAST_RISES and resets_only and values.min() >= 0)


def series_hint(feed: Feed, labels: Mapping[str, str], values: Floats) -> str | None:
    """For a series with this history. With thresholds it is the level that matters, as that of a disk."""
    if feed.aggregate in _NOT_FOR or feed.thresholds or not is_counter(values):
        return None
    return (
        f"The series{f' {name_of(labels)}' * bool(labels)} only ever rises. If it is a counter, a change in its rate "
        'can go unseen: read it in a feed with aggregate = "delta", or with rate() in a query.'
    )


def feed_hint(view: FeedView) -> str | None:
    """That of the first series to have one, among some from all over the feed."""
    if view.settings.aggregate in _NOT_FOR or view.settings.thresholds:
        return None
    rows = view.rows()
    rows = rows[:: len(rows) // SAMPLED + 1]
    for row in rows[view.counts(rows) > LEAST_RISES].tolist():
        if hint := series_hint(view.settings, view.labels(row), view.history(row).value):
            return hint
    return None


@query
def _hints(engine: Engine, known: list[str]) -> dict[str, str]:
    return {name: hint for name, view in engine.feeds.items() if name not in known and (hint := feed_hint(view))}


async def log_hints(source: Source) -> None:
    """Log each feed's hint once, until cancelled. Looking takes a two-hundredth of the time at most."""
    known: dict[str, str] = {}
    pause = PAUSE
    while True:
        await asyncio.sleep(pause)
        began = time.monotonic()
        try:
            answers = await source.ask(_hints(list(known)), partly=True)
        except Exception as error:  # advice is not worth ending what runs beside it
            log.warning("Hints are off until the next reload", error=repr(error))
            await asyncio.Event().wait()
        for answer in answers:
            for feed in answer.keys() - known.keys():
                known[feed] = answer[feed]
                log.warning("A feed may be reading a counter", feed=feed, hint=answer[feed])
        pause = min(max(PAUSE, 200 * (time.monotonic() - began)), 600)
