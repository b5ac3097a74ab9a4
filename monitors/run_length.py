"""The limit at which a chart signals once in a given number of periods of independent normal scores.

A chart's statistic is a Markov chain (Brook and Evans, 1972), so its mean time to a signal solves a linear system.
"""

import math
from collections.abc import Callable

import numpy as np

from trigg.monitors import normal
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

Distribution = Callable[[Floats], Floats]


@kernel
def _to_probabilities(scores: Floats) -> None:
    for i in range(len(scores)):
        scores[i] = normal.cdf(scores[i])


def normal_cdf(scores: Floats) -> Floats:
    """SciPy has this, but importing it would add a tenth to the time that the daemon takes to start."""
    probabilities = np.array(scores, np.float64, order="C")
    _to_probabilities(probabilities.reshape(-1))
    return probabilities


def _chain(cdf: Distribution, low: float, high: float, keep: float, start: float, cells: int) -> float:
    width = (high - low) / (cells - 0.5)
    centres = low + width * np.arange(cells)
    moves = np.diff(cdf(centres + width / 2 - keep * centres[:, None]), axis=1, prepend=0.0)
    try:
        lengths = np.linalg.solve(np.eye(cells) - moves, np.ones(cells))
    except np.linalg.LinAlgError:
        return math.inf
    return float(np.interp(start, centres, lengths)) if lengths.min() > 0 else math.inf


def run_length(cdf: Distribution, low: float, high: float, *, keep: float = 1.0, start: float = 0.0) -> float:
    """The mean periods for s ← max(low, keep·s + x) to pass `high`, where x has the distribution `cdf`."""
    coarse, fine = (math.log(min(_chain(cdf, low, high, keep, start, cells), 1e14)) for cells in (40, 80))
    # The error falls with the square of the cell width, so most of it can be taken out (Richardson).
    return math.exp(fine + (fine - coarse) / ((79.5 / 39.5) ** 2 - 1))


def limit_for(length: float, length_at: Callable[[float], float], low: float, high: float) -> float:
    """The limit between `low` and `high` with this mean run length, by false position on the logarithm."""
    below, above = (math.log(length_at(limit) / length) for limit in (low, high))
    if below >= 0 or above <= 0:
        return low if below >= 0 else high
    for _ in range(40):
        limit = (low * above - high * below) / (above - below)
        miss = math.log(length_at(limit) / length)
        if abs(miss) < 1e-5:
            break
        if miss * above < 0:
            low, below = high, above
        else:
            below /= 2  # or one end would never move (the Illinois rule)
        high, above = limit, miss
    return round(limit, 5)  # so that the last bits of a linear algebra library change no result
