"""A pattern left in the errors: cusums of the log likelihood ratios of a lag-one autocorrelation of ±0.5.

>>> from trigg.monitors import Watch
>>> watch = Watch(["whiteness"])
>>> max(watch.update(1.5 * (-1) ** t)["whiteness"] for t in range(10)) >= 1
True
"""

import math

from trigg.monitors.monitor import Chart, Monitor, Sees
from trigg.monitors.reading import SCORE, SCORE_VARIANCE
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

POSITIVE, NEGATIVE, LAST, LAST_VARIANCE = range(4)
_RHO = 0.5
_LEFT = 1 - _RHO**2  # the share of the variance that such a correlation leaves
_PERIODS_AT_ZERO = 6.7  # the run length tends to this × e^limit; the constant is from simulation


@kernel
def _check(state: Floats, _parameter: float, reading: Floats) -> float:
    # log of N(z; ρ·last, 1 − ρ²) / N(z; 0, 1), split into the parts that are even and odd in ρ
    squares = reading[SCORE] ** 2 + reading[SCORE_VARIANCE] + state[LAST] ** 2 + state[LAST_VARIANCE]
    even = -math.log(_LEFT) / 2 - _RHO**2 / (2 * _LEFT) * squares
    odd = _RHO / _LEFT * reading[SCORE] * state[LAST]
    state[POSITIVE] = max(0.0, state[POSITIVE] + even + odd)
    state[NEGATIVE] = max(0.0, state[NEGATIVE] + even - odd)
    state[LAST], state[LAST_VARIANCE] = reading[SCORE], reading[SCORE_VARIANCE]
    return float(max(state[POSITIVE], state[NEGATIVE]))


class Whiteness(Monitor, frozen=True):
    """`limit` is a natural logarithm of the likelihood ratio."""

    chart = Chart(6, _check, (0.0, 0.0, 0.0, 1.0), share=0.03, lingers=7.5, sees=Sees.SPREAD)

    def limit_for(self, periods: float) -> float:
        return math.log(1.5 + periods / _PERIODS_AT_ZERO)
