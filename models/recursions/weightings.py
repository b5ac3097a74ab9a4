"""The weightings of a blend that need more than a discounted sum: windows, smoothing and covariances."""

import math

import numpy as np

from trigg.models.recursion import CODE, Recursion
from trigg.models.recursions.blend import (
    COUNT,
    DISCOUNT,
    MEMBERS,
    TINY,
    WEIGHT,
    all_forecast,
    describe_members,
    following,
    member_error,
    members,
    project_members,
    shift_members,
    step_members,
)
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

# The ledger follows the members: these slots, the weights, the matrix of products of errors, and the window's errors.
CORRELATED, INERTIA, POWER, WINDOW, NEWEST, WEIGHTS = range(6)

_SWEEPS = 50  # bounds the cost of a step; weights that have not settled go on from there at the next


@kernel
def _least_variance(products: Floats, weights: Floats) -> None:
    """Minimise wᵀΣw over weights in [0, 1] that sum to 1, by moving weight between pairs.

    Where no bound is met this is Σ⁻¹1 / 1ᵀΣ⁻¹1. Unlike that formula it survives members whose errors are alike.
    """
    count = len(weights)
    for _ in range(_SWEEPS):
        moved = 0.0
        for i in range(count):
            for j in range(i):
                own = products[i * count + i] + products[j * count + j]
                curvature, slope = own - 2 * products[i * count + j], 0.0
                for k in range(count):
                    slope += (products[i * count + k] - products[j * count + k]) * weights[k]
                if curvature > 1e-12 * own:  # or else the two differ only by rounding
                    move = min(max(-slope / curvature, -weights[i]), weights[j])
                    weights[i], weights[j], moved = weights[i] + move, weights[j] - move, moved + abs(move)
        if moved < 1e-9:
            return


@kernel
def _inverse(products: Floats, weights: Floats, inertia: float, power: float) -> None:
    """w ← κw + (1 − κ)·(1/S)/Σ(1/S), with S each member's own sum of squares to the given power."""
    count, total = len(weights), 0.0
    for i in range(count):
        total += (products[i * count + i] + TINY) ** -power
    for i in range(count):
        weights[i] += (1 - inertia) * ((products[i * count + i] + TINY) ** -power / total - weights[i])


@kernel
def learn(row: Floats, value: float) -> None:
    """Enter the members' errors in the ledger, and set their weights from it."""
    if math.isnan(value) or not all_forecast(row):
        return
    count, at = int(row[COUNT]), MEMBERS
    for _ in range(count):
        at = following(row, at)
    ledger = row[at:]
    weights, products = ledger[WEIGHTS : WEIGHTS + count], ledger[WEIGHTS + count :]
    errors, window = products[count * count :], int(ledger[WINDOW])
    newest = ledger[NEWEST] = (int(ledger[NEWEST]) + 1) % window
    at = MEMBERS
    for i in range(count):
        errors[newest * count + i] = member_error(row, at, value)
        at = following(row, at)
    for i in range(count):
        for j in range(count):
            total = row[DISCOUNT] * products[i * count + j]
            for t in range(window if ledger[CORRELATED] or i == j else 0):
                total += errors[t * count + i] * errors[t * count + j]
            products[i * count + j] = total
    if ledger[CORRELATED]:
        _least_variance(products, weights)
    else:
        _inverse(products, weights, ledger[INERTIA], ledger[POWER])
    at = MEMBERS
    for i in range(count):
        row[at + WEIGHT] = weights[i]
        at = following(row, at)


@kernel
def _step(row: Floats, value: float) -> None:
    learn(row, value)
    step_members(row, value)


WEIGHED = Recursion(24, _step, project_members, shift_members, describe_members, members)


def with_ledger(row: Floats, window: int, correlated: bool = False, inertia: float = 0, power: float = 1) -> Floats:
    """A blend that sums products of errors over a window, and adds to that its discount times the last such sum."""
    count = int(row[COUNT])
    ledger = np.zeros(WEIGHTS + count * (1 + count + window))
    ledger[[CORRELATED, INERTIA, POWER, WINDOW]] = correlated, inertia, power, window
    ledger[WEIGHTS : WEIGHTS + count] = 1 / count
    row = np.concatenate((row, ledger))
    row[CODE] = WEIGHED.code
    return row
