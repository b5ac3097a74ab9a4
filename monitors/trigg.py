"""Trigg's (1964) tracking signal: smoothed error over smoothed absolute error.

It lies in [−1, 1] whatever the scale, so it sees a bias even while the spread is misjudged.

>>> from trigg.monitors import Watch
>>> round(Watch([{"name": "trigg", "alpha": 0.1, "limit": 0.55}]).update(2.0)["trigg"], 3)
0.396
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.monitors.monitor import Chart, Monitor
from trigg.monitors.reading import MEAN_SIZE, SCORE, SIZE
from trigg.monitors.run_length import limit_for, normal_cdf, run_length
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

SMOOTHED, ABSOLUTE = 0, 1


@kernel
def _check(state: Floats, alpha: float, reading: Floats) -> float:
    # E ← αe + (1−α)E,  M ← α|e| + (1−α)M
    state[SMOOTHED] += alpha * (reading[SCORE] - state[SMOOTHED])
    state[ABSOLUTE] += alpha * (reading[SIZE] - state[ABSOLUTE])
    return float(abs(state[SMOOTHED]) / max(state[ABSOLUTE], 1e-12))


class Trigg(Monitor, frozen=True):
    """`alpha` is the smoothing constant. The classic 5% limit is 2.4·√(α/(2−α))."""

    alpha: Annotated[float, Meta(ge=0.01, le=0.5)] = 0.1
    chart = Chart(3, _check, (0.0, MEAN_SIZE), share=0.03, lingers=3.5)

    def parameter(self, budget: float) -> float:
        return self.alpha

    def limit_for(self, periods: float) -> float:
        def both_sides(limit: float) -> float:
            # E/M passes the limit just when the smoothed value of z − limit·|z| passes 0.
            def cdf(x: Floats) -> Floats:
                return normal_cdf(x / self.alpha / (1 - limit * np.sign(x)))

            start = -limit * MEAN_SIZE
            floor = start - 2.5 * math.sqrt(self.alpha)
            return run_length(cdf, floor, 0, keep=1 - self.alpha, start=start) / 2

        return limit_for(periods, both_sides, 0.02, 0.999)
