"""Compiling, or loading from the cache, all that some feeds will need, so that live data never wait for it."""

import itertools
from collections.abc import Iterable
from typing import Literal

import numpy as np
from msgspec.structs import replace

from trigg.daemon.engine.contract.records import Close, Observations, series_key
from trigg.daemon.engine.contract.settings import Feed, Group, Supply
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.state.keys import warm_up_keys
from trigg.daemon.engine.time.zones import DAY
from trigg.models.model import Seasons
from trigg.models.registry import model_from
from trigg.monitors.calibration.calibration import CALIBRATION, seed
from trigg.numeric.arrays import Floats
from trigg.numeric.naming import Named

_LENGTH = 64


def _made_up() -> Floats:
    """A seasonal series and a sparse one, with a fault at the end of each."""
    random, days = np.random.default_rng(0), np.arange(_LENGTH)
    week = 1 + np.sin(2 * np.pi * days / 7) / 2
    values = np.array([(50 + days) * week + random.normal(size=_LENGTH), random.poisson(0.5, _LENGTH)])
    values[:, -4:] = 500
    return values


def warm_up_fits(models: Iterable[Named]) -> None:
    """Fit these models as a feed would, without the engine's own kernels."""
    warm_up_keys()
    seed(np.zeros(1, CALIBRATION)[0], np.zeros(0), np.zeros(0), np.zeros(0, np.uint8), 1.0)
    for model, values in itertools.product(map(model_from, models), _made_up()):
        for length, seasons in ((8, (7,)), (24, (7,)), (_LENGTH, (7,)), (_LENGTH, ())):
            model.fit(values[:length], Seasons(seasons, certain=False))


def warm_up_steps() -> None:
    """Run the engine's own kernels, under a model that has next to nothing to compile."""
    _run(Feed(name="warm-up", model="naive"), season=1)


def warm_up(feeds: Iterable[Feed], groups: Iterable[Group] = ()) -> None:
    """Run a few made-up series under each feed's model and monitors, and each group's."""
    distinct = {repr((feed.model, feed.monitors, feed.false_alarm_every, bool(feed.inventory))): feed for feed in feeds}
    for feed in distinct.values():
        _run(feed)
    warm_up_fits(feed.model for feed in distinct.values())
    _run_groups(groups)


def _run(feed: Feed, season: Literal["auto", 1] = "auto") -> None:
    values, days = _made_up(), np.arange(_LENGTH)
    keys = [series_key({"series": str(number)}) for number in range(len(values))]
    series, times = np.repeat(np.arange(len(values)), _LENGTH), np.tile(days * DAY, len(values))
    ids = np.arange(1, values.size + 1, dtype=np.uint64)
    supply = Supply(lead_time=2, stock="stock") if feed.inventory else None
    stand_in = Feed(name="warm-up", period="1d", model=feed.model, monitors=feed.monitors, inventory=supply)
    stand_in = replace(stand_in, season=season, false_alarm_every=feed.false_alarm_every)
    stand_ins = [replace(stand_in, name="stock", inventory=None), stand_in] if supply else [stand_in]
    engine = Engine(stand_ins)
    for each in stand_ins:
        engine.apply(Observations(each.name, keys, series, times, values.reshape(-1), ids))
        engine.apply(Close(each.name))
    view = engine.feeds[stand_in.name]
    view.forecasts(view.rows())


def _run_groups(groups: Iterable[Group]) -> None:
    """Run two related, seasonal series with a fault under each model that the groups name."""
    days, noise = np.arange(_LENGTH), np.random.default_rng(0).normal(size=(2, _LENGTH))
    values = 50 + 20 * (days % 7 == 5) + noise.cumsum(axis=0) * [[1], [0.5]] + 2 * noise[0]
    values[0, -3:] = 500
    keys, series, times = [series_key({"item": item}) for item in "ab"], np.repeat([0, 1], _LENGTH), np.tile(days, 2)
    for name in sorted({group.model if isinstance(group.model, str) else group.model["name"] for group in groups}):
        feed = Feed(name="warm-up", period="1d", model="naive")
        engine = Engine([feed], [Group(name="g", feed=feed.name, members={"item": ("a", "b")}, model=name)])
        engine.apply(Observations(feed.name, keys, series, times * DAY, values.reshape(-1)))
        engine.apply(Close(feed.name))
        engine.groups["g"].forecasts(0)
