"""The exact Gaussian likelihood of a seasonal ARIMA model, and its maximum.

The Kalman filter of a stationary model needs no covariance matrix: two vectors carry all that changes (Morf, Sidhu
and Kailath; Mélard). A missing value is replaced by its forecast, which is the one approximation made.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trigg.models.fitting.optimiser import LeastSquares
from trigg.models.statistics.tally import tally
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

EDGE = 0.99  # of a partial autocorrelation, which keeps the model stationary and invertible

# The work array is cut into strips of one length. The first holds the numbers named on the next line.
_NUMBERS, _DIFFERENCES, _AR, _MA, _FILLED, _FORECASTS, _GAIN, _CHANGE, _STATE, _STRIPS = range(10)
_P, _Q, _SEASONAL_P, _SEASONAL_Q, _SEASON, _LOST, _INFLATION, _SLOTS = range(8)


class Orders(NamedTuple):
    """ARIMA(p, d, q)(P, D, Q) with a season, and whether the differenced series has a mean."""

    p: int = 0
    d: int = 0
    q: int = 0
    seasonal_p: int = 0
    seasonal_d: int = 0
    seasonal_q: int = 0
    season: int = 1
    constant: bool = False

    @property
    def terms(self) -> int:
        """How many AR and MA coefficients there are."""
        return self.p + self.q + self.seasonal_p + self.seasonal_q

    def differences(self) -> Floats:
        """The polynomial (1 − B)^d·(1 − B^s)^D."""
        return _differences(self.d, self.seasonal_d, self.season)


@functools.lru_cache(maxsize=64)
def _differences(d: int, seasonal_d: int, season: int) -> Floats:
    polynomial = np.zeros(1 + d + seasonal_d * season)
    polynomial[0] = 1
    for lag in [1] * d + [season] * seasonal_d:
        polynomial[lag:] = polynomial[lag:] - polynomial[:-lag]
    polynomial.flags.writeable = False
    return polynomial


class Search(NamedTuple):
    """Where to look, in the partial autocorrelations of each polynomial: AR, MA, seasonal AR, seasonal MA."""

    starts: Sequence[float]
    highs: Sequence[float]
    spreads: Sequence[float]
    huber_threshold: float
    tolerance: float


@dataclass(frozen=True)
class Estimate:
    """A fitted model. Both polynomials start with 1, and leave out the differences."""

    orders: Orders
    ar: Floats
    ma: Floats
    mean: float
    """Of the differenced series."""
    variance: float
    log_likelihood: float
    count: int
    """Of the errors that the likelihood rests on."""
    forecasts: Floats
    """One step ahead through the history, then on from its end for as many leads as the model has states."""

    @property
    def aicc(self) -> float:
        """Akaike's criterion, corrected for small samples."""
        k = self.orders.terms + self.orders.constant + 1
        return -2 * self.log_likelihood + 2 * k * self.count / max(self.count - k - 1, 0.5)


@kernel
def _multiply(polynomial: Floats, degree: int, partials: Floats, lag: int, factor: Floats) -> int:
    """Multiply by the polynomial in B^lag that has these partial autocorrelations, and return the new degree."""
    for k in range(len(partials)):
        factor[k] = -partials[k]
        for j in range((k + 1) // 2):
            low, high = factor[j], factor[k - 1 - j]
            factor[j], factor[k - 1 - j] = low - partials[k] * high, high - partials[k] * low
    for i in range(degree, -1, -1):
        for k in range(len(partials)):
            polynomial[i + (k + 1) * lag] += polynomial[i] * factor[k]
    return degree + len(partials) * lag


@kernel
def _autocovariances(ar: Floats, p: int, ma: Floats, q: int, found: Floats, pure: Floats, steps: Floats) -> None:
    """Fill `found` from lag 0, for unit error variance: first for the AR part alone, by Levinson's recursion."""
    for i in range(p + 1):
        steps[i] = ar[i]
    pure[0] = 1.0
    for k in range(p, 0, -1):  # down to the partial autocorrelations, each left in its place
        partial, rest = steps[k], 1 / (1 - steps[k] ** 2)
        pure[0] *= rest
        for j in range(1, k // 2 + 1):
            low, high = steps[j], steps[k - j]
            steps[j], steps[k - j] = (low - partial * high) * rest, (high - partial * low) * rest
    for k in range(1, len(found) + q):  # and up again, through the Yule-Walker equations of each order
        for j in range(1, k // 2 + 1 if k <= p else 0):
            low, high = steps[j], steps[k - j]
            steps[j], steps[k - j] = low + steps[k] * high, high + steps[k] * low
        pure[k] = 0.0
        for j in range(1, (k if k < p else p) + 1):
            pure[k] -= steps[j] * pure[k - j]
    for k in range(len(found)):
        found[k] = 0.0
    for i in range(q + 1):
        for j in range(q + 1 if ma[i] else 0):
            for k in range(len(found) if ma[j] else 0):
                found[k] += ma[i] * ma[j] * pure[abs(k + i - j)]


@kernel
def _innovations(parameters: Floats, work: Floats, values: Floats, errors: Floats) -> None:
    """The standardised errors, scaled so that their sum of squares falls as the likelihood rises."""
    width = len(work) // _STRIPS
    numbers, differences, ar, ma = work, work[_DIFFERENCES * width :], work[_AR * width :], work[_MA * width :]
    filled, forecasts, gain = work[_FILLED * width :], work[_FORECASTS * width :], work[_GAIN * width :]
    change, state = work[_CHANGE * width :], work[_STATE * width :]
    season, lost = int(numbers[_SEASON]), int(numbers[_LOST])
    for i in range(width):
        ar[i] = ma[i] = 0.0 if i else 1.0
    p = q = at = 0
    for part in range(4):
        partials, lag = parameters[at : at + int(numbers[part])], season if part >= _SEASONAL_P else 1
        if part % 2:
            q = _multiply(ma, q, partials, lag, state)
        else:
            p = _multiply(ar, p, partials, lag, state)
        at += len(partials)
    order, mean = p if p > q else q, parameters[at]
    covariances = forecasts[: order + 1]
    _autocovariances(ar, p, ma, q, covariances, gain, change)
    variance = covariances[0]
    for i in range(order + 1):
        gain[i] = state[i] = 0.0
        for j in range(i + 1 if i < order else 0):
            gain[i] += ar[j] * covariances[i + 1 - j]
        change[i] = gain[i]

    logarithms, product, count = 0.0, 1.0, 0
    for t in range(len(values)):
        errors[t], filled[t], forecasts[t] = 0.0, values[t], math.nan
        if t < lost:
            continue
        forecast = state[0] + mean
        for j in range(1, lost + 1):
            if differences[j]:
                forecast -= differences[j] * filled[t - j]
        forecasts[t], error = forecast, values[t] - forecast
        if math.isnan(error):
            filled[t], error = forecast, 0.0
        else:
            errors[t] = error / math.sqrt(variance)
            count += 1
            product *= variance
            if not 1e-100 < product < 1e100:
                logarithms, product = logarithms + math.log(product), 1.0
        # x ← Tx + Kv/F;  with a = L₀/F:  K ← K − a·TL,  L ← TL − aK,  F ← F − a·L₀
        first, lead, pull, share = state[0], change[0], error / variance, change[0] / variance
        for i in range(order):
            state[i] = state[i + 1] - ar[i + 1] * first + gain[i] * pull
            moved = change[i + 1] - ar[i + 1] * lead
            change[i] = moved - share * gain[i]
            gain[i] -= share * moved
        variance -= share * lead
    numbers[_INFLATION] = math.exp((logarithms + math.log(product)) / (2 * count))
    for t in range(len(values)):
        errors[t] *= numbers[_INFLATION]


_INNOVATIONS = LeastSquares(_innovations)


def estimate(values: Floats, orders: Orders, search: Search) -> Estimate:
    """Maximise the likelihood. Values should be of a size near 1, with none missing that differencing starts from."""
    differences, season = orders.differences(), orders.season
    lost, p, q = len(differences) - 1, orders.p + season * orders.seasonal_p, orders.q + season * orders.seasonal_q
    extended = np.empty(len(values) + max(p + lost, q, 1))
    extended[: len(values)], extended[len(values) :] = values, np.nan
    strips = np.zeros((_STRIPS, max(len(extended), 2 * max(p, q) + 2, _SLOTS)))
    strips[_NUMBERS, :_INFLATION] = orders.p, orders.q, orders.seasonal_p, orders.seasonal_q, season, lost
    strips[_DIFFERENCES, : lost + 1] = differences
    ranges: list[float] = []
    for start, high, spread in zip(search.starts, search.highs, search.spreads, strict=True):
        ranges += (start, -EDGE, high, spread)
    ranges += (0, -math.inf, math.inf, math.inf) if orders.constant else (0, 0, 0, math.inf)
    best, squares = _INNOVATIONS.search(
        np.array(ranges, np.float64), strips.ravel(), extended, len(extended), search.tolerance, search.huber_threshold
    )
    count = tally(extended[lost:]).seen
    return Estimate(
        orders,
        strips[_AR, : p + 1],
        strips[_MA, : q + 1],
        float(best[-1]),
        squares / count / float(strips[_NUMBERS, _INFLATION]) ** 2,
        -count / 2 * (math.log(2 * math.pi * squares / count + 1e-300) + 1),
        count,
        strips[_FORECASTS, : len(extended)],
    )
