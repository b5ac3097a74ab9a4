"""A spread that has grown or shrunk: cusums of the log likelihood ratios of twice and of half the usual spread.

>>> from trigg.monitors import Watch
>>> watch = Watch(["variance"])
>>> [watch.update(error)["variance"] >= 1 for error in (3, -3, 3)]
[False, False, True]
"""

import math

import numpy as np

from trigg.monitors.monitor import Chart, Monitor, Sees
from trigg.monitors.reading import SCORE, SCORE_VARIANCE, STUCK
from trigg.monitors.run_length import limit_for, normal_cdf, run_length
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

WIDER, NARROWER = 0, 1
_LOG_2 = math.log(2)
_LARGEST_SQUARE = 12.0  # so that one outlier is no change of spread
_STUCK = 2.0  # a sensor that freezes away from its forecast has no small errors, but its repeats give it away


@kernel
def _check(state: Floats, _parameter: float, reading: Floats) -> float:
    square = min(reading[SCORE] ** 2 + reading[SCORE_VARIANCE], _LARGEST_SQUARE)
    state[WIDER] = max(0.0, state[WIDER] + 3 / 8 * square - _LOG_2)
    state[NARROWER] = max(0.0, state[NARROWER] + (_STUCK if reading[STUCK] else _LOG_2 - 3 / 2 * square))
    return float(max(state[WIDER], state[NARROWER]))


def _square_cdf(squares: Floats) -> Floats:
    return np.where(squares < _LARGEST_SQUARE, 2 * normal_cdf(np.sqrt(np.maximum(squares, 0))) - 1, 1.0)


class Variance(Monitor, frozen=True):
    """`limit` is a natural logarithm of the likelihood ratio."""

    chart = Chart(5, _check, (0.0, 0.0), share=0.07, lingers=3.5, sees=Sees.SPREAD)

    def limit_for(self, periods: float) -> float:
        def both_ways(h: float) -> float:
            wider = run_length(lambda x: _square_cdf((x + _LOG_2) * 8 / 3), 0, h)
            narrower = run_length(lambda x: 1 - _square_cdf((_LOG_2 - x) * 2 / 3), 0, h)
            return 1 / (1 / wider + 1 / narrower)

        return limit_for(periods, both_ways, 0.01, math.log(periods))
