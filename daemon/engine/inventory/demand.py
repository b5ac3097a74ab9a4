"""Demand over a lead time: its distribution, and what follows from it for a planner.

An error at one lead carries into the later ones through the model's ψ weights, so the total's variance is σ²·Σ(Σψ)².
It is raised if the series' past errors ran together, and for what a short or spiky history leaves unknown of the level
and of σ². The total is taken to be gamma: never negative, and skewed when it is small.
"""

import math
from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.forecast import outlook
from trigg.daemon.engine.state.layout import CLOSURE, UNJUDGED
from trigg.daemon.engine.state.state import FeedState
from trigg.models.recursion import project
from trigg.numeric.arrays import Floats, Ints, Table
from trigg.numeric.jit import compiled

PROBABILITIES = (0.05, 0.5, 0.8, 0.9, 0.95, 0.99)
_DISCOUNT = 0.97  # of each older error
_LEAST_SHAPE = 1.0
_FEWEST = 3  # errors

MEAN_SQUARE, MEAN_VALUE, TOGETHER, UNSURE, COUNT, WHOLE, WIDTH = range(7)


class Demand(NamedTuple):
    """Total demand over the lead time for some series. NaN where one has too short a history."""

    mean: Floats
    variance: Floats
    half_unit: Floats
    """0.5 for a series of whole numbers, else 0."""

    def _gamma(self) -> tuple[Floats, Floats, Floats]:
        """Shape, scale and origin. Past a certain skew more variance would lower the quantiles, so the origin moves."""
        shape = np.maximum(self.mean**2 / self.variance, _LEAST_SHAPE)
        scale = np.sqrt(self.variance / shape)
        return shape, scale, self.mean - shape * scale

    def quantile(self, probability: float) -> Floats:
        """The least stock that meets the demand with this probability."""
        from scipy.special import gammaincinv

        shape, scale, origin = self._gamma()
        amount = np.maximum(origin + scale * gammaincinv(shape, probability), 0)
        return np.asarray(np.where(self.half_unit > 0, np.ceil(amount - self.half_unit) + 0.0, amount))

    def chance_above(self, stock: Floats) -> Floats:
        """The chance that the demand exceeds this stock."""
        from scipy.special import gammaincc

        shape, scale, origin = self._gamma()
        return np.asarray(gammaincc(shape, (np.maximum(stock, 0) + self.half_unit + 1e-6 - origin) / scale))


@compiled
def _past_errors(history: Table, count: int, lead_time: int, found: Floats) -> None:
    """Measure a series' errors, outliers included: they were demand too."""
    errors = np.empty(len(history))
    seen, weight, squares, values, whole = 0, 0.0, 0.0, 0.0, True
    fourths, plain_squares, total, total_squares = 0.0, 0.0, 0.0, 0.0
    for period in range(max(count - len(history), 0), count):
        step = history[period % len(history)]
        error = step.value - step.forecast
        if step.marks & UNJUDGED or math.isnan(error):
            continue
        weight, squares = _DISCOUNT * weight + 1, _DISCOUNT * squares + error * error
        values = _DISCOUNT * values + max(step.value, 0.0)
        fourths = _DISCOUNT**2 * fourths + error**4
        whole &= step.value == np.rint(step.value)
        errors[seen] = error
        total += error - (errors[seen - lead_time] if seen >= lead_time else 0.0)
        seen += 1
        plain_squares += min(seen, lead_time) * error * error
        total_squares += total * total
    found[MEAN_SQUARE], found[MEAN_VALUE], found[COUNT], found[WHOLE] = squares / weight, values / weight, seen, whole
    # The first term is the variance of the level, over that of an error; the second, the relative variance of σ².
    found[UNSURE] = 1 + min(lead_time / (4 * weight), 1.0) + (fourths / squares**2 if squares > 0 else 0.0)
    excess = total_squares / plain_squares - 1 if plain_squares > 0 else 0.0
    found[TOGETHER] = 1 + max(excess, 0.0) * seen / (seen + 5 * lead_time)


@compiled
def _measure(statuses: Table, history: Table, arena: Floats, rows: Ints, lead_time: int, found: Floats) -> Floats:
    """Fill in what the past says of each series, and return Σ(Σψ)² for each."""
    carried, means, responses = np.zeros(len(rows)), np.empty(lead_time), np.empty(lead_time)
    for i in range(len(rows)):
        status, running = statuses[rows[i]], 0.0
        _past_errors(history[rows[i]], status.count, lead_time, found[i])
        project(arena[status.offset : status.offset + status.width], means, responses)
        for response in responses:
            running += response
            carried[i] += running * running
    return carried


def lead_time_demand(state: FeedState, rows: Ints) -> tuple[Demand, Floats]:
    """The demand of some series over the feed's lead time, and its forecast for each period of that."""
    arrays, lead_time, past = state.arrays, state.plan.lead_time, np.empty((len(rows), WIDTH))
    rows = np.ascontiguousarray(rows, np.int64)
    future = outlook.future_periods(state, rows, lead_time)
    each = np.maximum(outlook.forecasts(state, future).value, 0)
    carried = _measure(arrays["status"], arrays["history"], arrays["arena"], rows, lead_time, past)
    mean = np.where(past[:, COUNT] >= _FEWEST, np.maximum(each.sum(axis=1), 1e-12), np.nan)
    # Errors grow with demand, and there are none while closed.
    busier = np.maximum(mean / np.maximum(lead_time * past[:, MEAN_VALUE], 1e-12), 1).clip(max=10)
    trading = np.mean(future["flags"] & CLOSURE == 0, axis=1)
    variance = past[:, MEAN_SQUARE] * carried * past[:, TOGETHER] * past[:, UNSURE] * busier * trading
    return Demand(mean, np.maximum(variance, (1e-6 * mean) ** 2), past[:, WHOLE] / 2), each
