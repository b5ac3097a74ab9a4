"""Simulated groups of series whose true parameters and errors are known."""

import numpy as np

LAGS = np.array([[[0.5, 0.3], [-0.2, 0.4]], [[-0.2, 0.0], [0.3, 0.1]]])


def varma(seed, count, lags=LAGS, moving=None):
    """z[t] = Σ Φₖ·z[t−k] + a[t] + Θ·a[t−1], and its shocks a."""
    shocks = np.random.default_rng(seed).normal(size=(count, lags.shape[1]))
    z = shocks.copy()
    if moving is not None:
        z[1:] += shocks[:-1] @ np.transpose(moving)
    for t in range(len(lags), count):
        z[t] += sum(phi @ z[t - k] for k, phi in enumerate(lags, 1))
    return z, shocks


def correlated(rng, count, members, correlation):
    """Standard normal columns, every pair with the same correlation."""
    matrix = np.full((members, members), correlation) + (1 - correlation) * np.eye(members)
    return rng.normal(size=(count, members)) @ np.linalg.cholesky(matrix).T
