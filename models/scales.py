"""The scale on which an ARIMA model is fitted: choosing the Box-Cox power, going there, and coming back."""

from dataclasses import dataclass

import numpy as np

from trigg.models import arma, recursion
from trigg.models.arma import arma_row, box_cox, expected, resume
from trigg.models.likelihood import Estimate, Orders
from trigg.models.model import Fit
from trigg.models.patterns import filled
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

_STEADY = 1.1  # ratio of the highest level to the lowest, under which no transform makes a difference


def box_cox_power(history: Floats, season: int = 1, powers: tuple[float, ...] = (1.0, 0.5, 0.0)) -> float:
    """The λ under which the changes are most nearly of one size at every level. It is 1 unless all are positive."""
    values = filled(history, season)
    if len(values) < season + 3 or values.min() <= 0 or values.max() < _STEADY * values.min():
        return 1.0
    levels = values[1:] / 2 + values[:-1] / 2
    changes = values[1:] - values[:-1]
    if season > 1:
        levels, changes = levels[season:] / 2 + levels[:-season] / 2, changes[season:] - changes[:-season]
    logarithms = np.log(levels)
    logarithms -= logarithms.mean()
    return min(powers, key=lambda power: float(np.abs(changes) @ np.exp((power - 1) * logarithms)))


@kernel
def _transform(values: Floats, power: float, floor: float) -> None:
    for t in range(len(values)):
        values[t] = box_cox(values[t], power, floor)


@kernel
def _transform_back(forecasts: Floats, row: Floats) -> None:
    for t in range(len(forecasts)):
        forecasts[t] = expected(row, forecasts[t], 1.0)


@dataclass(frozen=True)
class Scaled:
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
        seen = history[~np.isnan(history)]
        positive = seen[seen > 0]
        power = float(power) if len(positive) else 1.0
        floor = 1.0 if power == 1 else max(float(positive.min()) / 2, float(positive.max()) * 1e-15)
        skipped = int(np.isnan(history).argmin())
        values = history[skipped:].copy()
        _transform(values, power, floor)
        seen = values[~np.isnan(values)]
        mean, size = float(seen.mean()), float(np.abs(seen[1:] - seen[:-1]).mean()) or 1.0
        return cls((values - mean) / size, skipped, power, floor, mean, size)

    def supports(self, orders: Orders) -> bool:
        """Whether differencing leaves enough values for the coefficients."""
        lost = orders.d + orders.seasonal_d * orders.season
        return bool(np.count_nonzero(~np.isnan(self.values[lost:])) >= 2 * orders.terms + orders.constant + 3)

    def for_orders(self, orders: Orders) -> Floats:
        """The values, with gaps bridged in those that differencing starts from."""
        lost = orders.d + orders.seasonal_d * orders.season
        return np.concatenate((filled(self.values, orders.season)[:lost], self.values[lost:]))

    def fit(self, name: str, found: Estimate) -> Fit:
        """The fit, on the scale of the history, that an estimate from these values amounts to."""
        orders, count = found.orders, len(self.values)
        constant = found.mean * float(found.ar.sum()) * self.size
        row = arma_row(-np.convolve(found.ar, orders.differences())[1:], found.ma[1:], self.mean, constant)
        row[[arma.POWER, arma.FLOOR, arma.VARIANCE]] = self.power, self.floor, found.variance * self.size**2
        resume(row, found.forecasts[count:] * self.size)
        recursion.load(row)
        forecasts = np.full(self.skipped + count, np.nan)
        forecasts[self.skipped :] = found.forecasts[:count] * self.size
        _transform_back(forecasts, row)
        return Fit(name, row, forecasts, orders.terms + orders.constant)
