"""Multivariate exponential smoothing, after Jones (1966).

The next forecasts are f = y − W·e + drift. The matrix W is learned as the data come, by recursive least squares, so
one member's error can correct the forecast of another. It is the best forecast for random walks seen through noise.
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.joint.recursion import FORECASTS, MEMBERS, Recursion, body, new_row
from trigg.models.joint.scaling import drifts, scales
from trigg.models.joint.seasonal import Adjusted, Start
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.slicing import slicer

# The body is the forgetting factor ρ, then five vectors, then four matrices.
FORGETTING, VECTORS = 0, 1
SCALE, DRIFT, PREVIOUS, ERROR, GAIN, VECTOR_COUNT = range(6)
WEIGHTS, UNCERTAINTY, POWER, SQUARE = range(4)
FIRST_UNCERTAINTY = 0.01  # of each weight: more learns faster, and jitters more
LARGEST_ROOT = 0.999  # of W: from 1 on, an error would never fade
SQUARINGS = 6  # more tighten the bound on that root, at a matrix product each
LARGEST_ERROR = 6.0  # in usual changes: a wilder one teaches W no more than this


@slicer
def _vector(row: Floats, which: int) -> Floats:
    p = int(row[MEMBERS])
    start = FORECASTS + p + VECTORS + which * p
    return row[start : start + p]


@slicer
def _matrix(row: Floats, which: int) -> Floats:
    p = int(row[MEMBERS])
    start = FORECASTS + p + VECTORS + VECTOR_COUNT * p + which * p * p
    return row[start : start + p * p]


@kernel
def _radius(weights: Floats, power: Floats, square: Floats, p: int) -> float:
    """A bound on the size of W's eigenvalues, ‖Wᵏ‖^(1/k), tightened by squaring until it is small enough."""
    for i in range(p * p):
        power[i] = weights[i]
    bound, root = 1.0, 1.0
    for _ in range(SQUARINGS + 1):
        norm = 0.0
        for i in range(p):
            total = 0.0
            for j in range(p):
                total += abs(power[i * p + j])
            norm = max(norm, total)
        bound *= norm**root
        if bound <= LARGEST_ROOT:
            break
        for i in range(p):
            for j in range(p):
                total = 0.0
                for k in range(p):
                    total += power[i * p + k] * power[k * p + j]
                square[i * p + j] = total / (norm * norm)
        power, square, root = square, power, root / 2
    return bound


@kernel
def _learn(row: Floats, p: int) -> None:
    weights, uncertainty = _matrix(row, WEIGHTS), _matrix(row, UNCERTAINTY)
    previous, error, gain = _vector(row, PREVIOUS), _vector(row, ERROR), _vector(row, GAIN)
    # g = L·u,  d = ρ + u·g
    forgetting = body(row)[FORGETTING]
    divisor, trace = forgetting, 0.0
    for i in range(p):
        gain[i] = 0.0
        for j in range(p):
            gain[i] += uncertainty[i * p + j] * previous[j]
        divisor += previous[i] * gain[i]
        trace += uncertainty[i * p + i]
    if trace > p * FIRST_UNCERTAINTY:
        forgetting = 1.0  # flat input would otherwise let L grow for ever
    # W ← W − e·gᵀ/d,  L ← (L − g·gᵀ/d)/ρ
    for i in range(p):
        previous[i] = max(-LARGEST_ERROR, min(LARGEST_ERROR, error[i]))
        for j in range(p):
            weights[i * p + j] -= previous[i] * gain[j] / divisor
            uncertainty[i * p + j] = (uncertainty[i * p + j] - gain[i] * gain[j] / divisor) / forgetting
    radius = _radius(weights, _matrix(row, POWER), _matrix(row, SQUARE), p)
    if radius > LARGEST_ROOT:
        for i in range(p * p):
            weights[i] *= LARGEST_ROOT / radius


@kernel
def _step(row: Floats, values: Floats) -> None:
    p = len(values)
    scale, drift, error = _vector(row, SCALE), _vector(row, DRIFT), _vector(row, ERROR)
    seen = False
    for i in range(p):
        error[i] = (values[i] - row[FORECASTS + i]) / scale[i]
        if math.isnan(error[i]):
            error[i] = 0.0
        if not math.isnan(values[i]):
            row[FORECASTS + i], seen = values[i], True
    if seen:
        _learn(row, p)
    weights, previous = _matrix(row, WEIGHTS), _vector(row, PREVIOUS)
    for i in range(p):
        if not seen:
            previous[i] = 0.0
        row[FORECASTS + i] += drift[i]
        for j in range(p):
            row[FORECASTS + i] -= scale[i] * weights[i * p + j] * error[j]


@kernel
def _shift(row: Floats, amounts: Floats) -> None:
    for i in range(len(amounts)):
        row[FORECASTS + i] += amounts[i]


def weights_of(row: Floats) -> Floats:
    """W, in the members' own units."""
    scale = _vector(row, SCALE)
    return np.asarray(_matrix(row, WEIGHTS).reshape(len(scale), -1) * np.outer(scale, 1 / scale))


def _describe(row: Floats) -> str:
    taken = 1 - np.diag(weights_of(row)).mean()
    return f"levels smoothed together, each taking about {taken:.0%} of its own error and some of the others'"


MEXPS = Recursion(40, _step, _shift, _describe)


class Mexps(Adjusted, frozen=True):
    """`forgetting` is ρ: 1 keeps all that was learned. The default remembers about 100 periods for each member."""

    forgetting: Annotated[float, Meta(ge=0.8, le=1)] | None = None

    def start(self, history: Floats) -> Start:
        p = history.shape[1]
        drift = drifts(history)
        row = new_row(
            MEXPS,
            np.full(p, np.nan),
            [self.forgetting or 1 - 0.01 / p],
            scales(history),
            drift,
            np.zeros((VECTOR_COUNT - PREVIOUS, p)),
            np.eye(p) / 2,
            np.eye(p) * FIRST_UNCERTAINTY,
            np.zeros((2, p, p)),
        )
        return Start("mexps", row, np.count_nonzero(drift) / p)
