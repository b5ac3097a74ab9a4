"""Adaptive filtering, after Makridakis and Wheelwright (1977), who took it from Widrow.

The next change is a weighted sum of the last ones, and each error moves the weights a little way downhill.

>>> from trigg.models import Forecaster
>>> Forecaster("adaptive_filter", [10, 14, 12, 8] * 10, season=4).forecast(4).round().tolist()
[10.0, 14.0, 12.0, 8.0]
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.fitting.seasons import find_seasons
from trigg.models.model import Fit, Model, Seasons
from trigg.models.recursion import FORECAST, Recursion
from trigg.models.recursions import lag_filter
from trigg.models.recursions.lag_filter import MAX_LAGS, PLAIN_LAGS, RATE, WEIGHTS, advance, bounds, can_learn, new_row
from trigg.models.statistics.correlation import present, yule_walker
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

USUAL_RATE = 0.25  # of the limit 1/p. The weights' jitter then adds under a tenth to the squared error.


@kernel
def _step(row: Floats, value: float) -> None:
    if can_learn(row, value):
        middle, end = bounds(row)
        weights, inputs = row[WEIGHTS:middle], row[middle:end]
        error, energy = value - row[FORECAST], 0.0
        for j in range(len(inputs)):
            energy += inputs[j] ** 2
        # φ ← φ + 2k·e·x/(x·x). After a flat stretch x·x is next to nothing, so e² bounds the step.
        energy = max(energy, error**2)
        if energy > 0:
            for j in range(len(inputs)):
                weights[j] += 2 * row[RATE] * error * inputs[j] / energy
    advance(row, value)


ADAPTIVE_FILTER = Recursion(2, _step, lag_filter.project, lag_filter.shift, lag_filter.describe)


class AdaptiveFilter(Model, frozen=True):
    """Weighs `lags` past changes (a season's worth, or 3) and `errors` past errors. `rate` is k, at most 1/p."""

    lags: Annotated[int, Meta(ge=1, le=MAX_LAGS)] | None = None
    errors: Annotated[int, Meta(ge=0, le=MAX_LAGS)] = 0
    rate: Annotated[float, Meta(ge=0, le=1)] | None = None

    def start(self) -> Floats:
        return self._row(np.zeros((self.lags or PLAIN_LAGS) + self.errors))

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        lags = self.lags or lag_filter.default_lags(find_seasons(history, seasons), present(history))
        changes = np.diff(history)
        if present(changes) <= 2 * (lags + self.errors):
            return lag_filter.last_pass("adaptive_filter", self.start(), history, trained=False)
        weights, least = np.append(yule_walker(changes, lags)[0], np.zeros(self.errors)), math.inf
        for _ in range(lag_filter.passes(lags + self.errors, history)):
            fit = lag_filter.last_pass("adaptive_filter", self._row(weights), history)
            weights, error = fit.row[WEIGHTS : WEIGHTS + len(weights)], float(np.nansum((history - fit.forecasts) ** 2))
            if error >= least * (1 - lag_filter.LEAST_GAIN):
                break
            least = error
        return fit

    def _row(self, weights: Floats) -> Floats:
        rate = USUAL_RATE / len(weights) if self.rate is None else min(self.rate, 1 / len(weights))
        return new_row(ADAPTIVE_FILTER.code, weights, self.errors, rate)
