"""Stepwise autoregression, after Granger and Newbold: the few past changes that best explain the next one.

>>> from trigg.models import Forecaster
>>> Forecaster("stepwise_ar", [10, 14, 12, 8] * 10).forecast(4).round().tolist()
[10.0, 14.0, 12.0, 8.0]
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.fitting import subset
from trigg.models.fitting.seasons import find_seasons
from trigg.models.methods.smoothing import Ses
from trigg.models.model import Fit, Model, Seasons
from trigg.models.statistics.correlation import present
from trigg.models.statistics.whitening import differenced
from trigg.numeric.arrays import Floats


class StepwiseAr(Model, frozen=True):
    """A lag joins while its F statistic reaches `threshold`. 4 is about the 5% point for any one lag."""

    threshold: Annotated[float, Meta(gt=0, le=1000)] = 4.0

    def start(self) -> Floats:
        return Ses().start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        changes = differenced(history, 1)
        if present(changes) < subset.LEAST_HISTORY:
            return Ses().fit(history, seasons)
        lags = subset.candidate_lags(changes, find_seasons(history, seasons))
        coefficients, constant = subset.select(changes, subset.past(changes, lags), self.threshold)
        ar = np.convolve([1.0, -1.0], subset.operator(lags, coefficients))
        return subset.run("stepwise_ar", history, ar, np.ones(1), constant, len(coefficients.nonzero()[0]) + 1)
