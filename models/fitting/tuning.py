"""Setting up a row of components for a history, and fitting its constants to the one-step errors."""

import math
from typing import NamedTuple

import numpy as np

from trigg.models.fitting.optimiser import LeastSquares
from trigg.models.model import Fit, fitted
from trigg.models.recursion import FORECAST
from trigg.models.recursions import components as c
from trigg.models.recursions.components import begin, components, step_components
from trigg.models.statistics.patterns import Adjusted
from trigg.models.statistics.tally import tally
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.rows import copy

SLOWEST = 0.01  # α: a slower level is steadier, but takes hundreds of periods to mend a wrong start
FIRST_FEW = 12  # values for a starting level and slope: more are less noisy, but less like the start
_TOLERANCE = 1e-3  # share of the squared error: a smaller gain is not worth another step of the search
_LEAST_KEPT = 0.25  # share of the full rate at which even a faint season learns, so that it can grow
_ALPHA, _BETA, _PHI, _RHO, _GAMMAS = range(5)


class Range(NamedTuple):
    """Where to look for a constant. A finite `spread` is that of a normal prior centred on the start."""

    start: float
    low: float
    high: float
    spread: float = math.inf


def held(value: float) -> Range:
    """A constant that is not fitted."""
    return Range(value, value, value)


def given(value: float | None, otherwise: Range) -> Range:
    """The range of a constant that the user may have set."""
    return otherwise if value is None else held(value)


class Constants(NamedTuple):
    """The range of each constant of a row, with a γ for each season."""

    alpha: Range
    beta: Range = held(0)
    phi: Range = held(1)
    rho: Range = held(0)
    gammas: tuple[Range, ...] = ()


class Tuned(NamedTuple):
    """A row with its best constants, still at the start of the history."""

    row: Floats
    cost: float
    estimated: float

    def run(self, name: str, history: Floats) -> Fit:
        """The fit that comes of running it through the history."""
        fit = fitted(name, self.row.copy(), history, self.estimated)
        if self.row[c.GAIN] == 1:  # it was started from the first value, so that was no forecast
            fit.forecasts[: tally(history).first + 1] = np.nan
        return fit


@kernel
def _set_constants(constants: Floats, row: Floats) -> None:
    row[c.ALPHA], row[c.BETA] = constants[_ALPHA], constants[_BETA]
    row[c.PHI], row[c.RHO] = constants[_PHI], constants[_RHO]
    if row[c.GAIN] < row[c.ALPHA]:
        row[c.GAIN] = row[c.ALPHA]
    at = c.SEASONS
    for i in range(_GAMMAS, len(constants)):
        row[at + c.GAMMA] = constants[i]
        at += c.FACTORS + int(row[at + c.LENGTH])
    if not math.isnan(row[FORECAST]):
        begin(row, row[c.LEVEL])


@kernel
def _errors(constants: Floats, work: Floats, history: Floats, errors: Floats) -> None:
    """`work` is the starting row, then room for a copy of it."""
    row = work[len(work) // 2 :]
    copy(work, row)
    _set_constants(constants, row)
    for t in range(len(history)):
        error = history[t] - row[FORECAST]
        errors[t] = 0.0 if math.isnan(error) else error
        step_components(row, history[t])


_ERRORS = LeastSquares(_errors)


def tune(
    row: Floats, history: Floats, constants: Constants, estimated: float = 0, huber_threshold: float = math.inf
) -> Tuned:
    """Fit the constants of a starting row, for which `estimated` numbers were already taken from the history."""
    numbers: list[float] = []
    for each in (constants.alpha, constants.beta, constants.phi, constants.rho, *constants.gammas):
        numbers += each
        estimated += each.low < each.high
    work = np.concatenate((row, row))
    best, cost = _ERRORS.search(np.array(numbers, np.float64), work, history, len(history), _TOLERANCE, huber_threshold)
    row = work[: len(row)]
    _set_constants(best, row)
    return Tuned(row, cost, estimated)


@kernel
def line(values: Floats, most: int) -> tuple[float, float, float]:
    """The least-squares line through the first `most` values that are there.

    Returns its height one period before the start, its slope, and the slope's squared t-statistic.
    """
    count = middle = mean = spread = product = scatter = 0.0
    for t in range(len(values)):
        if count < most and not math.isnan(values[t]):
            # Welford's updates, which lose nothing on values far from zero
            count, offset, deviation = count + 1, t - middle, values[t] - mean
            middle, mean = middle + offset / count, mean + deviation / count
            spread += offset * (t - middle)
            product += offset * (values[t] - mean)
            scatter += deviation * (values[t] - mean)
    slope = product / spread if product else 0.0
    explained = slope * product / scatter if scatter else 0.0
    return mean - slope * (middle + 1), slope, count * explained / (1 + 1e-9 - explained)


def from_line(adjusted: Adjusted) -> Floats:
    """A starting row whose level and slope are those of the first values."""
    row = components(0, [each.factors for each in adjusted.patterns], adjusted.multiplicative)
    level, row[c.SLOPE], _ = line(adjusted.values, FIRST_FEW)
    begin(row, level)
    return row


def from_first(adjusted: Adjusted, slope: float = 0.0) -> Floats:
    """A starting row whose level is the mean of the values so far, until its own constant is the faster."""
    row = components(0, [each.factors for each in adjusted.patterns], adjusted.multiplicative)
    row[c.GAIN], row[c.SLOPE] = 1.0, slope
    begin(row, adjusted.values.item(tally(adjusted.values).first))
    return row


def learning_rates(adjusted: Adjusted) -> list[float]:
    """The γ at which each season goes on learning as it would by being estimated afresh.

    A pattern taken from a history fits that history best when left alone, so least squares would make γ zero.
    """
    rates = []
    for each in adjusted.patterns:
        length = len(each.factors)
        kept = max(each.estimated / (length - 1), _LEAST_KEPT)
        rates.append(kept / (len(adjusted.values) / length + 1))
    return rates
