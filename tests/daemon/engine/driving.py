"""Driving the engine with made-up time."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from trigg.daemon.engine.contract.records import Close, Observations, digest, labels_of, series_key
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY


def micros(text):
    return (datetime.fromisoformat(text) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


START = micros("2024-01-01T00:00:00Z")  # a Monday


def day_of(text):
    """The number of the day, from START, that an ISO time lies in."""
    return (micros(text) - START) // DAY


def key(item):
    return series_key({"item": str(item)})


def batch(rows, feed="f", quiet=False):
    """Observations from rows of item, time, value and perhaps an id."""
    items, times, values, *ids = zip(*rows, strict=True)
    digests = np.array([digest(each) for each in ids[0]], np.uint64) if ids else None
    keys = [key(item) for item in items]
    return Observations(feed, keys, np.arange(len(keys)), np.array(times), np.array(values, float), digests, quiet)


def grid(values, first=0, step=DAY, feed="f", quiet=False, start=START):
    """Observations in order of time from a row of values for each item, 0 onward. NaN is no observation."""
    values = np.atleast_2d(np.asarray(values, float))
    periods, items = np.nonzero(~np.isnan(values.T))
    keys = [key(item) for item in range(len(values))]
    return Observations(feed, keys, items.copy(), start + (first + periods) * step, values[items, periods], None, quiet)


def daily(**settings):
    return Feed(**{"name": "f", "period": "1d", "grace": "0s", "model": "ses", **settings})


@dataclass
class Result:
    engine: Engine
    steps: list
    events: list

    def column(self, name, item=0):
        """One series' steps in the feed "f"."""
        wanted, parts = key(item), [part for part in self.steps if part.feed == "f"]
        return np.array(
            [x for part in parts for k, x in zip(part.keys, getattr(part, name), strict=True) if k == wanted]
        )

    def of(self, what, item=None):
        return [e for e in self.events if e.type == what and (item is None or e.labels == {"item": str(item)})]

    def by_series(self):
        """Steps and events, in a form that does not depend on how series were interleaved."""
        found = defaultdict(list)
        for step in (step for part in self.steps for step in part):
            found["steps", str(step["labels"])].append(step)
        for event in self.events:
            found["events", str(labels_of(series_key(event.labels)))].append(event)
        return dict(found)


def collect(engine, *records):
    for record in records:
        engine.apply(record)
    return Result(engine, engine.take_steps(), engine.take_events())


def replay(values, step=DAY, **settings):
    """Run rows of values through a new engine, to their end."""
    return collect(Engine([daily(**settings)], keep_steps=True), grid(values, step=step), Close("f"))


def noise(seed, *shape, mean=100.0):
    return mean + np.random.default_rng(seed).normal(size=shape)
