"""The recursion behind var, cdls and statespace: a Kalman filter in its steady state.

Each member is differenced or not, centred and scaled, which gives z. Then ẑ = C·x and x ← A·x + K·(z − ẑ). Every
vector ARMA process can be written so.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trigg.models.joint.mexps import Mexps
from trigg.models.joint.recursion import FORECASTS, MEMBERS, Recursion, body, new_row
from trigg.models.joint.scaling import changes, drifts, means, scales
from trigg.models.joint.seasonal import Adjusted, Start
from trigg.models.statistics.whitening import lagged
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

# The body is the state's size n, six vectors over the members, x and room for the next x, then C, A and K.
SIZE, VECTORS = 0, 1
DIFFERENCED, CENTRE, SCALE, BASE, EVIDENCE, ERROR, VECTOR_COUNT = range(7)
LEVEL_MEMORY = 300.0  # periods that the mean of a member that is not differenced remembers
MAX_STATE = 100  # a step costs the square of this
MAX_ORDER = 12  # lags: more reach further back, but each has a matrix to estimate
SHORTEST = 12  # periods, under which a simpler method stands in
RIDGE = 1e-6  # added to covariances of scaled members, so that constant and collinear ones can be solved for
UNIT_ROOT_LIMIT = -3.43  # Dickey and Fuller's 1% point, with a constant


@kernel
def _step(row: Floats, values: Floats) -> None:
    p, own = len(values), body(row)
    n = int(own[SIZE])
    differenced, centre, scale = VECTORS + DIFFERENCED * p, VECTORS + CENTRE * p, VECTORS + SCALE * p
    base, error, state = VECTORS + BASE * p, VECTORS + ERROR * p, VECTORS + VECTOR_COUNT * p
    following, reading = state + n, state + 2 * n
    transition = reading + p * n
    gain = transition + n * n
    for i in range(p):
        own[error + i] = (values[i] - row[FORECASTS + i]) / own[scale + i]
        if math.isnan(own[error + i]):
            own[error + i] = 0.0
        if own[differenced + i]:
            own[base + i] = row[FORECASTS + i] if math.isnan(values[i]) else values[i]
        elif not math.isnan(values[i]):
            evidence = VECTORS + EVIDENCE * p + i
            own[evidence] = min(own[evidence] + 1, LEVEL_MEMORY)
            own[base + i] += own[scale + i] * own[error + i] / own[evidence]
    for k in range(n):
        total = 0.0
        for j in range(n):
            total += own[transition + k * n + j] * own[state + j]
        for i in range(p):
            total += own[gain + k * p + i] * own[error + i]
        own[following + k] = total
    for k in range(n):
        own[state + k] = own[following + k]
    for i in range(p):
        total = 0.0
        for k in range(n):
            total += own[reading + i * n + k] * own[state + k]
        row[FORECASTS + i] = own[base + i] + own[centre + i] + own[scale + i] * total


@kernel
def _shift(row: Floats, amounts: Floats) -> None:
    p = len(amounts)
    for i in range(p):
        row[FORECASTS + i] += amounts[i]
        body(row)[VECTORS + BASE * p + i] += amounts[i]
        if amounts[i]:  # the new level is a first guess, for the next values to refine
            body(row)[VECTORS + EVIDENCE * p + i] = 0.0


def _describe(row: Floats) -> str:
    own, p = body(row), int(row[MEMBERS])
    differenced = int(own[VECTORS + DIFFERENCED * p :][:p].sum())
    kind = "changes" if differenced == p else "changes and levels" if differenced else "levels"
    if not own[SIZE]:
        return f"{kind} that the group's past does not help to forecast"
    return f"{kind} forecast from {own[SIZE]:.0f} numbers that sum up the group's past"


LINEAR = Recursion(42, _step, _shift, _describe)


@dataclass(frozen=True)
class System:
    """The matrices C, A and K, and how many coefficients were estimated for each member."""

    reading: Floats
    transition: Floats
    gain: Floats
    estimated: float

    def is_stable(self) -> bool:
        """Whether forecasts settle down, and the filter forgets its start."""
        matrices = self.transition, self.transition - self.gain @ self.reading
        return all(np.isfinite(m).all() and np.abs(np.linalg.eigvals(m)).max(initial=0) < 1 for m in matrices)


def autoregressive(coefficients: Floats) -> System:
    """The system for z[t] = Σ Φₖ·z[t−k] + e, given the matrices Φ₁, Φ₂, …. Its state is the last values of z."""
    order, p, _ = coefficients.shape
    reading = coefficients.transpose(1, 0, 2).reshape(p, order * p)
    transition = np.vstack([reading, np.eye(order * p)])[: order * p]
    return System(reading, transition, np.eye(order * p, p), order * p)


def autocovariances(z: Floats, lags: int) -> Floats:
    """Cₖ = cov(z[t+k], z[t]) for k = 0…lags, of centred columns, with the ridge added to C₀."""
    found = np.array([z[k:].T @ z[: max(len(z) - k, 0)] for k in range(lags + 1)]) / len(z)
    found[0] += RIDGE * np.eye(z.shape[1])
    return found


def highest_order(z: Floats) -> int:
    """The most lags that a history can support: four periods for each coefficient of an equation."""
    return min(MAX_ORDER, MAX_STATE // z.shape[1], len(z) // (4 * z.shape[1]))


def wanders(values: Floats) -> bool:
    """Whether a series needs differencing: true unless the augmented Dickey-Fuller test clearly rejects a unit root."""
    size = scales(values[:, None])[0]
    level = (values - means(values)) / size
    steps = changes(level)
    lags = range(1, int(len(values) ** (1 / 3)))
    columns = np.column_stack([lagged(level, [1]), lagged(steps, lags), np.ones(len(values))])
    complete = np.isfinite(steps) & np.isfinite(columns).all(axis=1)
    degrees = complete.sum() - columns.shape[1]
    if degrees < 5 or np.ptp(level[complete]) < 1e-6:
        return True
    columns, steps = columns[complete], steps[complete]
    unit = np.eye(columns.shape[1])
    solved = np.linalg.solve(columns.T @ columns + RIDGE * unit, np.column_stack([columns.T @ steps, unit[0]]))
    variance = np.sum((steps - columns @ solved[:, 0]) ** 2) / degrees
    return bool(solved[0, 0] >= UNIT_ROOT_LIMIT * math.sqrt(variance * solved[0, 1]))


class Linear(Adjusted, frozen=True):
    """`difference` is 1 to model changes, 0 to model levels, or "auto" to test each member."""

    difference: Literal["auto"] | Literal[0, 1] = "auto"

    def identify(self, z: Floats) -> tuple[str, System]:
        """The name of what was fitted and its system, for stationary, centred and scaled columns."""
        raise NotImplementedError

    def start(self, history: Floats) -> Start:
        if len(history) < max(SHORTEST, 4 * history.shape[1]):
            return Mexps().start(history)
        differenced = np.array([wanders(y) if self.difference == "auto" else self.difference for y in history.T], bool)
        differenced |= np.isnan(history).all(axis=0)
        stationary = np.where(differenced, changes(history), history)
        centre = np.where(differenced, drifts(history), means(history))
        scale = np.sqrt(means((stationary - centre) ** 2))
        scale = np.where(scale > 1e-9 * scales(history), scale, scales(history))
        name, system = self.identify(np.nan_to_num((stationary - centre) / scale))
        base, n = np.where(differenced, np.nan, 0.0), len(system.transition)
        vectors = differenced, centre, scale, base, np.full(len(base), len(history)), np.zeros(len(base) + 2 * n)
        row = new_row(LINEAR, base + centre, [n], *vectors, system.reading, system.transition, system.gain)
        return Start(name, row, system.estimated + 1)
