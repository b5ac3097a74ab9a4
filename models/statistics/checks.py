"""Tests of whether errors are white noise, and of whether two whitened series are related."""

import math
from dataclasses import dataclass

import numpy as np

from trigg.models.statistics.correlation import autocorrelation, cross_correlation, present, standardised
from trigg.models.statistics.spectrum import periodogram
from trigg.numeric.arrays import Floats


@dataclass(frozen=True)
class Verdict:
    """A test statistic, and the chance of one as extreme when there is nothing to find."""

    statistic: float
    p_value: float


NOTHING_TO_TEST = Verdict(0.0, 1.0)


def _chi_squared(statistic: float, degrees: int) -> Verdict:
    from scipy.special import chdtrc

    return Verdict(float(statistic), float(chdtrc(max(degrees, 1), statistic)))


def _normal(statistic: float, score: float) -> Verdict:
    return Verdict(float(statistic), math.erfc(abs(score) / math.sqrt(2)))


def box_pierce(errors: Floats, lags: int, estimated: int = 0) -> Verdict:
    """N·Σ r(k)² over the first lags. `estimated` counts the ARMA coefficients fitted to get the errors."""
    return _chi_squared(present(errors) * np.sum(autocorrelation(errors, lags).values ** 2), lags - estimated)


def ljung_box(errors: Floats, lags: int, estimated: int = 0) -> Verdict:
    """N(N+2)·Σ r(k)²/(N−k): Box and Pierce's test, corrected for short series."""
    count = present(errors)
    r = autocorrelation(errors, max(min(lags, count - 1), 0))
    return _chi_squared(count * (count + 2) * np.sum(r.values**2 / (count - r.lags)), len(r.lags) - estimated)


def durbin_watson(errors: Floats) -> Verdict:
    """Σ(e[t] − e[t−1])² / Σe²: near 2 for white noise, lower when errors come in runs. The p-value is large-sample."""
    known = errors[np.isfinite(errors)]
    if not standardised(known).any():
        return Verdict(2.0, 1.0)
    statistic = float(np.sum(np.diff(known) ** 2) / np.sum(known**2))
    return _normal(statistic, (statistic - 2) * math.sqrt(len(known)) / 2)


def runs(errors: Floats) -> Verdict:
    """Wald and Wolfowitz's count of runs above and below the median, as a standard score: negative for too few."""
    known = errors[np.isfinite(errors)]
    middle = np.median(known) if len(known) else 0.0
    above = known[known != middle] > middle
    count, pairs = len(above), 2.0 * above.sum() * (~above).sum()
    if pairs <= count:
        return NOTHING_TO_TEST
    variance = pairs * (pairs - count) / (count**2 * (count - 1))
    score = (np.count_nonzero(above[1:] != above[:-1]) - pairs / count) / math.sqrt(variance)
    return _normal(score, score)


def cumulative_periodogram(errors: Floats) -> Verdict:
    """Bartlett's test for a cycle left in the errors: how far their summed periodogram strays from a straight line."""
    from scipy.special import kolmogorov

    power = periodogram(errors)[1]
    if len(power) < 3 or not power.any():
        return NOTHING_TO_TEST
    # For white noise the partial sums are sorted uniform values, so Kolmogorov's test applies, with Stephens' factor.
    shares = np.cumsum(power)[:-1] / power.sum()
    ranks = np.arange(len(shares) + 1) / len(shares)
    distance = max(np.max(ranks[1:] - shares), np.max(shares - ranks[:-1]))
    root = math.sqrt(len(shares))
    return Verdict(float(distance), float(kolmogorov(distance * (root + 0.12 + 0.11 / root))))


def haugh(first: Floats, second: Floats, lags: int) -> Verdict:
    """Haugh's (1976) test of two whitened series of one length: N²·Σ r(k)²/(N − |k|) over k = −lags…lags."""
    count = present(first + second)
    r = cross_correlation(first, second, max(min(lags, count - 1), 0))
    if not r.values.any():
        return NOTHING_TO_TEST
    return _chi_squared(count**2 * np.sum(r.values**2 / (count - np.abs(r.lags))), len(r.lags))
