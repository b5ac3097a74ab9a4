"""The Kalman (1960) filter, on a level, slope and season that wander, or on matrices of your own.

>>> from trigg.models import Forecaster
>>> Forecaster("kalman", [10, 14, 12, 8, 14, 18, 16, 12, 18, 22, 20, 16], season=4).forecast(4).round().tolist()
[22.0, 26.0, 24.0, 20.0]
>>> level = {"transition": [[1]], "observation": [1], "state_noise": [[1]], "observation_noise": 2}
>>> Forecaster({"name": "kalman", **level}, [10, 15]).forecast(1).round(2).tolist()
[13.0]
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.fitting.optimiser import LeastSquares
from trigg.models.fitting.seasons import find_seasons
from trigg.models.model import Fit, Model, Seasons
from trigg.models.recursion import FORECAST
from trigg.models.recursions import linear_system as system
from trigg.models.recursions.linear_system import (
    MAX_STATES,
    OFFSET,
    VARIANCE,
    Block,
    filtered,
    layout,
    step_system,
    system_row,
)
from trigg.models.statistics.correlation import present
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.rows import copy

Vector = Annotated[tuple[float, ...], Meta(min_length=1, max_length=MAX_STATES)]
Matrix = Annotated[tuple[Vector, ...], Meta(min_length=1, max_length=MAX_STATES)]

# What is fitted: the spread of each part's noise over that of the observation, and the damping. (start, low, high)
LEVEL, SLOPE, SEASON, DAMPING = range(4)
# The upper limits are a floor under the observation variance: a filter suffers most when that is too small (Mehra).
RANGES = (0.5, 1e-3, 10.0), (0.02, 1e-5, 10.0), (0.1, 1e-4, 10.0), (0.95, 0.8, 0.98)
USUAL_LEVEL_NOISE = 0.1  # over that of the observation, until it can be fitted
MOST_DUMMIES = 24  # a step costs the square of the states, so a longer season is made of waves
USUAL_HARMONICS = 6  # more follow a sharper pattern, at two states each
LIKELIHOOD_SPAN = 600  # the latest periods, or three seasons if that is more, from which the variances are estimated
SLOPE_TO_LEVEL, SLOPE_TO_SLOPE = 5, 8  # where these are among the entries of T


@kernel
def _set_parameters(parameters: Floats, row: Floats) -> None:
    """Fill in a row whose entries of Q say, as 1 + an index, which parameter they take."""
    where = layout(row)
    links, noises = row[where.links : where.noises], row[where.noises :]
    for at in range(2, len(noises), 3):
        part = int(noises[at]) - 1
        noises[at] = parameters[part] ** 2
        if part == SLOPE:
            links[SLOPE_TO_LEVEL] = links[SLOPE_TO_SLOPE] = parameters[DAMPING]


@kernel
def _likelihood(parameters: Floats, work: Floats, history: Floats, residuals: Floats) -> None:
    """`work` is a starting row and room for its copy. Only the last len(residuals) errors count."""
    row = work[len(work) // 2 :]
    copy(work, row)
    _set_parameters(parameters, row)
    at, logs = len(residuals), 0.0
    for value in history:
        at -= not math.isnan(value)
    for value in history:
        if not math.isnan(value):
            if at >= 0:
                residuals[at] = (value - row[FORECAST]) / math.sqrt(row[VARIANCE])
                logs += math.log(row[VARIANCE])
            at += 1
        step_system(row, value)
    typical = math.exp(logs / len(residuals) / 2)
    for i in range(len(residuals)):
        residuals[i] *= typical


_LIKELIHOOD = LeastSquares(_likelihood)


class Kalman(Model, frozen=True):
    """A structural model with variances by maximum likelihood or, if `transition` is given, exactly the one given.

    `slope` is by AIC if left out, and fades if `damped`. A season of up to 24 periods has an effect for each period;
    longer or several seasons, or any when `harmonics` is given, have that many sine waves each (6).

    With matrices, y = `observation`·a + noise of variance `observation_noise`, and a ← `transition`·a + noise of
    covariance `state_noise`. `state` and `covariance` are as predicted for the first period, and unknown if left out.
    """

    slope: bool | None = None
    damped: bool = False
    harmonics: Annotated[int, Meta(ge=1, le=MAX_STATES // 2)] | None = None
    transition: Matrix | None = None
    observation: Vector | None = None
    state_noise: Matrix | None = None
    observation_noise: Annotated[float, Meta(gt=0, le=1e200)] | None = None
    state: Vector | None = None
    covariance: Matrix | None = None

    def __post_init__(self) -> None:
        needed = ("transition", "observation", "state_noise", "observation_noise")
        if all(getattr(self, key) is None for key in (*needed, "state", "covariance")):
            return
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"a model given by its matrices also needs {', '.join(missing)}")
        if self.slope is not None or self.damped or self.harmonics:
            raise ValueError("slope, damped and harmonics do not apply to a model given by its matrices")
        if self.covariance and not self.state:
            raise ValueError("covariance is that of the first state, so it needs state")
        for key in ("observation", "state", "transition", "state_noise", "covariance"):
            _check(key, getattr(self, key), len(self.transition or ()))

    def start(self) -> Floats:
        if self.transition is None or self.observation_noise is None:
            return system_row(system.polynomial(1), np.array([[USUAL_LEVEL_NOISE]]))
        given = Block(np.array(self.transition, dtype=float), np.array(self.observation, dtype=float))
        state, covariance = (np.array(each, dtype=float) if each else None for each in (self.state, self.covariance))
        return system_row(given, np.array(self.state_noise, dtype=float), self.observation_noise, state, covariance)

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        if self.transition or present(history) < 6:
            return filtered("kalman", self.start(), history, 0)
        lengths = find_seasons(history, seasons)
        recent = history[np.flatnonzero(~np.isnan(history))[-max([LIKELIHOOD_SPAN, *(3 * s for s in lengths)]) :][0] :]
        blocks = self._seasonal(lengths, min(MAX_STATES, present(recent) - 4) - 2)
        # Every candidate is judged on the same errors: those after the largest has learned its state.
        count = present(recent) - 2 - sum(len(block.observation) for block in blocks)
        slopes = [self.slope] if self.slope is not None else [True] if self.damped else [False, True]
        _, row, estimated = min((self._estimate(slope, blocks, recent, count) for slope in slopes), key=lambda c: c[0])
        return filtered("kalman", row, history, estimated)

    def _seasonal(self, lengths: tuple[int, ...], room: int) -> list[Block]:
        if len(lengths) == 1 and lengths[0] <= min(MOST_DUMMIES, room + 1) and not self.harmonics:
            return [system.dummies(lengths[0])]
        return system.harmonics(lengths, self.harmonics or USUAL_HARMONICS, room)

    def _estimate(self, slope: bool, blocks: list[Block], history: Floats, count: int) -> tuple[float, Floats, int]:
        """The AIC of one structure, its starting row, and how many parameters it has."""
        whole = system.joined([system.polynomial(1 + slope), *blocks])
        parts = [LEVEL] + [SLOPE] * slope + [SEASON] * (len(whole.observation) - 1 - slope)
        # A state that only holds another's last value, as all but the newest dummy do, takes no noise.
        copies = (np.diagonal(whole.transition) == 0) & (np.count_nonzero(whole.transition, axis=1) == 1)
        marks = np.where(copies, 0.0, 1.0 + np.array(parts))
        row = system_row(whole, np.diag(marks))
        row[OFFSET] = history[0]
        free = [True, slope, bool(blocks), slope and self.damped]
        ranges = [bounds if is_free else (1.0, 1.0, 1.0) for bounds, is_free in zip(RANGES, free, strict=True)]
        # With a slope the likelihood often has two peaks: it is the level that wanders, or it is the slope.
        starts = [ranges, [ranges[LEVEL], (1.0, *RANGES[SLOPE][1:]), *ranges[SEASON:]]] if slope else [ranges]
        found = [_LIKELIHOOD.solve(start, np.concatenate((row, row)), history, count) for start in starts]
        parameters, squares = min(found, key=lambda each: each[1])
        _set_parameters(parameters, row)
        # The slope's starting value is paid for too, as the model without one has had an extra value to learn from.
        return count * math.log(squares + 1e-300) + 2 * (sum(free) + slope), row, sum(free)


def _check(key: str, given: Vector | Matrix | None, size: int) -> None:
    if given is None:
        return
    if key in ("observation", "state"):
        if len(given) != size:
            raise ValueError(f"{key} must have {size} numbers, one for each row of transition, not {len(given)}")
    elif len(given) != size or any(np.shape(line) != (size,) for line in given):
        raise ValueError(f"{key} must be square, with {size} rows of {size} numbers")
    numbers = np.array(given, dtype=float)
    if not (np.abs(numbers) <= 1e200).all():
        raise ValueError(f"{key} must hold finite numbers")
    if key == "observation" and not numbers.any():
        raise ValueError("observation is all zeros, so no value would say anything about the state")
    if key in ("state_noise", "covariance"):
        slack = 1e-9 * np.abs(numbers).max()
        if np.abs(numbers - numbers.T).max() > slack or np.linalg.eigvalsh(numbers)[0] < -slack:
            raise ValueError(f"{key} is a covariance, so it must be symmetric with no negative eigenvalue")
