"""Forecasting by decomposition, after the Census II method of Shiskin.

The season is taken out, a damped line follows what is left, and the latest seasonal factors are put back. Between fits
each factor moves with its own errors, by the weight that the 3×5 average gives to a cycle.

>>> from trigg.models import Forecaster
>>> Forecaster("decomposition", [10, 14, 12, 8] * 6, season=4).forecast(4).round().tolist()
[10.0, 14.0, 12.0, 8.0]
"""

from typing import Literal

import numpy as np

from trigg.models.fitting.seasons import find_seasons
from trigg.models.methods.smoothing import Holt
from trigg.models.model import Fit, Model, Seasons
from trigg.models.recursions import components as c
from trigg.models.statistics.decomposition import THREE_BY_FIVE, census
from trigg.numeric.arrays import Floats

CYCLE_WEIGHT = float(THREE_BY_FIVE.max())
_TREND = Holt(damped=True)


class Decomposition(Model, frozen=True):
    """`seasonal` says how the factors apply. Data that are not all positive are always additive."""

    seasonal: Literal["additive", "multiplicative"] = "multiplicative"

    def start(self) -> Floats:
        return _TREND.start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        lengths = find_seasons(history, seasons)
        if not lengths:
            return _TREND.fit(history, seasons)
        length, multiplicative = lengths[-1], self.seasonal == "multiplicative" and bool(np.nanmin(history) > 0)
        factors = census(history, length, multiplicative).seasonal
        trend = _TREND.fit(history / factors if multiplicative else history - factors, Seasons())
        row = c.components(0, [factors[-length:]], multiplicative)
        kept = [c.ALPHA, c.BETA, c.PHI, c.GAIN, c.SLOPE]
        row[kept], c.season_blocks(row)[0][c.GAMMA] = trend.row[kept], CYCLE_WEIGHT
        c.begin(row, trend.row[c.LEVEL])
        forecasts = trend.forecasts * factors if multiplicative else trend.forecasts + factors
        estimated = trend.estimated + (length - 1) * max(1.0, CYCLE_WEIGHT * len(history) / length)
        return Fit("decomposition", row, forecasts, estimated)
