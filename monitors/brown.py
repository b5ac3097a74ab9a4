"""Brown's (1959) tracking signal: the sum of errors over their smoothed absolute size.

The sum never forgets, so it is slow to see a late change, and it misfires when forecasts become perfect.

>>> from trigg.monitors import Watch
>>> round(Watch([{"name": "brown", "alpha": 0.1, "limit": 4}]).update(2.0)["brown"], 3)
0.545
"""

import math
from typing import Annotated

from msgspec import Meta

from trigg.monitors.monitor import Chart, Monitor
from trigg.monitors.reading import MEAN_SIZE, SCORE, SIZE
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

SUM, ABSOLUTE = 0, 1


@kernel
def _check(state: Floats, alpha: float, reading: Floats) -> float:
    state[SUM] += reading[SCORE]
    state[ABSOLUTE] += alpha * (reading[SIZE] - state[ABSOLUTE])
    return float(abs(state[SUM]) / max(state[ABSOLUTE], 1e-12))


class Brown(Monitor, frozen=True):
    """`alpha` smooths the absolute error, and `limit` is in mean absolute errors."""

    alpha: Annotated[float, Meta(ge=0.01, le=0.5)] = 0.1
    chart = Chart(4, _check, (0.0, MEAN_SIZE), share=0.06)

    def parameter(self, budget: float) -> float:
        return self.alpha

    def limit_for(self, periods: float) -> float:
        # A random walk takes about b² steps to leave ±b. It does so when the divisor is near the least that it
        # reaches in the last stretch of the walk: so many of its standard deviations below its mean.
        wobble = math.sqrt((math.pi / 2 - 1) * self.alpha / (2 - self.alpha))
        dip = math.sqrt(2 * math.log(1 + periods * self.alpha / 50))
        return (math.sqrt(periods) - 0.583) / MEAN_SIZE * math.exp(wobble * dip)
