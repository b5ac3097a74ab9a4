"""The chance of a zero, and the size of anything else, for a series of amounts that is often zero.

A forecast of 0.9 for an item that sells six at a time is never near the truth, and the errors of its zeros only echo
the forecast. So zeros are counted apart, in bands of the forecast against the series' mean. Returns, which make
an amount negative now and then, are counted apart too.
"""

import numpy as np

from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

_BANDS = np.array([0.04, 0.2, 0.65, 1.5])
_COMMON = 0.02  # rarer zeros are left to the histogram
_MEMORY = 500.0
_PRIOR_WEIGHT = 8.0
_LARGEST = 10.0  # times the mean of all values but zeros

ZEROS = np.dtype(
    [("mean", "f8"), ("count", "f4"), ("share", "f4"), ("negative", "f4")]
    + [(name, "f4", len(_BANDS) + 1) for name in ("seen", "zeros", "sizes")]  # sizes are in means
)


@kernel
def are_amounts(zeros: Row) -> bool:
    """Whether negative values are the exception, so that the level says how large errors are."""
    return bool(zeros.negative <= 0.25 * (1 - zeros.share))


@kernel
def _band(zeros: Row, forecast: float) -> int:
    band = 0
    for i in range(len(_BANDS)):
        band += forecast > _BANDS[i] * zeros.mean
    return band


@kernel
def expect(zeros: Row, forecast: float) -> tuple[float, float]:
    """The chance of a zero, and the value to expect if it is not one."""
    if zeros.share < _COMMON:
        return 0.0, forecast
    forecast = max(forecast, 0.0)
    band = _band(zeros, forecast)
    # Were orders to come at random, twice the demand would square the chance of none.
    prior = zeros.share ** (forecast / zeros.mean) if zeros.mean > 0 else 1.0
    chance = (zeros.zeros[band] + 0.25 + _PRIOR_WEIGHT * prior) / (zeros.seen[band] + 0.75 + _PRIOR_WEIGHT)
    others = zeros.seen[band] - zeros.zeros[band]
    size = (others * zeros.sizes[band] + 2 / max(1 - zeros.share, 1e-6)) / (others + 2)
    size = min(size, _LARGEST / max(1 - zeros.share, 1 / _MEMORY))  # it may have been learned when the mean was near 0
    return chance, forecast + chance * size * zeros.mean


@kernel
def learn(zeros: Row, value: float, forecast: float) -> None:
    band = _band(zeros, forecast)
    zeros.count = min(zeros.count + 1, _MEMORY)
    zeros.share += ((value == 0) - zeros.share) / zeros.count
    zeros.negative += ((value < 0) - zeros.negative) / zeros.count
    if value < 0:
        return
    # One huge order must not move every later forecast to another band.
    if value > 10 * zeros.mean > 0 and zeros.share < 1:
        value = min(value, 10 * zeros.mean / (1 - zeros.share))
    zeros.mean += (value - zeros.mean) / zeros.count
    keep = 1 - 1 / _MEMORY
    zeros.seen[band] = keep * zeros.seen[band] + 1
    zeros.zeros[band] = keep * zeros.zeros[band] + (value == 0)
    if value > 0:
        zeros.sizes[band] += (value / zeros.mean - zeros.sizes[band]) / max(zeros.seen[band] - zeros.zeros[band], 1)


@kernel
def loosen(zeros: Row) -> None:
    """After a change of level, let what was learned give way quickly."""
    zeros.count = min(zeros.count, 20.0)
    for band in range(len(_BANDS) + 1):
        keep = min(20 / max(zeros.seen[band], 1), 1.0)
        zeros.seen[band] *= keep
        zeros.zeros[band] *= keep
