"""Exponential smoothing: simple (Brown), with a slope (Holt), and with seasons (Winters).

A constant that is left out is fitted by least one-step squared error.

>>> from trigg.models import Forecaster
>>> Forecaster({"name": "ses", "alpha": 0.5}, [10, 12, 15]).forecast(1).tolist()
[13.0]
"""

import dataclasses
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from trigg.models.fitting.seasons import find_seasons
from trigg.models.fitting.tuning import SLOWEST, Constants, Range, from_line, given, held, learning_rates, tune
from trigg.models.model import Fit, Model, Seasons
from trigg.models.recursions.components import GAIN, begin, components
from trigg.models.statistics.patterns import adjust
from trigg.models.statistics.tally import tally
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

Constant = Annotated[float, Meta(ge=0, le=1)]
Seasonal = Literal["additive", "multiplicative"]

_USUAL_ALPHA = 0.2  # until there is a history to fit: the middle of the textbooks' 0.1 to 0.3
_DAMPING = Range(0.95, 0.8, 0.98)  # Hyndman's limits: below them a slope is gone at once, and above it never fades
_FEWEST = 4  # values for a slope: two fix a line, and two more are left to judge it by


def forms(history: Floats, seasonal: Seasonal | None) -> list[bool]:
    """The forms of season to try, as whether each multiplies. Data that go below zero are always additive."""
    counts = tally(history)
    if seasonal == "additive" or counts.negatives or not counts.high > 0:
        return [False]
    return [True] if seasonal else [False, True]


@kernel
def _squared_error(history: Floats, forecasts: Floats) -> float:
    total = 0.0
    for t in range(len(history)):
        total += max(0.0, (history[t] - forecasts[t]) ** 2)  # which is 0 for NaN
    return total


def best_of(fits: list[Fit], history: Floats) -> Fit:
    """The fit with the least squared error."""
    return min(fits, key=lambda fit: _squared_error(history, fit.forecasts))


class Ses(Model, frozen=True):
    """`alpha` is the share of each error that the level takes up."""

    alpha: Constant | None = None

    def start(self) -> Floats:
        row = components(_USUAL_ALPHA if self.alpha is None else self.alpha)
        if self.alpha is None:
            row[GAIN] = 0.5  # the second value makes half of the mean
        return row

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        return tune(self.start(), history, Constants(given(self.alpha, Range(_USUAL_ALPHA, SLOWEST, 1)))).run(
            "ses", history
        )


class Holt(Model, frozen=True):
    """`beta` smooths the slope. With `damped`, or a `phi` below 1, the slope fades by the factor `phi` each period."""

    alpha: Constant | None = None
    beta: Constant | None = None
    damped: bool = False
    phi: Constant | None = None

    def start(self) -> Floats:
        return Ses(alpha=self.alpha).start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        if tally(history).seen < _FEWEST:
            return Ses(alpha=self.alpha).fit(history, seasons)
        return tune(from_line(adjust(history, (), False)), history, self._constants(), 2).run("holt", history)

    def _constants(self, gammas: tuple[Range, ...] = ()) -> Constants:
        return Constants(
            given(self.alpha, Range(0.3, SLOWEST, 1)),
            given(self.beta, Range(0.05, 0, 1)),
            given(self.phi, _DAMPING if self.damped else held(1)),
            gammas=gammas,
        )


class HoltWinters(Holt, frozen=True):
    """`gamma` smooths the seasons, whose factors are added to the level or multiply it as `seasonal` says.

    Left out, `seasonal` is whichever fits better.
    """

    gamma: Constant | None = None
    seasonal: Seasonal | None = None

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        lengths = find_seasons(history, seasons)
        if not lengths:
            return super().fit(history, seasons)
        return best_of([self._fit(history, lengths, each) for each in forms(history, self.seasonal)], history)

    def _fit(self, history: Floats, lengths: tuple[int, ...], multiplicative: bool) -> Fit:
        first = history[: lengths[-1]]
        if self.gamma and len(lengths) == 1 and (first > 0 if multiplicative else np.isfinite(first)).all():
            # Winters' own start: the first cycle against its mean, and no slope.
            row = components(0, [first / first.mean() if multiplicative else first - first.mean()], multiplicative)
            begin(row, float(first.mean()))
            rest = history[len(first) :]
            fit = tune(row, rest, self._constants((held(self.gamma),))).run("holt_winters", rest)
            return dataclasses.replace(fit, forecasts=np.concatenate((np.full(len(first), np.nan), fit.forecasts)))
        adjusted = adjust(history, lengths, multiplicative)
        constants = self._constants(tuple(given(self.gamma, Range(low, low, 1)) for low in learning_rates(adjusted)))
        return tune(from_line(adjusted), history, constants, 2 + adjusted.estimated).run("holt_winters", history)
