"""Bounded nonlinear least squares for a handful of parameters, compiled from end to end.

The method is Levenberg and Marquardt's, with forward differences. It suits likelihoods too: with the variance
concentrated out, a Gaussian likelihood is the sum of squares of the standardised errors, each multiplied by the
geometric mean of their standard deviations.

With SciPy's `least_squares` in its place, a fit of Holt-Winters takes 11 times as long (docs/kernels.md).
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from trigg.numeric.arrays import Floats
from trigg.numeric.dispatch import FLOATS, NOTHING, DispatchTable
from trigg.numeric.jit import compiled, kernel
from trigg.numeric.rows import copy, dot

RANGE = 4  # numbers that say where to look for a parameter
_NUDGE = 1e-6  # for a slope: a larger one feels the curvature, and a smaller one the rounding
_MOST_STEPS = 40  # bounds the time of a fit that creeps along a ridge
_MOST_DAMPING = 1e6  # at which a step is too short to gain anything
_FIRST_DAMPING, _STIFFER, _LOOSER = 1e-2, 8, 4  # it rises faster than it falls, as a failed step is wasted work
# Rows of the array with a column for each parameter. Two square matrices follow them.
_POINT, _LOW, _HIGH, _SPREAD, _CENTRE, _GRADIENT, _STEP, _TRIAL, _VECTORS = range(9)

_board = DispatchTable("residuals", NOTHING, FLOATS, FLOATS, FLOATS, FLOATS)
_residuals = _board.call
_lines = itertools.count()


class LeastSquares:
    """A problem, made once at import from a kernel `(parameters, work, data, residuals) -> None`.

    The kernel fills `residuals`. `work` and `data` reach it untouched. Parameters should be of a size near 1.
    """

    def __init__(self, residuals: Callable[[Floats, Floats, Floats, Floats], None]) -> None:
        self._kernel, self._line = residuals, next(_lines)

    def solve(
        self,
        bounds: ArrayLike,
        work: Floats,
        data: Floats,
        count: int,
        tolerance: float = 1e-4,
        spreads: ArrayLike = math.inf,
        huber_threshold: float = math.inf,
    ) -> tuple[Floats, float]:
        """The best parameters and their sum of `count` squares. The kernel's last call is with those parameters.

        `bounds` has (start, low, high) for each parameter; one whose low equals its high is held there. The search
        ends when a step gains less than `tolerance` of the sum. `spreads` are the standard deviations of normal priors
        centred on the starts. A residual past `huber_threshold` times the mean size counts only linearly.
        """
        given = np.asarray(bounds, dtype=np.float64).reshape(-1, 3)
        ranges = np.empty((len(given), RANGE))
        ranges[:, :3], ranges[:, 3] = given, spreads
        return self.search(ranges.ravel(), work, data, count, float(tolerance), float(huber_threshold))

    def search(
        self, ranges: Floats, work: Floats, data: Floats, count: int, tolerance: float, huber_threshold: float
    ) -> tuple[Floats, float]:
        """`solve`, given the start, low, high and spread of one parameter after another."""
        _board.connect(self._line, self._kernel)
        best = np.empty(len(ranges) // RANGE)
        return best, _search(self._line, ranges, work, data, count, tolerance, huber_threshold, best)


@kernel
def _damped_step(normal: Floats, factor: Floats, gradient: Floats, damping: float, step: Floats) -> None:
    """Solve (JᵀJ + λ·diag JᵀJ)·step = −Jᵀr by Cholesky's method. A parameter with no gradient stays put."""
    size = len(step)
    for i in range(size):
        for j in range(i + 1):
            total = normal[i, j] if gradient[i] != 0 and gradient[j] != 0 else 0.0
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / factor[j, j] if j < i else math.sqrt(total + damping * normal[i, i] + 1e-300)
        total = -gradient[i]
        for k in range(i):
            total -= factor[i, k] * step[k]
        step[i] = total / factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]


@kernel
def _evaluate(
    line: int, point: Floats, vectors: Floats, work: Floats, data: Floats, huber_threshold: float, out: Floats
) -> float:
    """Fill `out` with the bent residuals and then those of the priors, and return the sum of squares."""
    count = len(out) - len(point)
    errors = out[:count]
    _residuals(line, (point, work, data, errors))
    if huber_threshold < math.inf:
        total, present = 0.0, 0
        for t in range(count):
            total += abs(errors[t])
            present += errors[t] != 0
        limit = huber_threshold * total / present
        for t in range(count):
            bent = math.copysign(math.sqrt(abs(limit * (2 * abs(errors[t]) - limit))), errors[t])
            errors[t] = bent if abs(errors[t]) > limit else errors[t]
    squares = dot(errors, errors)
    deviation = math.sqrt(squares / count)
    for i in range(len(point)):
        out[count + i] = deviation * (point[i] - vectors[_CENTRE, i]) / vectors[_SPREAD, i]
        squares += out[count + i] ** 2
    return squares


@kernel
def _descend(
    line: int, vectors: Floats, work: Floats, data: Floats, slopes: Floats, tolerance: float, huber_threshold: float
) -> float:
    point, low, high = vectors[_POINT], vectors[_LOW], vectors[_HIGH]
    gradient, step, trial, size = vectors[_GRADIENT], vectors[_STEP], vectors[_TRIAL], len(point)
    normal, factor, errors, tried = vectors[_VECTORS:], vectors[_VECTORS + size :], slopes[size], slopes[size + 1]
    best, damping = _evaluate(line, point, vectors, work, data, huber_threshold, errors), _FIRST_DAMPING
    strayed = False
    for _ in range(_MOST_STEPS):
        for i in range(size):
            gradient[i] = normal[i, i] = 0.0
            if low[i] == high[i]:
                continue
            held, slope = point[i], slopes[i]
            nudge = _NUDGE if held + _NUDGE <= high[i] else -_NUDGE
            point[i], strayed = held + nudge, True
            _evaluate(line, point, vectors, work, data, huber_threshold, slope)
            point[i] = held
            for t in range(len(errors)):
                slope[t] = (slope[t] - errors[t]) * (1 / nudge)
            for j in range(i + 1):
                normal[i, j] = dot(slope, slopes[j]) if low[j] != high[j] else 0.0
            pull = dot(slope, errors)
            if (pull > 0 and held > low[i]) or (pull < 0 and held < high[i]):
                gradient[i] = pull
        cost = math.inf
        while damping < _MOST_DAMPING and dot(gradient, gradient) > 0:
            _damped_step(normal, factor, gradient, damping, step)
            for i in range(size):
                moved = point[i] + step[i]
                trial[i] = high[i] if moved > high[i] else moved if moved > low[i] else low[i]
            cost = _evaluate(line, trial, vectors, work, data, huber_threshold, tried)
            if cost < best:
                break
            damping *= _STIFFER
        if not cost < best:
            break
        for i in range(size):
            point[i] = trial[i]
        errors, tried = tried, errors
        gain, best, damping = best - cost, cost, damping / _LOOSER
        if gain < tolerance * best:
            return best
    return _evaluate(line, point, vectors, work, data, huber_threshold, errors) if strayed else best


@compiled
def _search(
    line: int,
    ranges: Floats,
    work: Floats,
    data: Floats,
    count: int,
    tolerance: float,
    huber_threshold: float,
    best: Floats,
) -> float:
    size = len(best)
    vectors, slopes = np.empty((_VECTORS + 2 * size, size)), np.zeros((size + 2, count + size))
    for i in range(size):
        for part in range(RANGE):
            vectors[part, i] = ranges[RANGE * i + part]
        vectors[_CENTRE, i] = vectors[_POINT, i]
    squares = _descend(line, vectors, work, data, slopes, tolerance, huber_threshold)
    copy(vectors[_POINT], best)
    return squares
