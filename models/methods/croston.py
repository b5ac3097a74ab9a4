"""Intermittent demand: its size and how often it comes are smoothed apart.

Croston (1972) forecasts size over interval. That is too high on average, which Syntetos and Boylan's factor corrects
(SBA). Teunter, Syntetos and Babai smooth the chance of demand in every period instead, so a dead item fades (TSB).

>>> from trigg.models import Forecaster
>>> Forecaster({"name": "croston", "alpha": 0.1}, [0, 6, 0, 6, 0, 6]).forecast(1).round(2).tolist()
[2.85]
"""

import math
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from trigg.models.fitting.optimiser import LeastSquares
from trigg.models.model import Fit, Model, Seasons, fitted
from trigg.models.recursion import CODE, FORECAST, HEADER, Recursion
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

ALPHA, BETA, FADES, CORRECTION, SIZE, CHANCE, WAITED, PERIODS, DEMANDS, WIDTH = range(HEADER, HEADER + 10)

# The start, low and high of a fitted constant. Slower would miss an item's decline; faster would chase each lot.
_RANGE = (0.1, 0.05, 0.3)
_SPREAD = 0.1  # of the prior about that start: a few lots are too little to go on
_DEAD, _REVIVED = 0.01, 0.5  # chances of demand: one too small to divide by, and the guess that replaces it

Rate = Annotated[float, Meta(gt=0, le=1)]


@kernel
def _gain(constant: float, count: float) -> float:
    """A plain mean until the constant is the faster: demand is too rare for the first lot to be soon forgotten."""
    return constant if constant * count > 1 else 1 / count


@kernel
def _step(row: Floats, value: float) -> None:
    if math.isnan(value):
        return
    row[WAITED] += 1
    row[PERIODS] += 1
    row[DEMANDS] += value != 0
    if row[FADES]:
        # p ← p + β(d − p), with d 1 if there was demand
        row[CHANCE] += _gain(row[BETA], row[PERIODS]) * ((value != 0) - row[CHANCE])
    elif value:
        # The interval 1/p ← 1/p + β(waited − 1/p)
        interval = 1 / row[CHANCE] if row[CHANCE] else row[WAITED]
        row[CHANCE] = 1 / (interval + _gain(row[BETA], row[DEMANDS]) * (row[WAITED] - interval))
    if value:
        row[SIZE] += _gain(row[ALPHA], row[DEMANDS]) * (value - row[SIZE])
        row[WAITED] = 0
    row[FORECAST] = row[CORRECTION] * row[SIZE] * row[CHANCE]


@kernel
def _project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    for lead in range(len(forecasts)):
        forecasts[lead] = row[FORECAST]
        responses[lead] = _gain(row[ALPHA], row[DEMANDS] + 1) * row[CORRECTION] * row[CHANCE] if lead else 1.0


@kernel
def _shift(row: Floats, amount: float) -> None:
    row[FORECAST] += amount
    if row[CHANCE] < _DEAD:  # an item that has come back to life sells more often, not in vast lots
        row[CHANCE] = _REVIVED
    row[SIZE] = row[FORECAST] / (row[CORRECTION] * row[CHANCE])


def _describe(row: Floats) -> str:
    if not row[CHANCE]:
        return "occasional demand, of which there has been none yet"
    return f"occasional demand: about {row[SIZE]:.3g} at a time, in {row[CHANCE]:.0%} of periods"


CROSTON = Recursion(23, _step, _project, _shift, _describe)


@kernel
def _errors(constants: Floats, work: Floats, history: Floats, errors: Floats) -> None:
    """`work` is the starting row, then room for a copy of it."""
    row = work[WIDTH:]
    for i in range(WIDTH):
        row[i] = work[i]
    row[ALPHA], row[BETA] = constants
    if row[CORRECTION] < 1:
        row[CORRECTION] = 1 - row[BETA] / 2
    for t in range(len(history)):
        error = history[t] - row[FORECAST]
        errors[t] = 0.0 if math.isnan(error) else error
        _step(row, history[t])


_ERRORS = LeastSquares(_errors)


class Croston(Model, frozen=True):
    """`alpha` smooths the size, and `beta` the interval or the chance. Left out, each is fitted in 0.05 to 0.3.

    With only `alpha` given, `beta` is the same.
    """

    variant: Literal["sba", "tsb", "classic"] = "sba"
    alpha: Rate | None = None
    beta: Rate | None = None

    def start(self) -> Floats:
        alpha = self.alpha or _RANGE[0]
        return self._row(alpha, self.beta or alpha)

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        row = self.start()
        if self.alpha:
            return fitted("croston", row, history, 0)
        bounds = [_RANGE, (self.beta,) * 3 if self.beta else _RANGE]
        (alpha, beta), _ = _ERRORS.solve(bounds, np.concatenate((row, row)), history, len(history), spreads=_SPREAD)
        return fitted("croston", self._row(alpha, beta), history, 1 if self.beta else 2)

    def _row(self, alpha: float, beta: float) -> Floats:
        row = np.zeros(WIDTH)
        row[[CODE, FORECAST, ALPHA, BETA, FADES]] = CROSTON.code, np.nan, alpha, beta, self.variant == "tsb"
        row[CORRECTION] = 1 - beta / 2 if self.variant == "sba" else 1.0
        return row
