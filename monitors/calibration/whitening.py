"""The part of an error that earlier errors predict.

Two regressors cover what a model commonly leaves: the last error, and a smoothed mean of those before it. The second
also undoes a forecast that follows noise too closely, and would otherwise absorb a shift before the cusum fills.
"""

import numpy as np

from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

_MEMORY = 1000.0
_SMOOTHING = 0.1

WHITENING = np.dtype(
    [(name, "f4") for name in ("count", "bias", "last", "slow", "on_last", "on_slow")]
    + [(name, "f4") for name in ("last_last", "last_slow", "slow_slow", "error_last", "error_slow", "error_error")]
)


@kernel
def ar_prediction(whitening: Row) -> float:
    return float(whitening.on_last * whitening.last + whitening.on_slow * whitening.slow)


@kernel
def remember(whitening: Row, error: float) -> None:
    whitening.slow += _SMOOTHING * (whitening.last - whitening.slow)
    whitening.last = error


@kernel
def learn(whitening: Row, error: float) -> None:
    """Update the mean products that the regression needs."""
    w = whitening
    w.count = min(w.count + 1, _MEMORY)
    rate = 1 / w.count
    w.bias += rate * (error - w.bias)
    error -= w.bias
    w.last_last += rate * (w.last * w.last - w.last_last)
    w.last_slow += rate * (w.last * w.slow - w.last_slow)
    w.slow_slow += rate * (w.slow * w.slow - w.slow_slow)
    w.error_last += rate * (error * w.last - w.error_last)
    w.error_slow += rate * (error * w.slow - w.error_slow)
    w.error_error += rate * (error * error - w.error_error)
    remember(w, error)


@kernel
def _slope(product: float, square: float, noise: float) -> float:
    """A least-squares slope, shrunk to nothing as it comes within two standard errors of it."""
    if square <= 1e-9 or product * product <= 4 * noise * square:
        return 0.0
    return product / square * (1 - 4 * noise * square / (product * product))


@kernel
def refresh(whitening: Row) -> None:
    """Solve the regression, one regressor after the other."""
    w = whitening
    if w.count < 8 or w.last_last <= 1e-9:
        return
    shared = w.last_slow / w.last_last
    noise = max(w.error_error - w.error_last**2 / w.last_last, 0.0) / w.count
    on_slow = _slope(w.error_slow - shared * w.error_last, w.slow_slow - shared * w.last_slow, noise)
    on_last = _slope(w.error_last - on_slow * w.last_slow, w.last_last, noise)
    w.on_last = min(max(on_last, -0.9), 1.0)
    w.on_slow = min(max(on_slow, -1.5), 1 - w.on_last)
