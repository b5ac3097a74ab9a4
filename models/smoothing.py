"""Exponential smoothing: simple (Brown), with a slope (Holt), and with seasons (Winters).

A constant that is left out is fitted by least one-step squared error.

>>> from trigg.models import Forecaster
>>> Forecaster({"name": "ses", "alpha": 0.5}, [10, 12, 15]).forecast(1).tolist()
[13.0]
"""

import dataclasses
import math
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from trigg.models import components as c
from trigg.models.components import begin, components, season_blocks, step_components
from trigg.models.model import Fit, Model, Seasons, fitted
from trigg.models.optimiser import LeastSquares
from trigg.models.recursion import FORECAST
from trigg.models.seasons import find_seasons, patterns, without
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

Constant = Annotated[float, Meta(ge=0, le=1)]
Range = tuple[float, float, float]  # start, low, high

SLOWEST = 0.01
ALPHA, BETA, PHI, RHO, GAMMAS = range(5)
OFF = (0.0, 0.0, 0.0)


def held(value: float | None, otherwise: Range = OFF) -> Range:
    """The range of a constant that the user may have given."""
    return otherwise if value is None else (value, value, value)


@kernel
def _set_constants(constants: Floats, row: Floats) -> None:
    row[c.ALPHA], row[c.BETA], row[c.PHI], row[c.RHO] = (
        constants[ALPHA],
        constants[BETA],
        constants[PHI],
        constants[RHO],
    )
    if row[c.GAIN] < row[c.ALPHA]:
        row[c.GAIN] = row[c.ALPHA]
    at = c.SEASONS
    for i in range(GAMMAS, len(constants)):
        row[at + c.GAMMA] = constants[i]
        at += c.FACTORS + int(row[at + c.LENGTH])
    if not math.isnan(row[FORECAST]):
        begin(row, row[c.LEVEL])


@kernel
def _errors(constants: Floats, work: Floats, history: Floats, errors: Floats) -> None:
    width = len(work) // 2
    row = work[width:]
    for i in range(width):
        row[i] = work[i]
    _set_constants(constants, row)
    for t in range(len(history)):
        error = history[t] - row[FORECAST]
        errors[t] = 0.0 if math.isnan(error) else error
        step_components(row, history[t])


_ERRORS = LeastSquares(_errors)


def tuned(name: str, row: Floats, history: Floats, ranges: list[Range], estimated: float = 0) -> Fit:
    """Fit the constants of a starting row: α, β, φ, ρ and a γ for each season, in that order."""
    constants, _ = _ERRORS.solve(ranges, np.concatenate((row, row)), history, len(history))
    _set_constants(constants, row)
    return fitted(name, row, history, estimated + sum(low < high for _, low, high in ranges))


def line(values: Floats) -> tuple[float, float]:
    """The least-squares line through the values that are there: its height one period before the first, and slope."""
    times = np.flatnonzero(~np.isnan(values))
    if len(times) < 2:
        return float(values[times].sum()), 0.0
    middle, mean = times.sum() / len(times), values[times].sum() / len(times)
    slope = float((times - middle) @ (values[times] - mean) / ((times - middle) @ (times - middle)))
    return float(mean - slope * (middle + 1)), slope


class Ses(Model, frozen=True):
    """`alpha` is the share of each error that the level takes up."""

    alpha: Constant | None = None

    def start(self) -> Floats:
        row = components(0.2 if self.alpha is None else self.alpha)
        if self.alpha is None:
            row[c.GAIN] = 0.5
        return row

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        return tuned("ses", self.start(), history, [held(self.alpha, (0.2, SLOWEST, 1)), OFF, held(1), OFF])


class Holt(Model, frozen=True):
    """`beta` smooths the slope. With `damped`, or a `phi` below 1, the slope fades by the factor `phi` each period."""

    alpha: Constant | None = None
    beta: Constant | None = None
    damped: bool = False
    phi: Constant | None = None

    def start(self) -> Floats:
        return Ses(alpha=self.alpha).start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        seen = np.flatnonzero(~np.isnan(history))
        if len(seen) < 4:
            return Ses(alpha=self.alpha).fit(history, seasons)
        row = components(0)
        level, row[c.SLOPE] = line(history[: seen[:10][-1] + 1])
        begin(row, level)
        return tuned("holt", row, history, self._ranges(), 2)

    def _ranges(self) -> list[Range]:
        damping = (0.95, 0.8, 0.98) if self.damped else held(1)
        return [held(self.alpha, (0.3, SLOWEST, 1)), held(self.beta, (0.05, 0, 1)), held(self.phi, damping), OFF]


class HoltWinters(Holt, frozen=True):
    """`gamma` smooths the seasons, whose factors are added to the level or multiply it as `seasonal` says.

    Left out, `seasonal` is whichever fits better. Data that go below zero are always additive.
    """

    gamma: Constant | None = None
    seasonal: Literal["additive", "multiplicative"] | None = None

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        lengths = find_seasons(history, seasons)
        if not lengths:
            return super().fit(history, seasons)
        if self.seasonal == "additive" or np.nanmin(history) < 0 or not np.nanmax(history) > 0:
            return self._fit(history, lengths, False)
        fits = [self._fit(history, lengths, each) for each in ([True] if self.seasonal else [False, True])]
        return min(fits, key=lambda fit: float(np.nansum((history - fit.forecasts) ** 2)))

    def _fit(self, history: Floats, lengths: tuple[int, ...], multiplicative: bool) -> Fit:
        ranges = self._ranges() + [held(self.gamma, (0.1, 0, 1))] * len(lengths)
        first = history[: lengths[-1]]
        if self.gamma and len(lengths) == 1 and (first > 0 if multiplicative else np.isfinite(first)).all():
            # Winters' own start: the first cycle against its mean, and no slope.
            row = components(0, [first / first.mean() if multiplicative else first - first.mean()], multiplicative)
            begin(row, float(first.mean()))
            fit = tuned("holt_winters", row, history[len(first) :], ranges)
            return dataclasses.replace(fit, forecasts=np.concatenate((np.full(len(first), np.nan), fit.forecasts)))
        found = patterns(history, lengths, multiplicative)
        row = components(0, [each.factors for each in found], multiplicative)
        adjusted = history
        for block in season_blocks(row):
            adjusted = without(adjusted, block[c.FACTORS :], multiplicative)
        seen = np.flatnonzero(~np.isnan(adjusted))[: max(10, lengths[0])]
        level, row[c.SLOPE] = line(adjusted[: seen.max(initial=0) + 1])
        begin(row, level)
        return tuned("holt_winters", row, history, ranges, 2 + sum(each.estimated for each in found))
