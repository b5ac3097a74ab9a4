"""The Kalman filter for y = Z·a + noise, a ← T·a + noise, and the blocks that such systems are built from.

After the slots named below, a row holds Z, the predicted state a, P·Zᵀ, the covariance P of that state, room to work
in, and the entries of T and of the state noise Q that are not zero, each as (row, column, value). T is nearly always
sparse, so a step costs n², not n³.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from trigg.models import recursion
from trigg.models.model import Fit
from trigg.models.recursion import CODE, FORECAST, HEADER, Recursion
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.rows import dot

SIZE, LINKS, NOISE, DISCOUNT, OFFSET, VARIANCE, ARRAYS = range(HEADER, HEADER + 7)
# LINKS counts the entries of T. NOISE is the observation variance H, and VARIANCE is F, that of the next error.
# A DISCOUNT below 1 makes old values fade, as in discounted least squares. OFFSET is added to Z·a.

MAX_STATES = 64  # a row's size and a step's cost grow with the square of this
DIFFUSE = 1e9  # the variance of an unknown state, in multiples of the noise
STAND_IN = 1e4  # and that of a missing value, under discounting
UNSETTLED = 20  # a forecast with so many times the least variance was made while the state was still unknown


@dataclass(frozen=True)
class Block:
    """A part of the state: how it moves from one period to the next, and how it shows in the value."""

    transition: Floats
    observation: Floats


def polynomial(order: int) -> Block:
    """A level and its first `order` − 1 derivatives."""
    terms = sum(np.eye(order, k=k) / math.factorial(k) for k in range(order))
    return Block(np.asarray(terms), np.eye(order)[0])


def dummies(length: int) -> Block:
    """A free effect for each period of a season, summing to zero."""
    transition = np.eye(length - 1, k=-1)
    transition[0] = -1
    return Block(transition, np.eye(length - 1)[0])


def harmonics(lengths: Iterable[int], count: int, room: int) -> list[Block]:
    """The first `count` sine waves of each season, or as many of the slowest as fit in `room` states."""
    waves = (Fraction(k, length) for k in range(1, count + 1) for length in lengths if 2 * k <= length)
    blocks = []
    for wave in list(dict.fromkeys(waves))[: room // 2]:
        cos, sin = math.cos(math.tau * wave), math.sin(math.tau * wave)
        size = 1 if 2 * wave == 1 else 2  # the fastest wave only alternates
        blocks.append(Block(np.array([[cos, sin], [-sin, cos]])[:size, :size], np.eye(size)[0]))
    return blocks


def joined(blocks: list[Block]) -> Block:
    """The system whose value is the sum of the blocks' values."""
    observation = np.concatenate([block.observation for block in blocks])
    transition, at = np.zeros((len(observation), len(observation))), 0
    for block in blocks:
        span = slice(at, at + len(block.observation))
        transition[span, span], at = block.transition, span.stop
    return Block(transition, observation)


class Layout(NamedTuple):
    """Where each array starts in a row. It ends where the next one starts."""

    observation: int
    state: int
    spread: int
    covariance: int
    work: int  # all zero between calls
    links: int
    noises: int


@kernel
def layout(row: Floats) -> Layout:
    """Where the arrays are in this row."""
    n = int(row[SIZE])
    work = ARRAYS + 3 * n + n * n
    links = work + n * n + n
    return Layout(ARRAYS, ARRAYS + n, ARRAYS + 2 * n, ARRAYS + 3 * n, work, links, links + 3 * int(row[LINKS]))


@kernel
def _transit(links: Floats, state: Floats, work: Floats) -> None:
    """a ← T·a"""
    for at in range(0, len(links), 3):
        work[int(links[at])] += links[at + 2] * state[int(links[at + 1])]
    for i in range(len(state)):
        state[i], work[i] = work[i], 0.0


@kernel
def _transit_covariance(row: Floats) -> None:
    """P ← T·P·Tᵀ + Q"""
    n, where = int(row[SIZE]), layout(row)
    covariance, work = row[where.covariance :], row[where.work :]
    links, noises = row[where.links : where.noises], row[where.noises :]
    for _ in range(2):  # (T·(T·P)ᵀ)ᵀ
        for at in range(0, len(links), 3):
            into, source, value = int(links[at]) * n, int(links[at + 1]) * n, links[at + 2]
            for j in range(n):
                work[into + j] += value * covariance[source + j]
        for i in range(n):
            for j in range(n):
                covariance[j * n + i], work[i * n + j] = work[i * n + j], 0.0
    for at in range(0, len(noises), 3):
        covariance[int(noises[at]) * n + int(noises[at + 1])] += noises[at + 2]


@kernel
def _expect(row: Floats) -> None:
    """F = Z·P·Zᵀ + H"""
    n, where = int(row[SIZE]), layout(row)
    observation, spread, covariance = (
        row[where.observation :],
        row[where.spread : where.covariance],
        row[where.covariance :],
    )
    for i in range(n):
        spread[i] = dot(observation, covariance[i * n : (i + 1) * n])
    row[VARIANCE] = max(dot(observation, spread), 0.0) + row[NOISE]


@kernel
def _correct(state: Floats, spread: Floats, scaled_error: float) -> None:
    """a ← a + K·e, with K = P·Zᵀ/F"""
    for i in range(len(state)):
        state[i] += spread[i] * scaled_error


@kernel
def _narrow(covariance: Floats, spread: Floats, variance: float, discount: float) -> None:
    """P ← (P − K·Z·P)/β. One triangle is mirrored, and a variance stops at zero: rounding would undo both."""
    n = len(spread)
    for i in range(n):
        gain = spread[i] / variance
        for j in range(i + 1):
            entry = (covariance[i * n + j] - gain * spread[j]) / discount
            covariance[i * n + j] = covariance[j * n + i] = entry if j < i else max(entry, 0.0)


@kernel
def step_system(row: Floats, value: float) -> None:
    """One period. Fitting calls it directly, to spare the dispatch table."""
    where = layout(row)
    observation, state, spread = (
        row[where.observation :],
        row[where.state : where.spread],
        row[where.spread : where.covariance],
    )
    covariance = row[where.covariance :]
    if math.isnan(row[FORECAST]):
        if math.isnan(value):
            return
        # The first value of a diffuse start is taken whole, not just all but a billionth of it.
        _correct(state, spread, (value - row[OFFSET]) / dot(observation, spread))
        _narrow(covariance, spread, row[VARIANCE], row[DISCOUNT])
    elif not math.isnan(value):
        _correct(state, spread, (value - row[FORECAST]) / row[VARIANCE])
        _narrow(covariance, spread, row[VARIANCE], row[DISCOUNT])
    elif row[DISCOUNT] < 1:
        # Discounting would blow up the variance of what is never seen, such as the day a shop is shut. So the
        # forecast stands in for a missing value, with next to no weight.
        _narrow(covariance, spread, row[VARIANCE] + STAND_IN * row[NOISE], 1.0)
    _transit(row[where.links : where.noises], state, row[where.work :])
    _transit_covariance(row)
    _expect(row)
    row[FORECAST] = row[OFFSET] + dot(observation, state)


@kernel
def _extend(row: Floats, state: Floats, seen: Floats) -> None:
    """seen[j] = Z·Tʲ·state"""
    n, where = int(row[SIZE]), layout(row)
    observation, work, links = row[where.observation :], row[where.work :], row[where.links : where.noises]
    moving = work[n : 2 * n]
    for i in range(n):
        moving[i] = state[i]
    for lead in range(len(seen)):
        seen[lead] = dot(observation, moving)
        _transit(links, moving, work)
    for i in range(n):
        moving[i] = 0.0


@kernel
def _project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    where = layout(row)
    _extend(row, row[where.state : where.spread], forecasts)
    _extend(row, row[where.spread : where.covariance], responses)
    for lead in range(len(forecasts)):
        forecasts[lead] = math.nan if math.isnan(row[FORECAST]) else forecasts[lead] + row[OFFSET]
        responses[lead] = responses[lead] / row[VARIANCE] if lead else 1.0  # ψⱼ = Z·Tʲ·K


@kernel
def _shift(row: Floats, amount: float) -> None:
    if not math.isnan(row[FORECAST]):
        row[OFFSET] += amount
        row[FORECAST] += amount


def _describe(row: Floats) -> str:
    states = "one state" if row[SIZE] == 1 else f"{row[SIZE]:.0f} states"
    if row[DISCOUNT] < 1:
        return f"a curve of {states}, fitted with each older value counting {row[DISCOUNT]:.0%} as much as the next"
    return f"a Kalman filter of {states} that takes up {1 - row[NOISE] / row[VARIANCE]:.0%} of each error"


LINEAR_SYSTEM = Recursion(4, step_system, _project, _shift, _describe)


def _entries(matrix: Floats) -> Floats:
    return np.column_stack([np.argwhere(matrix), matrix[matrix != 0]]).ravel()


def system_row(
    system: Block,
    state_noise: Floats,
    noise: float = 1.0,
    state: Floats | None = None,
    covariance: Floats | None = None,
) -> Floats:
    """A row before its first period. `state` and `covariance` are as predicted for it; left out, they are unknown."""
    n, links = len(system.observation), _entries(system.transition)
    if covariance is None:
        covariance = DIFFUSE * max(noise, state_noise.max()) * np.eye(n)
    work = np.zeros(n * n + n)
    row = np.concatenate([np.zeros(ARRAYS + 3 * n), covariance.ravel(), work, links, _entries(state_noise)])
    row[[CODE, SIZE, LINKS, NOISE, DISCOUNT]] = LINEAR_SYSTEM.code, n, len(links) // 3, noise, 1.0
    row[ARRAYS : ARRAYS + 2 * n] = np.append(system.observation, np.zeros(n) if state is None else state)
    row[FORECAST] = np.nan if state is None else system.observation @ state
    _expect(row)
    return row


@kernel
def run_system(row: Floats, values: Floats, forecasts: Floats, variances: Floats) -> None:
    """Step through `values`, noting the forecast made before each and its variance."""
    for t in range(len(values)):
        forecasts[t], variances[t] = row[FORECAST], row[VARIANCE]
        step_system(row, values[t])


def filtered(name: str, row: Floats, history: Floats, estimated: float) -> Fit:
    """The Fit that comes of running a row through a history, without the forecasts made before the state was known."""
    recursion.load(row)
    forecasts, variances = np.empty(len(history)), np.empty(len(history))
    run_system(row, history, forecasts, variances)
    forecasts[variances > UNSETTLED * min(variances.min(), row[VARIANCE])] = np.nan
    return Fit(name, row, forecasts, estimated)
