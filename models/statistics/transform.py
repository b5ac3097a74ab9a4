"""Transforms that make a series fit for the usual statistics."""

import numpy as np

from trigg.numeric.arrays import Floats

POWERS = (1.0, 0.5, 0.0)
CONVINCING = 3.0  # standard errors: fewer would transform series that have no need of it
_FEWEST = 4  # stretches, to fit a line to and judge it by
_LEAST_RANGE = 0.1  # of the logarithms of their means: over less, every power does much the same


def steadying_power(values: Floats, length: int) -> float:
    """If spread goes as meanᵇ over stretches of `length`, λ = 1 − b steadies it: 1, ½ or 0. No gaps are allowed."""
    stretches = values[len(values) % length :].reshape(-1, length)
    if len(stretches) < _FEWEST or values.min() <= 0:
        return 1.0
    spreads, means = stretches.std(axis=1), stretches.mean(axis=1)
    if (spreads < 1e-9 * means).any() or np.ptp(np.log(means)) < _LEAST_RANGE:
        return 1.0
    (slope, _), covariance = np.polyfit(np.log(means), np.log(spreads), 1, cov=True)
    if slope < CONVINCING * np.sqrt(covariance[0, 0]):
        return 1.0
    return min(POWERS, key=lambda power: abs(1 - slope - power))


def normal_scores(values: Floats) -> Floats:
    """Each value as the normal quantile of its rank, so that a few spikes cannot decide a correlation."""
    from scipy.special import ndtri

    ordered = np.sort(values[~np.isnan(values)])
    ranks = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") + 1) / 2
    return np.where(np.isnan(values), np.nan, ndtri(ranks / (len(ordered) + 1)))
