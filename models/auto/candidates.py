"""The models that `auto` chooses among and blends, each fitted to one history.

Each Range is a start, two limits and perhaps the spread of a prior. Narrow ones keep a short history from fitting its
own noise, and keep the members of a blend unlike each other. The price is a worse fit to a series that lies outside
them. `benchmarks/accuracy.py` measures the balance.
"""

import math

import numpy as np

from trigg.models.fitting.likelihood import Orders, Search, estimate
from trigg.models.fitting.scales import Scaled
from trigg.models.fitting.tuning import SLOWEST, Constants, Range, Tuned, from_first, held, learning_rates, line, tune
from trigg.models.model import Fit
from trigg.models.recursions import components as c
from trigg.models.statistics.patterns import Adjusted
from trigg.models.statistics.tally import tally
from trigg.numeric.arrays import Floats

SPARSE = 0.2  # share of zeros from which demand is intermittent
_MEMORIES = 2.5  # a level's memory, 1/α, must fit into the history so many times
_SLOW_ENOUGH = 0.2  # α that is allowed however short the history is
_LIVELIER = 0.03  # added to γ: it follows a changing season sooner, and adds noise to a fixed one
_HUBER_THRESHOLD = 2.0  # mean absolute errors, or 1.6σ: larger errors count only linearly in a fit
# The start, upper bound and prior spread of each kind of ARIMA coefficient. Its lower bound is that of stationarity.
_AR = (0.0, 0.95, 0.3)
_MA = (0.5, 0.95, 0.3)
_SEASONAL_AR = (0.9, 0.995, 0.3)
_SEASONAL_MA = (0.7, 0.9, 0.2)
_AIRLINE = ((0.5, 0.9, 0.2), (0.6, 0.85, 0.15))


class Smoothers:
    """Forms of exponential smoothing that share a history and its seasonal patterns."""

    def __init__(self, history: Floats, adjusted: Adjusted) -> None:
        self.history, self.adjusted = history, adjusted
        counts = tally(history)
        self.count = counts.seen
        # Zeros that a season accounts for, as on a day when a shop is always shut, do not make demand intermittent.
        telling = tally(history[~np.isnan(adjusted.values)]) if counts.zeros else counts
        self.sparse = telling.zeros > SPARSE * telling.seen
        # Where many values are zero every sale is a large error, and a bent loss would favour forecasts of zero.
        self._huber_threshold = math.inf if counts.zeros > SPARSE * self.count else _HUBER_THRESHOLD
        _, self.slope, self.slope_evidence = line(adjusted.values, len(history))
        # A history cannot show that a level holds for longer than the history itself lasts.
        self.slowest = min(max(SLOWEST, _MEMORIES / self.count), _SLOW_ENOUGH)
        self._rates = learning_rates(adjusted)
        self._start, self._fixed = from_first(adjusted), tuple(map(held, self._rates))
        self._unbound = Constants(Range(0.3, self.slowest, 1), rho=Range(0, -0.3, 0.95), gammas=self._fixed)
        # The yardstick: a level at its best speed, with deviations that may linger.
        self.free = self._tune(self._unbound)

    def gain(self, simpler: Tuned, richer: Tuned) -> float:
        """Twice the log likelihood ratio: near χ² if the simpler is right."""
        return self.count * (math.log(simpler.cost + 1e-300) - math.log(richer.cost + 1e-300))

    def fixed(self, alpha: float) -> Tuned:
        """A level at a given speed."""
        return self._tune(Constants(held(alpha), gammas=self._fixed))

    def drifting(self) -> Tuned:
        """The free smoother, with the history's slope."""
        return self._tune(self._unbound, self.slope)

    def reverting(self) -> Tuned:
        """A level that hardly moves, to which deviations return: AR(1)."""
        return self._tune(Constants(held(self.slowest), rho=Range(0.5, -0.9, 0.95), gammas=self._fixed))

    def straight(self) -> Tuned:
        """A line that hardly bends."""
        return self._tune(Constants(held(2 * self.slowest), held(self.slowest / 2), gammas=self._fixed), self.slope)

    def theta(self, drift: bool) -> Tuned:
        """A level with, if asked, half the slope as drift."""
        alpha = Range(min(self.free.row[c.ALPHA], 0.9), self.slowest, 1)
        constants = Constants(alpha, rho=Range(0, -0.3, 0.95, 0.2), gammas=self._changing())
        return self._tune(constants, drift * self.slope / 2)

    def damped(self) -> Tuned:
        """A level with a slope of its own, damped if the history says so."""
        alpha, beta, phi = Range(0.3, self.slowest, 1), Range(0.1, 0.02, 0.5, 0.15), Range(1, 0.8, 1, 0.03)
        return self._tune(Constants(alpha, beta, phi, gammas=self._changing()), self.slope / 2)

    def lingering(self) -> Tuned:
        """Taylor's model for hours and minutes: a slow level, deviations that linger, and seasons that learn fast.

        A fast level leaves nothing of an error for the seasons, so without this a long pattern would go stale.
        """
        gammas = tuple(Range(max(rate, 0.2), max(rate, 0.15), 0.6, 0.1) for rate in self._rates)
        alpha = Range(self.slowest, self.slowest, 0.3, 0.05)
        return self._tune(Constants(alpha, rho=Range(0.9, 0, 0.99), gammas=gammas))

    def _changing(self) -> tuple[Range, ...]:
        """Where the level moves the seasons do too, so they learn a little faster than fixed ones need to."""
        return tuple(Range(rate + _LIVELIER, rate + _LIVELIER, 1, 0.15) for rate in self._rates)

    def _tune(self, constants: Constants, slope: float = 0.0) -> Tuned:
        self._start[c.SLOPE] = slope
        return tune(self._start, self.history, constants, self.adjusted.estimated + (slope != 0), self._huber_threshold)


def _arima(scaled: Scaled, orders: Orders, terms: list[tuple[float, float, float]]) -> list[Fit]:
    if not scaled.supports(orders):
        return []
    starts, highs, spreads = zip(*terms, strict=True)
    found = estimate(scaled.for_orders(orders), orders, Search(starts, highs, spreads, _HUBER_THRESHOLD, 1e-3))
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
