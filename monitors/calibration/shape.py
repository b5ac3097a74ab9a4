"""The distribution of standardised errors, as a histogram and the normal score of each of its edges.

Ranks give the scores as far out as a few errors have been seen. Beyond, the tail is extended as Tukey's h distribution,
r ∝ z·exp(h·z²/2), which is normal at h = 0 and has a power law's tail above it.
"""

import math

import numpy as np

from trigg.monitors.normal import FAR, quantile
from trigg.numeric.arrays import Row
from trigg.numeric.functions import lambert
from trigg.numeric.jit import kernel

# In mean absolute errors. No edge lies at 0, where the errors of a perfect forecast pile up.
_SIDE = [0.06, 0.2, 0.4, 0.6, 0.85, 1.1, 1.4, 1.75, 2.1, 2.5, 3, 3.5, 4.2, 5, 6.5, 9, 13, 20, 40, 100, 400, 10_000]
EDGES = np.array([-edge for edge in reversed(_SIDE)] + _SIDE)
COUNT = len(EDGES)
_PADDED = np.r_[EDGES, np.inf]
_PER_WIDTH = 1 / np.diff(EDGES)
# Numbers that differ only in their last 49 bits are within an eighth of each other, so at most one edge parts them.
_FINE_BITS = 49
_CELLS = np.arange(1 << (64 - _FINE_BITS), dtype=np.uint64) << _FINE_BITS
_LEAST = np.fmin(*(np.nan_to_num((_CELLS + fine).view(np.float64)) for fine in (0, (1 << _FINE_BITS) - 1)))
_EDGES_BELOW = np.searchsorted(EDGES, _LEAST, side="right").astype(np.uint8)
_PRIOR = 1 / (1 + np.exp(-np.clip(1.4 * EDGES, -50, 50)))  # a logistic curve, which fills the gaps of a short history
_PRIOR_WEIGHT = 3.0
_RANKED = 4.0  # ranks are trusted down to this many errors, so a fault must recur this often to become ordinary
_HEAVY, _HEAVY_WEIGHT = 0.12, 150.0  # until data say otherwise, tails are about those of Student's t₆

SHAPE = np.dtype(
    [
        ("counts", "f4", COUNT + 1),
        ("scores", "f4", COUNT),
        ("lower", "f4"),  # the errors at the ends of the 95% interval, which every period needs
        ("upper", "f4"),
    ]
)


@kernel
def _bin(error: float) -> int:
    """How many edges lie at or below an error."""
    below = _EDGES_BELOW[np.float64(error).view(np.uint64) >> np.uint64(_FINE_BITS)]
    return min(np.int64(below) + (_PADDED[below] <= error), COUNT)


@kernel
def score_of(shape: Row, error: float) -> float:
    """The normal score of a standardised error."""
    j = min(max(_bin(error), 1), COUNT - 1)
    along = min(max((error - EDGES[j - 1]) * _PER_WIDTH[j - 1], 0.0), 1.0)
    return float(shape.scores[j - 1] + along * (shape.scores[j] - shape.scores[j - 1]))


@kernel
def error_at(shape: Row, score: float) -> float:
    """The standardised error that has this normal score."""
    scores, j = shape.scores, 1
    for inner in range(1, COUNT - 1):
        j += scores[inner] < score
    along = min(max((score - scores[j - 1]) / max(scores[j] - scores[j - 1], 1e-9), 0.0), 1.0)
    return float(EDGES[j - 1] + along * (EDGES[j] - EDGES[j - 1]))


@kernel
def add(shape: Row, low: float, high: float) -> None:
    """Count an error, spread evenly over the range that it ties with."""
    first = _bin(low)
    if high < _PADDED[first]:
        shape.counts[first] += 1
        return
    last = _bin(high)
    for j in range(first, last + 1):
        covered = (high if j == last else EDGES[j]) - (low if j == first else EDGES[j - 1])
        shape.counts[j] += covered / (high - low)


@kernel
def _extend(shape: Row, side: float, median: float, total: float) -> None:
    """Replace one tail's scores, beyond the reach of ranks, with those of the h distribution that continues them."""
    far = -quantile(min(_RANKED / (total + 1), 0.15))
    near = max(far - 1.5, far / 2.5)
    to_far = max(side * (error_at(shape, side * far) - median), 1e-6)
    to_near = max(side * (error_at(shape, side * near) - median), 1e-6)
    h = 2 * math.log(to_far / far * near / to_near) / (far * far - near * near)
    h = max((total * min(h, 1.0) + _HEAVY_WEIGHT * _HEAVY) / (total + _HEAVY_WEIGHT), 0.005)
    # z·exp(h(z² − far²)/2) = far·reach, so h·z² is Lambert's W of this multiple of reach²:
    multiple = h * far * far * math.exp(h * far * far)
    beyond = 0
    for j in range(COUNT):
        beyond += side * (EDGES[j] - median) > to_far
    first = COUNT - beyond if side > 0 else 0
    edges, scores = EDGES[first : first + beyond], shape.scores[first : first + beyond]
    for j in range(beyond):
        reach = (edges[j] - median) / to_far
        scores[j] = side * min(math.sqrt(lambert(multiple * reach * reach) / h), FAR)


@kernel
def refresh(shape: Row, memory: float) -> None:
    """Bring the scores up to date with the counts, and fade the counts to a total of at most `memory`."""
    total = 0.0
    for j in range(COUNT + 1):
        total += shape.counts[j]
    below = 0.0
    for j in range(COUNT):
        below += shape.counts[j]
        shape.scores[j] = below
    for j in range(COUNT):
        shape.scores[j] = quantile((shape.scores[j] + 0.5 + _PRIOR_WEIGHT * _PRIOR[j]) / (total + 1 + _PRIOR_WEIGHT))
    median = error_at(shape, 0.0)
    for side in (-1.0, 1.0):
        _extend(shape, side, median, total)
    reach = 1.96 * (1 + 1 / (total + 1))
    shape.lower, shape.upper = error_at(shape, -reach), error_at(shape, reach)
    if total > memory:
        for j in range(COUNT + 1):
            shape.counts[j] *= memory / total
