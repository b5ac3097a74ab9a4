"""Whether large errors come in bursts, which no calibration of one error at a time can mend.

The test regresses the size of each score on a smoothed mean of the sizes before it, as Engle's (1982) does.
"""

import math

from trigg.monitors.reading import SIZE
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

COUNT, MEAN, RECENT, PRODUCTS, SQUARES, WIDTH = range(6)
_MEMORY = 5000.0
_FADING = 1 / _MEMORY
_SMOOTHING = 0.15


@kernel
def learn(state: Floats, reading: Floats) -> None:
    """Take a reading."""
    state[COUNT] = min(state[COUNT] + 1, _MEMORY)
    size = min(reading[SIZE], 2.5)
    state[MEAN] += (size - state[MEAN]) / state[COUNT]
    size -= state[MEAN]
    product = size * state[RECENT]
    state[PRODUCTS] += product - _FADING * state[PRODUCTS]
    state[SQUARES] += product * product - 2 * _FADING * state[SQUARES]
    state[RECENT] += _SMOOTHING * (size - state[RECENT])


@kernel
def burstiness(state: Floats) -> float:
    """The test statistic: standard normal if sizes are independent."""
    return float(state[PRODUCTS] / math.sqrt(state[SQUARES] + 0.1))
