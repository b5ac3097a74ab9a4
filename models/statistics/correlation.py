"""Autocorrelation, partial autocorrelation and cross-correlation, with their standard errors."""

from dataclasses import dataclass

import numpy as np

from trigg.numeric.arrays import Floats, Ints


@dataclass(frozen=True)
class Correlogram:
    """Correlations by lag. One more than about twice its standard error is unlikely to be chance."""

    lags: Ints
    values: Floats
    standard_errors: Floats


def present(values: Floats) -> int:
    """How many values are not missing."""
    return int(np.isfinite(values).sum())


def standardised(values: Floats) -> Floats:
    """Deviations from the mean, scaled so that their squares sum to 1. Missing values and a constant series give 0."""
    known = values[np.isfinite(values)]
    if not len(known) or np.ptp(known) <= 1e-13 * np.abs(known).max():
        return np.zeros(len(values))
    deviations = np.nan_to_num((values - known.mean()) / np.ptp(known))
    return np.asarray(deviations / np.sqrt(deviations @ deviations))


def _products(earlier: Floats, later: Floats, lags: int) -> Floats:
    """Σ earlier[t]·later[t+k] for k = 0…lags."""
    return np.array([earlier[: max(len(earlier) - k, 0)] @ later[k:] for k in range(lags + 1)])


def autocorrelation(values: Floats, lags: int) -> Correlogram:
    """Lags 1 to `lags`. The standard error at a lag is Bartlett's: it supposes no correlation from that lag on."""
    deviations = standardised(values)
    r = _products(deviations, deviations, lags)[1:]
    variances = (1 + 2 * (np.cumsum(r**2) - r**2)) / max(present(values), 1)
    return Correlogram(np.arange(1, lags + 1), r, np.sqrt(variances))


def yule_walker(values: Floats, order: int) -> tuple[Floats, Floats]:
    """The coefficients of lags 1 to `order` of an autoregression, and the partial autocorrelations at those lags.

    This is the recursion of Levinson and Durbin, which raises the order one lag at a time.
    """
    r = autocorrelation(values, order).values
    coefficients, partials = np.zeros(order), np.zeros(order)
    unexplained = 1.0
    for k in range(order):
        partials[k] = (r[k] - coefficients[:k] @ r[:k][::-1]) / unexplained
        coefficients[:k] -= partials[k] * coefficients[:k][::-1]
        coefficients[k] = partials[k]
        unexplained *= 1 - partials[k] ** 2
    return coefficients, partials


def partial_autocorrelation(values: Floats, lags: int) -> Correlogram:
    """Lags 1 to `lags`: what each adds once the shorter ones are allowed for."""
    error = 1 / np.sqrt(max(present(values), 1))
    return Correlogram(np.arange(1, lags + 1), yule_walker(values, lags)[1], np.full(lags, error))


def cross_correlation(first: Floats, second: Floats, lags: int) -> Correlogram:
    """The correlation of first[t] with second[t+k] for k = −lags…lags: at a positive lag, `first` leads.

    The series have one length. The standard errors hold if at least one of them is white.
    """
    both = np.isfinite(first) & np.isfinite(second)
    x, y = (standardised(np.where(both, series, np.nan)) for series in (first, second))
    ks = np.arange(-lags, lags + 1)
    values = np.concatenate([_products(y, x, lags)[:0:-1], _products(x, y, lags)])
    return Correlogram(ks, values, 1 / np.sqrt(np.maximum(both.sum() - np.abs(ks), 1)))
