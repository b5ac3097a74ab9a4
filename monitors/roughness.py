"""Whether large errors come in bursts, which no calibration of one error at a time can mend.

The test regresses the size of each score on a smoothed mean of the sizes before it, as Engle's (1982) does.
"""

import math

from trigg.monitors.reading import size_of
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

COUNT, MEAN, RECENT, PRODUCTS, SQUARES, WIDTH = range(6)
_MEMORY = 5000.0
_SMOOTHING = 0.15


@kernel
def burstiness(state: Floats, reading: Floats) -> float:
    """Take a reading, and return the test statistic: standard normal if sizes are independent."""
    state[COUNT] = min(state[COUNT] + 1, _MEMORY)
    size = min(size_of(reading), 2.5)
    state[MEAN] += (size - state[MEAN]) / state[COUNT]
    size -= state[MEAN]
    product = size * state[RECENT]
    state[PRODUCTS] += product - state[PRODUCTS] / _MEMORY
    state[SQUARES] += product * product - 2 * state[SQUARES] / _MEMORY
    state[RECENT] += _SMOOTHING * (size - state[RECENT])
    return float(state[PRODUCTS] / math.sqrt(state[SQUARES] + 0.1))
