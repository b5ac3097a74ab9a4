"""Seasonal ARIMA, after Box and Jenkins (1970), on a Box-Cox scale.

What is left out is identified: the transform from how the swings grow with the level, a seasonal difference from the
strength of the season, ordinary differences by the KPSS test, and the orders by AICc among models whose errors pass
the Ljung-Box test. Coefficients start from Durbin's long autoregression and end at the exact likelihood's maximum.

>>> from trigg.models import Forecaster
>>> walk = {"name": "arima", "order": [0, 1, 0], "constant": True, "power": 1}
>>> Forecaster(walk, [1, 2, 5, 6, 9, 10, 13, 14, 17]).forecast(2).round(2).tolist()
[19.0, 21.0]
"""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.fitting.likelihood import EDGE, Estimate, Orders, Search, estimate
from trigg.models.fitting.scales import Scaled, box_cox_power
from trigg.models.fitting.seasons import find_seasons
from trigg.models.methods.smoothing import HoltWinters, Ses
from trigg.models.model import Fit, Model, Seasons
from trigg.models.statistics.checks import ljung_box
from trigg.models.statistics.patterns import filled, moving_average, pattern, without
from trigg.models.statistics.whitening import lagged, regress, whiten
from trigg.numeric.arrays import Floats

Terms = Annotated[int, Meta(ge=0, le=12)]
SeasonalTerms = Annotated[int, Meta(ge=0, le=2)]
Differences = Annotated[int, Meta(ge=0, le=2)]

_LONGEST = 400  # season; the cost of a step and of a likelihood grows with it
_STRONG = 0.64  # share of the detrended variance at which a season is differenced (Hyndman and Athanasopoulos)
_KPSS_5_PERCENT = 0.463
_FEWEST = 8  # values, under which neither that test nor a likelihood says anything
_FARTHEST_START = 0.8  # of a coefficient: nearer to ±1 the likelihood is flat, and the search would stall
_ROUGH, _FINE = 1e-4, 1e-9  # tolerances: enough to rank the many orders quickly, and for the one that is kept
_MOST_TERMS = 3  # AR or MA, when searching: more seldom forecast better, and each costs further fits
_SHORTLIST = 5  # the best orders by AICc, among which white errors decide
_NOT_WHITE = 0.01  # p-value: a higher one would pass over the best order by chance more often


def differences_needed(values: Floats) -> int:
    """How often, up to twice, a series with no gaps must be differenced to pass the KPSS test of a steady level."""
    for differences in range(2):
        centred, count = values - values.mean(), len(values)
        lags = int(3 * math.sqrt(count) / 13)  # the short window of R's forecast package
        variance = centred @ centred + sum(
            2 * (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
        )
        if count < _FEWEST or (centred.cumsum() ** 2).sum() <= _KPSS_5_PERCENT * count * variance + 1e-12:
            return differences
        values = np.diff(values)
    return 2


def _strong(values: Floats, season: int) -> bool:
    detrended = values - moving_average(values, season)
    return bool(without(detrended, pattern(values, season).factors).var() < (1 - _STRONG) * detrended.var())


def _search(values: Floats, orders: Orders, tolerance: float) -> Search:
    """Start from a regression on past values and on the errors of a long autoregression."""
    steady = np.convolve(filled(values, orders.season), orders.differences(), "valid")
    steady = steady - steady.mean()
    # Two seasons of lags, within 8 to 30: more come nearer to the true errors, but need more values and time.
    errors = np.nan_to_num(whiten(steady, min(len(steady) // 4, max(8, min(2 * orders.season, 30)))))
    columns = [
        sign * lagged(source, range(lag, lag * count + 1, lag))
        for source, sign, lag, count in (
            (steady, 1, 1, orders.p),
            (errors, -1, 1, orders.q),
            (steady, 1, orders.season, orders.seasonal_p),
            (errors, -1, orders.season, orders.seasonal_q),
        )
        if count
    ]
    found = regress(steady, np.nan_to_num(np.hstack(columns)))[0] if columns else np.zeros(0)
    starts = np.clip(found, -_FARTHEST_START, _FARTHEST_START).tolist()
    return Search(starts, [EDGE] * orders.terms, [math.inf] * orders.terms, math.inf, tolerance)


def _white(values: Floats, found: Estimate) -> bool:
    errors = values - found.forecasts[: len(values)]
    # Hyndman's rule: 10 lags or two seasons, within a fifth of the errors. Too many dilute the test.
    lags = min(max(10, 2 * min(found.orders.season, 24)), found.count // 5)
    return lags <= found.orders.terms or not ljung_box(errors, lags, found.orders.terms).p_value < _NOT_WHITE


class Arima(Model, frozen=True):
    """`order` is [p, d, q] and `seasonal_order` is [P, D, Q], for the series' shortest season.

    `power` is the Box-Cox λ: 0 takes logarithms, 1 leaves the data alone. `constant` is a mean, or after one
    difference a drift.
    """

    order: tuple[Terms, Differences, Terms] | None = None
    seasonal_order: tuple[SeasonalTerms, Differences, SeasonalTerms] | None = None
    power: Annotated[float, Meta(ge=0, le=1)] | None = None
    constant: bool | None = None

    def start(self) -> Floats:
        return Ses().start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        season = min(find_seasons(history, seasons), default=1)
        if season > _LONGEST or np.count_nonzero(~np.isnan(history)) < _FEWEST:
            return HoltWinters().fit(history, seasons)
        scaled = Scaled.of(history, box_cox_power(history, season) if self.power is None else self.power)
        first = self._first_orders(filled(scaled.values, season), season)
        if not scaled.supports(first):
            return HoltWinters().fit(history, seasons)
        values = scaled.for_orders(first)
        orders = first if next(self._neighbours(first), None) is None else self._choose(scaled, first)
        return scaled.fit("arima", estimate(values, orders, _search(values, orders, _FINE)))

    def _first_orders(self, values: Floats, season: int) -> Orders:
        seasonal = (self.seasonal_order or (0, int(_strong(values, season)), 1)) if season > 1 else (0, 0, 0)
        rest = values[season:] - values[:-season] if seasonal[1] else values
        p, d, q = self.order or (1, min(differences_needed(rest), 2 - min(seasonal[1], 1)), 1)
        constant = d + seasonal[1] == 0 if self.constant is None else self.constant
        return Orders(p, d, q, *seasonal, season, constant)

    def _neighbours(self, orders: Orders) -> Iterator[Orders]:
        """The orders one move away in whatever the user left open."""
        moves = ((1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, -1))
        for ar, ma in moves if self.order is None else ():
            if 0 <= orders.p + ar <= _MOST_TERMS and 0 <= orders.q + ma <= _MOST_TERMS:
                yield orders._replace(p=orders.p + ar, q=orders.q + ma)
        for ar, ma in moves if self.seasonal_order is None and orders.season > 1 else ():
            if 0 <= orders.seasonal_p + ar <= 1 and 0 <= orders.seasonal_q + ma <= 1:
                yield orders._replace(seasonal_p=orders.seasonal_p + ar, seasonal_q=orders.seasonal_q + ma)
        if self.constant is None and orders.d + orders.seasonal_d == 1:
            yield orders._replace(constant=not orders.constant)

    def _choose(self, scaled: Scaled, best: Orders) -> Orders:
        """Walk downhill in AICc, and take the best model on the way whose errors are white."""
        values = scaled.for_orders(best)
        tried: dict[Orders, Estimate] = {}
        while True:
            for orders in (best, *self._neighbours(best)):
                if orders not in tried and scaled.supports(orders):
                    tried[orders] = estimate(values, orders, _search(values, orders, _ROUGH))
            ranked = sorted(tried.values(), key=lambda each: each.aicc)
            if ranked[0].orders == best:
                return next((each.orders for each in ranked[:_SHORTLIST] if _white(values, each)), best)
            best = ranked[0].orders
