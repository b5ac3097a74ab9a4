"""What a chart is told of one period: a row of floats with these slots.

The error comes as a normal score. A count or a rounded value ties with its like, so its score is known only to lie in
a range. Charts weigh the whole range, which is why no tie is ever broken at random.
"""

import math

from trigg.monitors.normal import moments
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

LOW, HIGH = 0, 1  # the range
SCORE, SCORE_VARIANCE = 2, 3  # the mean and variance of the score within it
STUCK = 4  # 1 if the value repeats the last, in a series that hardly ever does
VALUE = 5  # the observation itself
SIZE = 6  # the absolute score; for a tie, close to the mean over the range, and exact for the whole line
WIDTH = 7

MEAN_SIZE = math.sqrt(2 / math.pi)  # of a normal score


@kernel
def read(reading: Floats, low: float, high: float, value: float, stuck: bool) -> None:
    """Fill a reading."""
    reading[LOW], reading[HIGH] = low, high
    reading[SCORE], reading[SCORE_VARIANCE] = moments(low, high)
    reading[VALUE], reading[STUCK] = value, stuck
    reading[SIZE] = math.sqrt(reading[SCORE] ** 2 + MEAN_SIZE**2 * reading[SCORE_VARIANCE])
