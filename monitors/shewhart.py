"""One error too large, after Shewhart (1931).

>>> from trigg.monitors import Watch
>>> Watch([{"name": "shewhart", "limit": 3}]).update(-4.5)
{'shewhart': 1.5}
"""

from statistics import NormalDist

from trigg.monitors.monitor import Chart, Monitor, Sees
from trigg.monitors.reading import HIGH, LOW
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel


@kernel
def _check(_state: Floats, _parameter: float, reading: Floats) -> float:
    return float(max(reading[LOW], -reading[HIGH], 0.0))  # a tie counts at its least extreme


class Shewhart(Monitor, frozen=True):
    """`limit` is in standard deviations."""

    chart = Chart(1, _check, (), share=0.17, sees=Sees.ONE_VALUE)

    def limit_for(self, periods: float) -> float:
        return -NormalDist().inv_cdf(0.5 / periods)
