"""Bounded nonlinear least squares for a handful of parameters, compiled from end to end.

The method is Levenberg and Marquardt's, with forward differences. It suits likelihoods too: with the variance
concentrated out, a Gaussian likelihood is the sum of squares of the standardised errors, each multiplied by the
geometric mean of their standard deviations. A prior is one more residual.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.switchboard import FLOATS, NOTHING, Switchboard

_NUDGE = 1e-6
_MOST_STEPS = 40
_MOST_DAMPING = 1e6

_board = Switchboard("residuals", NOTHING, FLOATS, FLOATS, FLOATS, FLOATS)
_residuals = _board.call
_lines = itertools.count()


class LeastSquares:
    """A problem, made once at import from a kernel `(parameters, work, data, residuals) -> None`.

    The kernel fills `residuals`. `work` and `data` reach it untouched. Parameters should be of a size near 1.
    """

    def __init__(self, residuals: Callable[[Floats, Floats, Floats, Floats], None]) -> None:
        self._kernel, self._line = residuals, next(_lines)

    def solve(
        self, bounds: ArrayLike, work: Floats, data: Floats, count: int, tolerance: float = 1e-4
    ) -> tuple[Floats, float]:
        """The best parameters and their sum of `count` squares. The kernel's last call is with those parameters.

        `bounds` has (start, low, high) for each parameter; one whose low equals its high is held there. The search
        ends when a step gains less than `tolerance` of the sum.
        """
        _board.connect(self._line, self._kernel)
        point, low, high = np.array(bounds, dtype=np.float64).reshape(-1, 3).T.copy()
        size = len(point)
        slopes, normal = np.zeros((size + 2, count)), np.zeros((2 * size + 3, size))
        return point, _descend(self._line, point, low, high, work, data, slopes, normal, tolerance)


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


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
def _descend(
    line: int,
    point: Floats,
    low: Floats,
    high: Floats,
    work: Floats,
    data: Floats,
    slopes: Floats,
    normal: Floats,
    tolerance: float,
) -> float:
    size = len(point)
    errors, tried = slopes[size], slopes[size + 1]
    factor, gradient, step, trial = normal[size:], normal[2 * size], normal[2 * size + 1], normal[2 * size + 2]
    _residuals(line, (point, work, data, errors))
    best, damping = _dot(errors, errors), 1e-2
    for _ in range(_MOST_STEPS):
        for i in range(size):
            gradient[i] = 0.0
            if low[i] == high[i]:
                continue
            held, slope = point[i], slopes[i]
            nudge = _NUDGE if held + _NUDGE <= high[i] else -_NUDGE
            point[i] = held + nudge
            _residuals(line, (point, work, data, slope))
            point[i] = held
            for t in range(len(errors)):
                slope[t] = (slope[t] - errors[t]) / nudge
            for j in range(i + 1):
                normal[i, j] = _dot(slope, slopes[j])
            pull = _dot(slope, errors)
            if (pull > 0 and held > low[i]) or (pull < 0 and held < high[i]):
                gradient[i] = pull
        cost = math.inf
        while damping < _MOST_DAMPING and _dot(gradient, gradient) > 0:
            _damped_step(normal, factor, gradient, damping, step)
            for i in range(size):
                moved = point[i] + step[i]
                trial[i] = high[i] if moved > high[i] else moved if moved > low[i] else low[i]
            _residuals(line, (trial, work, data, tried))
            cost = _dot(tried, tried)
            if cost < best:
                break
            damping *= 8
        if not cost < best:
            break
        for i in range(size):
            point[i] = trial[i]
        errors, tried = tried, errors
        gain, best, damping = best - cost, cost, damping / 4
        if gain < tolerance * best:
            break
    _residuals(line, (point, work, data, errors))
    return best
