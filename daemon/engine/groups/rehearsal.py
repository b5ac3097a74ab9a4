"""Compiling, or loading from the cache, what some groups will need."""

from collections.abc import Iterable

import numpy as np

from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.records import Close, Observations, series_key
from trigg.daemon.engine.settings import Feed, Group
from trigg.daemon.engine.zones import DAY

_LENGTH = 48


def rehearse_groups(groups: Iterable[Group]) -> None:
    """Run two related, seasonal series with a fault under each model that the groups name."""
    days, noise = np.arange(_LENGTH), np.random.default_rng(0).normal(size=(2, _LENGTH))
    values = 50 + 20 * (days % 7 == 5) + noise.cumsum(axis=0) * [[1], [0.5]] + 2 * noise[0]
    values[0, -3:] = 500
    keys, series, times = [series_key({"item": item}) for item in "ab"], np.repeat([0, 1], _LENGTH), np.tile(days, 2)
    for name in sorted({group.model if isinstance(group.model, str) else group.model["name"] for group in groups}):
        feed = Feed(name="rehearsal", period="1d", model="naive")
        engine = Engine([feed], [Group(name="g", feed=feed.name, members={"item": ("a", "b")}, model=name)])
        engine.apply(Observations(feed.name, keys, series, times * DAY, values.reshape(-1)))
        engine.apply(Close(feed.name))
        engine.groups["g"].forecasts(0)
