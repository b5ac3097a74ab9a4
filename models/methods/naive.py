"""The yardstick: the last value, or the value one season ago.

>>> from trigg.models import Forecaster
>>> Forecaster("naive", [10, 12]).forecast(2).tolist()
[12.0, 12.0]
"""

import numpy as np

from trigg.models.fitting.seasons import find_seasons
from trigg.models.model import Fit, Model, Seasons, fitted
from trigg.models.recursions.components import GAMMA, SEASONS, begin, components
from trigg.numeric.arrays import Floats


class Naive(Model, frozen=True):
    """Repeats the longest season that the series has, or with `seasonal` off or no season, the last value."""

    seasonal: bool = True

    def start(self) -> Floats:
        return components(1.0)

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        lengths = find_seasons(history, seasons) if self.seasonal else ()
        if not lengths:
            return fitted("naive", self.start(), history, 0)
        row = components(0.0, [np.zeros(lengths[-1])])
        row[SEASONS + GAMMA] = 1.0
        begin(row, float(history[~np.isnan(history)][0]))
        fit = fitted("naive", row, history, 0)
        fit.forecasts[: lengths[-1]] = np.nan
        return fit
