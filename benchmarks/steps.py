"""Engine steps a second on 100,000 series, beside river's HoltWinters and PageHinkley.

The two take turns, a day at a time, so that a change in the machine's speed falls on both. Each uses one core.
"""

import gc
import itertools
import time

import numpy as np

from benchmarks.fleet import WEEK, Fleet
from benchmarks.table import Row

SERIES = 100_000
DAYS = 60  # long enough for every calibration to be refreshed
PEER_TURN = 10_000  # steps, which take about as long as a day of the engine's


class River:
    """A model and a monitor for each series, past their first season."""

    def __init__(self):
        from river import drift, time_series

        self._random = np.random.default_rng(0)
        self._series = [(time_series.HoltWinters(0.3, 0.1, 0.1, 7), drift.PageHinkley()) for _ in range(SERIES)]
        for day in range(9):
            for (model, _), value in zip(self._series, self._values(day, SERIES), strict=True):
                model.learn_one(value)
        self._steps = itertools.count(9 * SERIES, PEER_TURN)

    def seconds_a_step(self):
        """Over the next of its series."""
        day, first = divmod(next(self._steps), SERIES)
        series, values = self._series[first : first + PEER_TURN], self._values(day, PEER_TURN)
        began = time.perf_counter()
        for (model, monitor), value in zip(series, values, strict=True):
            monitor.update(value - model.forecast(1)[0])
            model.learn_one(value)
        return (time.perf_counter() - began) / PEER_TURN

    def _values(self, day, count):
        return (100 * WEEK[day % 7] * self._random.normal(1, 0.05, count)).tolist()


def seconds_a_step(river, model, **settings):
    """The engine's and river's."""
    fleet = Fleet(model, SERIES, **settings)
    fleet.seconds_a_step(2, time.perf_counter)
    gc.collect()
    gc.freeze()  # or each would be charged for looking through the other's objects
    return np.mean([(fleet.seconds_a_step(1, time.perf_counter), river.seconds_a_step()) for _ in range(DAYS)], axis=0)


def measure():
    river = River()
    for model, target in (("holt_winters", 10), ("auto", 3)):
        own, peer = seconds_a_step(river, model)
        calm, calm_peer = seconds_a_step(river, model, false_alarm_every=1e9)
        yield Row(
            f"engine steps a second, 100,000 series, `{model}`",
            f"{1 / own:,.0f} ({1 / calm:,.0f} with no alarms)",
            f"river {1 / peer:,.0f}",
            f"{peer / own:.1f} times ({calm_peer / calm:.1f})",
            f"{target} times",
            peer / own >= target,
        )
