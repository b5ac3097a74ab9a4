"""The distribution of standardised errors, as a histogram and the normal score of each of its edges.

Ranks give the scores as far out as a few errors have been seen. Beyond, the tail is extended as Tukey's h distribution,
r ∝ z·exp(h·z²/2), which is normal at h = 0 and has a power law's tail above it.
"""

import math

import numpy as np

from trigg.monitors.normal import FAR, quantile
from trigg.numeric.arrays import Record
from trigg.numeric.jit import kernel

# In mean absolute errors. No edge lies at 0, where the errors of a perfect forecast pile up.
_SIDE = [0.06, 0.2, 0.4, 0.6, 0.85, 1.1, 1.4, 1.75, 2.1, 2.5, 3, 3.5, 4.2, 5, 6.5, 9, 13, 20, 40, 100, 400, 10_000]
EDGES = np.array([-edge for edge in reversed(_SIDE)] + _SIDE)
COUNT = len(EDGES)
_PADDED = np.r_[EDGES, np.full(64 - COUNT, np.inf)]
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
    """How many edges lie at or below an error, by a binary search without branches."""
    below = 0
    for stride in (32, 16, 8, 4, 2, 1):
        below += stride * (_PADDED[below + stride - 1] <= error)
    return min(below, COUNT)


@kernel
def score_of(shape: Record, error: float) -> float:
    """The normal score of a standardised error."""
    j = min(max(_bin(error), 1), COUNT - 1)
    along = min(max((error - EDGES[j - 1]) / (EDGES[j] - EDGES[j - 1]), 0.0), 1.0)
    return float(shape.scores[j - 1] + along * (shape.scores[j] - shape.scores[j - 1]))


@kernel
def error_at(shape: Record, score: float) -> float:
    """The standardised error that has this normal score."""
    scores, j = shape.scores, 1
    for inner in range(1, COUNT - 1):
        j += scores[inner] < score
    along = min(max((score - scores[j - 1]) / max(scores[j] - scores[j - 1], 1e-9), 0.0), 1.0)
    return float(EDGES[j - 1] + along * (EDGES[j] - EDGES[j - 1]))


@kernel
def add(shape: Record, low: float, high: float) -> None:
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
def _extend(shape: Record, side: float, median: float, total: float) -> None:
    """Replace one tail's scores, beyond the reach of ranks, with those of the h distribution that continues them."""
    far = -quantile(min(_RANKED / (total + 1), 0.15))
    near = max(far - 1.5, far / 2.5)
    to_far = max(side * (error_at(shape, side * far) - median), 1e-6)
    to_near = max(side * (error_at(shape, side * near) - median), 1e-6)
    h = 2 * math.log(to_far / far * near / to_near) / (far * far - near * near)
    h = max((total * min(h, 1.0) + _HEAVY_WEIGHT * _HEAVY) / (total + _HEAVY_WEIGHT), 0.005)
    score = far
    for outward in range(COUNT):
        j = outward if side > 0 else COUNT - 1 - outward
        reach = side * (EDGES[j] - median) / to_far
        if reach > 1:
            for _ in range(3 if score < FAR else 0):  # Newton's method on log(z/far) + h(z² − far²)/2 = log(reach)
                excess = math.log(score / (far * reach)) + h * (score * score - far * far) / 2
                score -= excess / (1 / score + h * score)
            shape.scores[j] = side * min(score, FAR)


@kernel
def refresh(shape: Record, memory: float) -> None:
    """Bring the scores up to date with the counts, and fade the counts to a total of at most `memory`."""
    total = 0.0
    for j in range(COUNT + 1):
        total += shape.counts[j]
    below = 0.0
    for j in range(COUNT):
        below += shape.counts[j]
        shape.scores[j] = quantile((below + 0.5 + _PRIOR_WEIGHT * _PRIOR[j]) / (total + 1 + _PRIOR_WEIGHT))
    median = error_at(shape, 0.0)
    for side in (-1.0, 1.0):
        _extend(shape, side, median, total)
    reach = 1.96 * (1 + 1 / (total + 1))
    shape.lower, shape.upper = error_at(shape, -reach), error_at(shape, reach)
    if total > memory:
        for j in range(COUNT + 1):
            shape.counts[j] *= memory / total
