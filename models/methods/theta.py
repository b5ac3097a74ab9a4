"""The theta method of Assimakopoulos and Nikolopoulos (2000).

As Hyndman and Billah showed, it is simple smoothing of the seasonally adjusted series with half its linear trend as
drift. The seasonal factors go on learning between fits.

>>> from trigg.models import Forecaster
>>> Forecaster({"name": "theta", "alpha": 1}, [10, 12, 14, 16, 18, 20, 22, 24]).forecast(2).round(2).tolist()
[25.0, 26.0]
"""

import numpy as np

from trigg.models.fitting.seasons import find_seasons
from trigg.models.fitting.tuning import SLOWEST, Constants, Range, from_first, given, held, learning_rates, line, tune
from trigg.models.methods.smoothing import Constant, Seasonal, Ses, forms
from trigg.models.model import Fit, Model, Seasons
from trigg.models.statistics.patterns import adjust
from trigg.numeric.arrays import Floats


class Theta(Model, frozen=True):
    """`alpha` is fitted if left out. Seasons multiply the level unless `seasonal` or a negative value says not."""

    alpha: Constant | None = None
    seasonal: Seasonal = "multiplicative"

    def start(self) -> Floats:
        return Ses(alpha=self.alpha).start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        if np.count_nonzero(~np.isnan(history)) < 4:
            return Ses(alpha=self.alpha).fit(history, seasons)
        adjusted = adjust(history, find_seasons(history, seasons), forms(history, self.seasonal)[0])
        row = from_first(adjusted, line(adjusted.values, len(history))[1] / 2)
        alpha = given(self.alpha, Range(0.3, SLOWEST, 1))
        constants = Constants(alpha, gammas=tuple(map(held, learning_rates(adjusted))))
        # Half of the slope is used, so it counts as half an estimate.
        return tune(row, history, constants, 0.5 + adjusted.estimated).run("theta", history)
