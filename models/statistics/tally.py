"""What a fit asks about a history, found in one pass. On a short one, each of NumPy's calls would cost as much."""

import math
from typing import NamedTuple

from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel


class Tally(NamedTuple):
    """Of the values that are not missing."""

    seen: int
    zeros: int
    negatives: int
    first: int
    """The position of the first; 0 if there is none."""
    low: float
    high: float


@kernel
def _tally(values: Floats) -> tuple[int, int, int, int, float, float]:
    seen, zeros, negatives, first, low, high = 0, 0, 0, 0, math.inf, -math.inf
    for t in range(len(values) - 1, -1, -1):
        value = values[t]
        if not math.isnan(value):
            seen, zeros, negatives, first = seen + 1, zeros + (value == 0), negatives + (value < 0), t
            low, high = min(low, value), max(high, value)
    return seen, zeros, negatives, first, low, high


def tally(values: Floats) -> Tally:
    """Count the values."""
    return tuple.__new__(Tally, _tally(values))
