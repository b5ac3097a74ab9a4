"""Engine steps a second on 100,000 series, beside river's HoltWinters and PageHinkley."""

import time

import numpy as np

from benchmarks.fleet import WEEK, Fleet
from benchmarks.table import Row

SERIES = 100_000
DAYS = 60  # long enough for every calibration to be refreshed


def river_seconds_a_step():
    from river import drift, time_series

    random, spent = np.random.default_rng(0), 0.0
    models = [(time_series.HoltWinters(0.3, 0.1, 0.1, 7), drift.PageHinkley()) for _ in range(SERIES)]
    for day in range(14):
        values, began = (100 * WEEK[day % 7] * random.normal(1, 0.05, SERIES)).tolist(), time.perf_counter()
        for (model, monitor), value in zip(models, values, strict=True):
            if day >= 8:
                monitor.update(value - model.forecast(1)[0])
            model.learn_one(value)
        spent += (time.perf_counter() - began) * (day >= 9)
    return spent / (5 * SERIES)


def seconds_a_step(model, **settings):
    fleet = Fleet(model, SERIES, **settings)
    fleet.seconds_a_step(2, time.perf_counter)
    return fleet.seconds_a_step(DAYS, time.perf_counter)


def measure():
    peer = river_seconds_a_step()
    for model, target in (("holt_winters", 10), ("auto", 3)):
        own, calm = seconds_a_step(model), seconds_a_step(model, false_alarm_every=1e9)
        yield Row(
            f"engine steps a second, 100,000 series, `{model}`",
            f"{1 / own:,.0f} ({1 / calm:,.0f} with no alarms)",
            f"river {1 / peer:,.0f}",
            f"{peer / own:.1f} times ({peer / calm:.1f})",
            f"{target} times",
            peer / own >= target,
        )
