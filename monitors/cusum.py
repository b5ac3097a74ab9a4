"""Errors that lean one way: Page's (1954) cumulative sum, which is also Harrison and Davies' (1964) backward cusum.

>>> from trigg.monitors import Watch
>>> watch = Watch([{"name": "cusum", "k": 0.5, "limit": 4}])
>>> [watch.update(error)["cusum"] for error in (1.5, 2.5, 1.5)]
[0.25, 0.75, 1.0]
"""

import math
from typing import Annotated

from msgspec import Meta

from trigg.monitors.monitor import Chart, Monitor
from trigg.monitors.normal import mass
from trigg.monitors.reading import HIGH, LOW, SCORE, SCORE_VARIANCE
from trigg.monitors.run_length import limit_for, normal_cdf, run_length
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

UP, DOWN = 0, 1


@kernel
def _check(state: Floats, k: float, reading: Floats) -> float:
    # z − k is the log likelihood ratio of a shift of 2k, over 2k. A tie gets that of its whole range.
    if reading[SCORE_VARIANCE] < 0.05:
        allowance = k * (1 - reading[SCORE_VARIANCE])
        up, down = reading[SCORE] - allowance, -reading[SCORE] - allowance
    else:
        low, high, shift = reading[LOW], reading[HIGH], 2 * k
        unshifted = mass(low, high)
        up = math.log(mass(low - shift, high - shift) / unshifted) / shift
        down = math.log(mass(low + shift, high + shift) / unshifted) / shift
    # C⁺ ← max(0, C⁺ + z − k), and its mirror
    state[UP] = max(0.0, state[UP] + up)
    state[DOWN] = max(0.0, state[DOWN] + down)
    return float(max(state[UP], state[DOWN]))


class Cusum(Monitor, frozen=True):
    """`k` is half the shift to catch fastest, and `limit` is h; both are in standard deviations."""

    k: Annotated[float, Meta(ge=0.1, le=2)] = 0.5
    chart = Chart(2, _check, (0.0, 0.0), share=0.6, lingers=3)

    def parameter(self, budget: float) -> float:
        return self.k

    def limit_for(self, periods: float) -> float:
        def both_sides(h: float) -> float:
            return run_length(lambda x: normal_cdf(x + self.k), 0, h) / 2

        return limit_for(periods, both_sides, 0.01, (math.log(periods) + 1) / (2 * self.k))
