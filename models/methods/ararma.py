"""Parzen's ARARMA: a short autoregression, free to be non-stationary, removes the long memory, and ARMA fits the rest.

Where Box and Jenkins difference, this estimates: a series that grows 10% a year is filtered by y[t] − 1.1·y[t−12].

>>> from trigg.models import Forecaster
>>> history = [value * 1.05**year for year in range(10) for value in (100, 140, 120, 80)]
>>> (Forecaster("ararma", history).forecast(4) / 1.05**10).round().tolist()
[100.0, 140.0, 120.0, 80.0]
"""

import math

import numpy as np

from trigg.models.fitting import subset
from trigg.models.fitting.seasons import find_seasons
from trigg.models.methods.smoothing import Ses
from trigg.models.model import Fit, Model, Seasons
from trigg.models.statistics.correlation import present
from trigg.models.statistics.whitening import autoregression, autoregressive_order, lagged, whiten
from trigg.numeric.arrays import Floats

LONG_MEMORY = 8  # over the number of values: a lag that leaves less of the squares than this has long memory
PERSISTENT = 0.9  # coefficient from which a lag is taken out all the same: Parzen's moderately long memory
INVERTIBLE = 0.98  # largest root of the MA part: nearer to 1, a wrong start would never fade


class Ararma(Model, frozen=True):
    """It has no options."""

    def start(self) -> Floats:
        return Ses().start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        if present(np.diff(history)) < subset.LEAST_HISTORY:
            return Ses().fit(history, seasons)
        lengths = find_seasons(history, seasons)
        shortening = shorten(history, subset.candidate_lags(history, lengths))
        used = np.flatnonzero(shortening)
        rest = lagged(history, used) @ shortening[used]
        if present(rest) < subset.LEAST_HISTORY // 2:
            return Ses().fit(history, seasons)
        ar, ma, constant = _subset_arma(rest, lengths)
        estimated = len(used) + int(np.count_nonzero(ar) + np.count_nonzero(ma)) - 2
        return subset.run("ararma", history, np.convolve(shortening, ar), ma, constant, estimated)


def shorten(history: Floats, lags: list[int]) -> Floats:
    """The polynomial in B that takes out the long memory: one lag, the first two, or nothing."""
    trials = []
    for lag in lags:
        coefficient, residuals = autoregression(history, [lag], constant=False)
        if squares := np.sum(history[np.isfinite(residuals)] ** 2):
            # Rounded, so that of lags that do equally well the shortest wins.
            trials.append((round(np.nansum(residuals**2) / squares, 14), lag, float(coefficient[0])))
    unexplained, lag, slope = min(trials, default=(1.0, 1, 0.0))
    if unexplained <= LONG_MEMORY / present(history) or (slope >= PERSISTENT and lag > 2):
        return subset.operator([lag], np.array([slope]))
    if slope >= PERSISTENT:
        return subset.operator([1, 2], autoregression(history, [1, 2], constant=False)[0])
    return np.ones(1)


def _subset_arma(values: Floats, seasons: tuple[int, ...]) -> tuple[Floats, Floats, float]:
    """Chooses among past values and past errors, taking the errors from a long autoregression."""
    lags = subset.candidate_lags(values, seasons)
    order = autoregressive_order(values)
    errors = whiten(values, min(2 * order, present(values) // 4))
    error_lags = [lag for lag in lags if lag <= 2 or lag in seasons] if order and present(errors) else []
    columns = np.hstack([subset.past(values, lags), subset.past(errors if error_lags else values, error_lags)])
    # The threshold is Schwarz's, with as much again for having so many lags to choose from.
    coefficients, _ = subset.select(values, columns, math.log(present(values) * len(lags)))
    ar = subset.operator(lags, coefficients[: len(lags)], 1.0)
    ma = subset.operator(error_lags, -coefficients[len(lags) :], INVERTIBLE)
    return ar, ma, float(np.nanmean(values) * ar.sum())
