"""Groups of made-up series, and what the engine makes of them."""

import numpy as np

from tests.daemon.engine.driving import collect, daily, grid
from tests.processes import correlated
from trigg.daemon.engine.contract.records import Close, Observations, series_key
from trigg.daemon.engine.contract.settings import Group
from trigg.daemon.engine.engine import Engine

FEED = daily(season=1, false_alarm_every=1e9)  # so that the members' own alarms stay out of the way


def group(members=3, **settings):
    items = tuple(map(str, range(members)))
    return Group(**{"name": "g", "feed": "f", "members": {"item": items}, "false_alarm_every": 10_000, **settings})


def together(seed, count, correlation=0.9, members=3):
    return 100 + correlated(np.random.default_rng(seed), count, members, correlation).T


def broken(seed=2, before=300, after=150):
    """Member 2 stops moving with the others, and keeps its own distribution."""
    values = together(seed, before + after)
    values[2, before:] = together(seed + 100, after)[0]
    return values


def stores(values):
    """Observations from values by store, item and period."""
    keys = [series_key({"store": str(store), "item": str(item)}) for store, item in np.ndindex(np.shape(values)[:2])]
    flat = grid(np.vstack(values))
    return Observations("f", keys, flat.series, flat.times, flat.values)


def start(setting=None, feed=FEED, **options):
    return Engine([feed], [setting or group()], keep_steps=True, **options)


def run(values, setting=None, feed=FEED):
    return collect(start(setting, feed), grid(values), Close("f"))


def joint(result, what="alarm"):
    return [event for event in result.of(what) if event.group]


def history(engine, row=0):
    return engine.groups["g"].history(row)
