"""The scale on which an ARIMA model is fitted: choosing the Box-Cox power, going there, and coming back."""

import math
from typing import NamedTuple

import numpy as np

from trigg.models import recursion
from trigg.models.fitting.likelihood import Estimate, Orders
from trigg.models.model import Fit
from trigg.models.recursions import arma
from trigg.models.recursions.arma import arma_row, box_cox, expected, resume
from trigg.models.statistics.patterns import filled
from trigg.models.statistics.tally import tally
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

_STEADY = 1.1  # ratio of the highest level to the lowest, under which no transform makes a difference


def box_cox_power(history: Floats, season: int = 1, powers: tuple[float, ...] = (1.0, 0.5, 0.0)) -> float:
    """The λ under which the changes are most nearly of one size at every level. It is 1 unless all are positive."""
    values = filled(history, season)
    counts = tally(values)
    if len(values) < season + 3 or counts.low <= 0 or counts.high < _STEADY * counts.low:
        return 1.0
    if len(powers) == 1:
        return powers[0]
    levels = values[1:] / 2 + values[:-1] / 2
    changes = values[1:] - values[:-1]
    if season > 1:
        levels, changes = levels[season:] / 2 + levels[:-season] / 2, changes[season:] - changes[:-season]
    logarithms = np.log(levels)
    logarithms -= logarithms.mean()
    return min(powers, key=lambda power: float(np.abs(changes) @ np.exp((power - 1) * logarithms)))


@kernel
def _scale(history: Floats, power: float, values: Floats) -> tuple[float, float, float, float]:
    """Fill in the scaled values, and return their power, floor, mean and size."""
    least, most = math.inf, 0.0
    for t in range(len(history)):
        if history[t] > 0:
            least, most = min(least, history[t]), max(most, history[t])
    power = power if most else 1.0
    # Later values may reach 0, where a logarithm cannot follow. They count as half the least so far.
    floor = 1.0 if power == 1 else max(least / 2, most * 1e-15)
    count, total, changes, last = 0, 0.0, 0.0, math.nan
    for t in range(len(history)):
        values[t] = box_cox(history[t], power, floor)
        if not math.isnan(values[t]):
            changes += abs(values[t] - last) if count else 0.0
            count, total, last = count + 1, total + values[t], values[t]
    mean, size = total / count, changes / (count - 1) if changes else 1.0
    for t in range(len(history)):
        values[t] = (values[t] - mean) / size
    return power, floor, mean, size


@kernel
def _scale_back(scaled: Floats, size: float, row: Floats, forecasts: Floats) -> None:
    """Fill in the forecasts of the history, and set the row to go on with those that follow them."""
    for t in range(len(forecasts)):
        forecasts[t] = expected(row, scaled[t] * size, 1.0)
    resume(row, scaled[len(forecasts) :], size)


class Scaled(NamedTuple):
    """A history from its first value on: transformed, centred, and with changes of a size near 1."""

    values: Floats
    skipped: int
    power: float
    floor: float
    mean: float
    size: float

    @classmethod
    def of(cls, history: Floats, power: float) -> "Scaled":
        """Scale a history with at least two values."""
        skipped = tally(history).first
        values = np.empty(len(history) - skipped)
        return cls(values, skipped, *_scale(history[skipped:], float(power), values))

    def supports(self, orders: Orders) -> bool:
        """Whether differencing leaves enough values for the coefficients."""
        lost = orders.d + orders.seasonal_d * orders.season
        return tally(self.values[lost:]).seen >= 2 * orders.terms + orders.constant + 3

    def for_orders(self, orders: Orders) -> Floats:
        """The values, with gaps bridged in those that differencing starts from."""
        lost = orders.d + orders.seasonal_d * orders.season
        if tally(self.values[:lost]).seen == lost:
            return self.values
        return np.concatenate((filled(self.values, orders.season)[:lost], self.values[lost:]))

    def fit(self, name: str, found: Estimate) -> Fit:
        """The fit, on the scale of the history, that an estimate from these values amounts to."""
        orders, count = found.orders, len(self.values)
        constant = found.mean * float(found.ar.sum()) * self.size if found.mean else 0.0
        row = arma_row(-np.convolve(found.ar, orders.differences())[1:], found.ma[1:], self.mean, constant)
        row[arma.POWER], row[arma.FLOOR], row[arma.VARIANCE] = self.power, self.floor, found.variance * self.size**2
        recursion.load(row)
        forecasts = np.empty(self.skipped + count)
        forecasts[: self.skipped] = np.nan
        _scale_back(found.forecasts, self.size, row, forecasts[self.skipped :])
        return Fit(name, row, forecasts, orders.terms + orders.constant)
