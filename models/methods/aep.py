"""The adaptive estimation procedure of Carbone and Longini.

As in adaptive filtering, the next change is a weighted sum of the last ones. Here the changes are shifted to be
positive, and an error moves each weight by a limited share of itself, so no weight changes sign.

>>> from trigg.models import Forecaster
>>> Forecaster("aep", range(0, 60, 2)).forecast(3).round().tolist()
[60.0, 62.0, 64.0]
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.fitting.seasons import find_seasons
from trigg.models.model import Fit, Model, Seasons
from trigg.models.recursion import FORECAST, Recursion
from trigg.models.recursions import lag_filter
from trigg.models.recursions.lag_filter import (
    LAST,
    LIMIT,
    MAX_LAGS,
    OFFSET,
    PLAIN_LAGS,
    RATE,
    WEIGHTS,
    advance,
    bounds,
    can_learn,
    new_row,
)
from trigg.models.statistics.correlation import present
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

# The row ends with x̄: the smoothed mean of the change at each lag, before shifting.
MEAN_SMOOTHING = 0.01  # slow, since x̄ is divided by and should not jitter
MARGIN = 1.05  # the offset, in multiples of the deepest fall: more keeps changes positive, but makes them alike


@kernel
def _learn(row: Floats, inputs: Floats, change: float) -> float:
    """Move the weights towards `change`, and return the error that they made."""
    weights, means, offset = row[WEIGHTS:], row[len(row) - len(inputs) :], row[OFFSET]
    forecast = 0.0
    for j in range(len(inputs)):
        forecast += weights[j] * (inputs[j] + offset)
    error = change + offset - forecast
    for j in range(len(inputs)):
        means[j] += MEAN_SMOOTHING * (inputs[j] - means[j])
        if forecast > 0 and means[j] + offset > 0:
            # φ ← φ + |φ|·clip(k·(e/|f|)·x/x̄, ±limit)
            share = row[RATE] * (error / forecast) * (inputs[j] + offset) / (means[j] + offset)
            weights[j] += weights[j] * min(max(share, -row[LIMIT]), row[LIMIT])
    return float(error)


@kernel
def _step(row: Floats, value: float) -> None:
    if not math.isnan(value - row[FORECAST]) and not row[lag_filter.GUESSED]:
        row[OFFSET] = max(row[OFFSET], MARGIN * (row[LAST] - value))
    if can_learn(row, value):
        middle, end = bounds(row)
        _learn(row, row[middle:end], value - row[LAST])
    advance(row, value)


@kernel
def _train(row: Floats, newest_first: Floats, lags: int) -> float:
    """One pass backward through the changes and one forward. Returns the squared error of the two."""
    count, total = len(newest_first) - lags, 0.0
    for turn in range(2 * count):
        t = turn if turn < count else 2 * count - 1 - turn
        total += _learn(row, newest_first[t + 1 : t + 1 + lags], newest_first[t]) ** 2
    return total


AEP = Recursion(3, _step, lag_filter.project, lag_filter.shift, lag_filter.describe)


class Aep(Model, frozen=True):
    """Weighs `lags` past changes (a season's worth, or 3). `rate` is k; `limit` is the most that a weight may move."""

    lags: Annotated[int, Meta(ge=1, le=MAX_LAGS)] | None = None
    rate: Annotated[float, Meta(ge=0, le=1)] = 0.06
    limit: Annotated[float, Meta(gt=0, lt=1)] = 0.1

    def start(self) -> Floats:
        return self._row(self.lags or PLAIN_LAGS)

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        lags = self.lags or lag_filter.default_lags(find_seasons(history, seasons), present(history))
        row, changes = self._row(lags), np.diff(history)
        if present(changes) <= 2 * lags:
            return lag_filter.last_pass("aep", row, history, trained=False)
        row[OFFSET], row[-lags:] = max(0.0, -MARGIN * np.nanmin(changes)), np.nanmean(changes)
        newest_first, least = np.where(np.isnan(changes), row[-1], changes)[::-1].copy(), math.inf
        for _ in range(lag_filter.passes(2 * lags, history)):
            error = _train(row, newest_first, lags)
            if error >= least * (1 - lag_filter.LEAST_GAIN):
                break
            least = error
        return lag_filter.last_pass("aep", row, history)

    def _row(self, lags: int) -> Floats:
        row = new_row(AEP.code, np.full(lags, 1 / lags), 0, self.rate, spare=lags)
        row[LIMIT] = self.limit
        return row
