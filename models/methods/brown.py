"""Brown's smoothing of order n with Cogger's (1970) unbiased start, and his general smoothing with sine waves.

Both fit a curve to all the values so far by least squares, with each older value counting β times less. That is a
Kalman filter whose state has no noise and whose covariance grows by 1/β a period, and its diffuse start is Cogger's.

>>> from trigg.models import Forecaster
>>> Forecaster({"name": "brown", "order": 3, "beta": 0.8}, [1, 4, 9]).forecast(3).round(4).tolist()
[16.0, 25.0, 36.0]
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.fitting.seasons import find_seasons
from trigg.models.model import Fit, Model, Seasons
from trigg.models.recursions import linear_system as system
from trigg.models.recursions.linear_system import DISCOUNT, MAX_STATES, OFFSET, Block, filtered, system_row
from trigg.models.statistics.correlation import present
from trigg.numeric.arrays import Floats

MAX_ORDER = 5  # terms: a higher polynomial cannot be solved for accurately, and forecasts wildly
HARMONICS = (6, 2, 0)  # the numbers of waves tried: each costs a fit for every discount
# Brown compares curves by βⁿ, the discount for each of their n terms.
USUAL_DISCOUNT = 0.8
DISCOUNTS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
# Waves can be told from a polynomial only if values a season old keep at least this weight.
SEASON_WEIGHT = 0.01


class Brown(Model, frozen=True):
    """A polynomial of `order` terms (2 is a line), plus `harmonics` sine waves for each season, discounted by `beta`.

    Of the last two, what is left out is chosen by least one-step squared error. With a season `beta` is raised if need
    be, so that values a season old keep 1% of their weight.
    """

    order: Annotated[int, Meta(ge=1, le=MAX_ORDER)] = 2
    beta: Annotated[float, Meta(ge=0.01, lt=1)] | None = None
    harmonics: Annotated[int, Meta(ge=0, le=MAX_STATES // 2)] | None = None

    def start(self) -> Floats:
        return _row(system.polynomial(self.order), self.beta or USUAL_DISCOUNT ** (1 / self.order))

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        lengths = find_seasons(history, seasons)
        counts = (0,) if not lengths else HARMONICS if self.harmonics is None else (self.harmonics,)
        fits = [fit for count in counts for fit in self._fits(history, lengths, count)]
        errors = np.array([history - fit.forecasts for fit in fits])
        # With no period on which all can be judged, the first stands: the one with the most waves.
        return fits[int(np.argmin((errors[:, np.isfinite(errors).all(axis=0)] ** 2).sum(axis=1)))]

    def _fits(self, history: Floats, lengths: tuple[int, ...], harmonics: int) -> list[Fit]:
        """A fit for each discount that is worth trying."""
        waves = system.harmonics(lengths, harmonics, max(min(MAX_STATES, present(history) - 2) - self.order, 0))
        curve = system.joined([system.polynomial(self.order), *waves])
        size, first = len(curve.observation), float(history[~np.isnan(history)][0])
        discounts = DISCOUNTS if present(history) >= size + 4 else (USUAL_DISCOUNT,)
        least = SEASON_WEIGHT ** (1 / lengths[-1]) if waves else 0.0
        betas = sorted({max(self.beta or discount ** (1 / size), least) for discount in discounts})
        return [filtered("brown", _row(curve, beta, first), history, int(len(betas) > 1)) for beta in betas]


def _row(curve: Block, beta: float, offset: float = 0.0) -> Floats:
    row = system_row(curve, np.zeros_like(curve.transition))
    row[DISCOUNT], row[OFFSET] = beta, offset
    return row
