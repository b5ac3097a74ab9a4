"""The models that `auto` chooses among and blends, each fitted to one history."""

import math
from dataclasses import dataclass

from trigg.models import components as c
from trigg.models.likelihood import Orders, Search, estimate
from trigg.models.model import Fit
from trigg.models.patterns import Adjusted
from trigg.models.scales import Scaled
from trigg.models.tuning import SLOWEST, Constants, Range, Tuned, from_first, held, learning_rates, tune
from trigg.numeric.arrays import Floats

BEND = 2.0  # mean absolute errors, or 1.6σ: larger errors count only linearly in every fit
FLOOR = 2.5
GADD = 0.03
RS = 0.15
GS = 0.15
# The start, upper bound and prior spread of each kind of ARIMA coefficient. Its lower bound is that of stationarity.
_AR = (0.0, 0.95, 0.3)
_MA = (0.5, 0.95, 0.3)
_SEASONAL_AR = (0.9, 0.995, 0.3)
_SEASONAL_MA = (0.7, 0.9, 0.2)
_AIRLINE = ((0.5, 0.9, 0.2), (0.6, 0.85, 0.15))


@dataclass(frozen=True)
class Smoothers:
    """Forms of exponential smoothing that share a history and its seasonal patterns."""

    history: Floats
    adjusted: Adjusted
    count: int
    """Of the values that are not missing."""

    @property
    def slowest(self) -> float:
        """The least α that so many values can justify: they cannot show that a level holds for longer than they do."""
        return min(max(SLOWEST, FLOOR / self.count), 0.2)

    def gain(self, simpler: Tuned, richer: Tuned) -> float:
        """Twice the log likelihood ratio: near χ² if the simpler is right."""
        return self.count * math.log((simpler.cost + 1e-300) / (richer.cost + 1e-300))

    def fixed(self, alpha: float) -> Tuned:
        """A level at a given speed."""
        return self._tune(Constants(held(alpha)))

    def free(self, slope: float = 0.0) -> Tuned:
        """A level at its best speed, with deviations that may linger."""
        return self._tune(Constants(Range(0.3, self.slowest, 1), rho=Range(0, -0.3, 0.95)), slope)

    def reverting(self) -> Tuned:
        """A level that hardly moves, to which deviations return: AR(1)."""
        return self._tune(Constants(held(self.slowest), rho=Range(0.5, -0.9, 0.95)))

    def straight(self, slope: float) -> Tuned:
        """A line that hardly bends."""
        return self._tune(Constants(held(2 * self.slowest), held(self.slowest / 2)), slope)

    def theta(self, slope: float, like: Tuned) -> Tuned:
        """A level with half the slope as drift."""
        alpha = Range(min(like.row[c.ALPHA], 0.9), self.slowest, 1)
        return self._tune(Constants(alpha, rho=Range(0, -0.3, 0.95, RS), gammas=self._changing()), slope / 2)

    def damped(self, slope: float) -> Tuned:
        """A level with a slope of its own that may fade."""
        alpha, beta, phi = Range(0.3, self.slowest, 1), Range(0.1, 0.02, 0.5, 0.15), Range(0.97, 0.8, 1)
        return self._tune(Constants(alpha, beta, phi, gammas=self._changing()), slope / 2)

    def _changing(self) -> tuple[Range, ...]:
        return tuple(Range(rate + GADD, rate + GADD, 1, GS) for rate in learning_rates(self.adjusted))

    def _tune(self, constants: Constants, slope: float = 0.0) -> Tuned:
        if not constants.gammas:
            constants = constants._replace(gammas=tuple(map(held, learning_rates(self.adjusted))))
        estimated = self.adjusted.estimated + (slope != 0)
        return tune(from_first(self.adjusted, slope), self.history, constants, estimated, BEND)


def _arima(scaled: Scaled, orders: Orders, terms: list[tuple[float, float, float]]) -> list[Fit]:
    if not scaled.supports(orders):
        return []
    starts, highs, spreads = zip(*terms, strict=True)
    found = estimate(scaled.for_orders(orders), orders, Search(starts, highs, spreads, BEND, 1e-3))
    return [scaled.fit("arima", found)]


def general_arima(scaled: Scaled, season: int, rho: float | None = None) -> list[Fit]:
    """ARIMA(1,1,1)(1,0,1), if the history allows. It spans damped trends, AR(1), and seasons that come and go.

    `rho` says that the series looks like AR(1) with that coefficient, and starts the search there.
    """
    terms = [_AR, _MA] if rho is None else [(rho, *_AR[1:]), (0.9, *_MA[1:])]
    if season == 1:
        return _arima(scaled, Orders(1, 1, 1), terms)
    return _arima(scaled, Orders(1, 1, 1, 1, 0, 1, season), [*terms, _SEASONAL_AR, _SEASONAL_MA])


def airline(scaled: Scaled, season: int) -> list[Fit]:
    """Box and Jenkins' ARIMA(0,1,1)(0,1,1), if the history allows: its slope and season both keep changing."""
    return _arima(scaled, Orders(0, 1, 1, 0, 1, 1, season), list(_AIRLINE))
