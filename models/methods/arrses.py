"""Adaptive-response-rate smoothing, after Trigg and Leach (1967).

Simple smoothing whose constant is the size of Trigg's tracking signal, so it speeds up while errors lean one way.

>>> from trigg.models import Forecaster
>>> Forecaster({"name": "arrses", "beta": 0.2}, [10, 12]).forecast(1).round(2).tolist()
[10.4]
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.model import Fit, Model, Seasons, fitted
from trigg.models.recursion import CODE, FORECAST, HEADER, Recursion
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

BETA, ALPHA, SMOOTHED, ABSOLUTE, WIDTH = range(HEADER, HEADER + 5)


@kernel
def _step(row: Floats, value: float) -> None:
    if math.isnan(value):
        return
    if math.isnan(row[FORECAST]):
        row[FORECAST] = value
        return
    error = value - row[FORECAST]
    # E ← βe + (1−β)E,  M ← β|e| + (1−β)M
    row[SMOOTHED] += row[BETA] * (error - row[SMOOTHED])
    row[ABSOLUTE] += row[BETA] * (abs(error) - row[ABSOLUTE])
    # f ← f + αe, and only then α ← |E/M|: an outlier must not set its own weight
    row[FORECAST] += row[ALPHA] * error
    if row[ABSOLUTE] > 0:
        row[ALPHA] = abs(row[SMOOTHED] / row[ABSOLUTE])


@kernel
def _project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    for lead in range(len(forecasts)):
        forecasts[lead] = row[FORECAST]
        responses[lead] = row[ALPHA] if lead else 1.0


@kernel
def _shift(row: Floats, amount: float) -> None:
    row[FORECAST] += amount


def _describe(row: Floats) -> str:
    return f"a level of {row[FORECAST]:.4g} that adapts its own speed, now taking {row[ALPHA]:.0%} of each error"


ARRSES = Recursion(1, _step, _project, _shift, _describe)


class Arrses(Model, frozen=True):
    """`beta` smooths the tracking signal, and is the smoothing constant until there is one."""

    beta: Annotated[float, Meta(gt=0, le=1)] = 0.2

    def start(self) -> Floats:
        row = np.zeros(WIDTH)
        row[[CODE, FORECAST, BETA, ALPHA]] = ARRSES.code, np.nan, self.beta, self.beta
        return row

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        return fitted("arrses", self.start(), history, 0)
