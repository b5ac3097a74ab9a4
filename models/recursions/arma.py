"""The recursion of any linear model with past values and past errors, on an optional Box-Cox scale.

    z[t] = constant + Σ ar[j]·z[t−1−j] + e[t] + Σ ma[j]·e[t−1−j],    z = transform(y) − mean

Differences and seasons are multiplied into the two polynomials. State i holds what the past has already contributed
to z[t+i], so a step is one pass over the coefficients.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from trigg.models.recursion import CODE, FORECAST, HEADER, Recursion
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

MEAN, CONSTANT, POWER, FLOOR, VARIANCE, TERMS = range(HEADER, HEADER + 6)
# From TERMS on, three runs of one length: the AR coefficients, the MA coefficients and the states.

_LARGEST = 100.0  # logarithm of a forecast over the floor, so that it stays finite


@kernel
def box_cox(value: float, power: float, floor: float) -> float:
    """((y/floor)^λ − 1)/λ, continued below the floor by its tangent so that zero and less are ordinary values."""
    if power == 1:
        return value
    ratio = value / floor
    if not ratio > 1:
        return ratio - 1
    if power == 0.5:
        return 2 * (math.sqrt(ratio) - 1)
    return math.expm1(power * math.log(ratio)) / power if power else math.log(ratio)


@kernel
def un_box_cox(value: float, power: float, floor: float) -> float:
    """The inverse of `box_cox`."""
    if power == 1:
        return value
    if not value > 0:
        return floor * (1 + value)
    if power == 0.5:
        return floor * (1 + value / 2) * (1 + value / 2)
    logarithm = math.log1p(power * value) / power if power else value
    return floor * math.exp(logarithm if logarithm < _LARGEST else _LARGEST)


@kernel
def _raised(z: float, power: float, variance: float) -> float:
    """Where on the Box-Cox scale the mean lies, given the median and the variance there. Minus that undoes it.

    (1 + λz)² gains λ(1 − λ)σ², which is exact for logarithms and square roots, and right to second order between.
    """
    if power == 0 or power == 1:
        return z + (1 - power) * variance / 2
    gain = power * (1 - power) * variance
    at_floor = (math.sqrt(1 + abs(gain)) - 1) / power
    if z < (at_floor if gain < 0 else 0):
        return z + math.copysign(at_floor, gain)
    return (math.sqrt((1 + power * z) ** 2 + gain) - 1) / power


@kernel
def expected(row: Floats, z: float, spread: float) -> float:
    """The mean of a value whose forecast on the row's own scale is `z`, with `spread` times the one-step variance."""
    if row[POWER] == 1:
        return float(z + row[MEAN])
    return un_box_cox(_raised(z + row[MEAN], row[POWER], spread * row[VARIANCE]), row[POWER], row[FLOOR])


@kernel
def _step(row: Floats, value: float) -> None:
    order = (len(row) - TERMS) // 3
    ar, ma, state = row[TERMS:], row[TERMS + order :], row[TERMS + 2 * order :]
    z = state[0] if math.isnan(value) else box_cox(value, row[POWER], row[FLOOR]) - row[MEAN]
    error = z - state[0]
    for i in range(order - 1):
        state[i] = state[i + 1] + ar[i] * z + ma[i] * error
    state[order - 1] = ar[order - 1] * z + ma[order - 1] * error
    state[0] += row[CONSTANT]
    row[FORECAST] = expected(row, state[0], 1.0)


@kernel
def _project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    order = (len(row) - TERMS) // 3
    ar, ma, state = row[TERMS:], row[TERMS + order :], row[TERMS + 2 * order :]
    for lead in range(len(forecasts)):
        z = (state[lead] if lead < order else 0.0) + (row[CONSTANT] if lead else 0.0)
        psi = 1.0 if lead == 0 else ma[lead - 1] if lead <= order else 0.0
        for j in range(lead if lead < order else order):
            z += ar[j] * forecasts[lead - 1 - j]
            psi += ar[j] * responses[lead - 1 - j]
        forecasts[lead], responses[lead] = z, psi
    spread, floor = 0.0, row[FLOOR]
    for lead in range(len(forecasts)):
        spread += responses[lead] ** 2
        forecasts[lead] = expected(row, forecasts[lead], spread)
        if row[POWER] != 1:
            # The slope of the inverse transform is proportional to y^(1−λ).
            later = forecasts[lead] if forecasts[lead] > floor else floor
            responses[lead] *= (later / (forecasts[0] if forecasts[0] > floor else floor)) ** (1 - row[POWER])


@kernel
def _shift(row: Floats, amount: float) -> None:
    before = _raised(box_cox(row[FORECAST], row[POWER], row[FLOOR]), row[POWER], -row[VARIANCE])
    row[FORECAST] += amount
    row[MEAN] += _raised(box_cox(row[FORECAST], row[POWER], row[FLOOR]), row[POWER], -row[VARIANCE]) - before


def _describe(row: Floats) -> str:
    sources = []
    for what, terms in zip(("value", "forecast error"), row[TERMS:].reshape(3, -1).tolist(), strict=False):
        while terms and not terms[-1]:
            terms.pop()
        if terms:
            sources.append(f"the last {what}" if len(terms) == 1 else f"the last {len(terms)} {what}s")
    if not sources:
        return f"a steady level of {row[FORECAST]:.4g}"
    scale = "" if row[POWER] == 1 else ", with swings that grow with the level"
    return f"a weighted sum of {' and '.join(sources)}{scale}"


ARMA = Recursion(21, _step, _project, _shift, _describe)


def arma_row(ar: ArrayLike, ma: ArrayLike = (), mean: float = 0.0, constant: float = 0.0) -> Floats:
    """A row whose past values all stood at `mean`, with no errors. For a differenced model, give the first value."""
    ar, ma = np.asarray(ar, dtype=np.float64), np.asarray(ma, dtype=np.float64)
    order = max(len(ar), len(ma), 1)
    row = np.zeros(TERMS + 3 * order)
    row[CODE], row[FORECAST], row[MEAN], row[CONSTANT] = ARMA.code, mean + constant, mean, constant
    row[POWER], row[FLOOR], row[TERMS + 2 * order] = 1, 1, constant
    row[TERMS : TERMS + len(ar)], row[TERMS + order : TERMS + order + len(ma)] = ar, ma
    return row


@kernel
def resume(row: Floats, ahead: Floats, unit: float) -> None:
    """Set the states so that the next forecasts of z are `ahead`, in that unit. It has at least one for each state."""
    order = (len(row) - TERMS) // 3
    ar, state = row[TERMS:], row[TERMS + 2 * order :]
    for lead in range(order):
        state[lead] = ahead[lead] * unit - (row[CONSTANT] if lead else 0.0)
        for j in range(lead):
            state[lead] -= ar[j] * ahead[lead - 1 - j] * unit
    row[FORECAST] = expected(row, state[0], 1.0)
