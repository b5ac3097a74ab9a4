"""The model that needs no settings."""

import numpy as np

from trigg.models.model import Fit, Model, Seasons
from trigg.models.seasons import find_seasons
from trigg.models.smoothing import Holt, HoltWinters, Ses
from trigg.numeric.arrays import Floats


class Auto(Model, frozen=True):
    """Picks among the smoothing models by the Bayesian information criterion."""

    def start(self) -> Floats:
        return Ses().start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        found = Seasons(find_seasons(history, seasons))
        if found.lengths:
            return HoltWinters(damped=True).fit(history, found)
        count = int(np.isfinite(history).sum())
        fits = [model.fit(history, found) for model in (Ses(), Holt(damped=True))]
        return min(fits, key=lambda f: np.nansum((history - f.forecasts) ** 2) * count ** (f.estimated / count))
