"""What changed, since when and by how much: the explanation that best fits the errors around a signal.

A forecast absorbs part of a change, so each kind of change leaves its own mark in the one-step errors: its shape,
filtered by the inverse of the model's responses (Tsay, 1988). Matching those marks is the same as judging each
candidate against the forecast from before its onset. Costs are −2·log likelihood, plus a price for each explanation.
"""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np

from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

Kind = Literal["outlier", "level_shift", "drift", "variance", "pattern"]
KINDS: tuple[Kind, ...] = get_args(Kind)
OUTLIER, LEVEL_SHIFT, DRIFT, VARIANCE, PATTERN = range(len(KINDS))
_PRICES = np.array([0.0, 1.5, 2.5, 3.0, 9.0])
_PRICE_OF_ENDING = 8.0  # for a shift that has already gone back
_PRICE_OF_NOISE = 9.0  # for a change of mean that also needs a wider spread to fit
_PRICE_OF_ANOTHER = 6.0  # for the second value of an outlier
_LONGEST_OUTLIER = 2

# The room to work in has a row for the best explanation of each kind, and then one for the mark of each shape.
COST, ONSET, END, SIZE, PENDING, WEIGHT, SUPPORT = range(7)
_PULSE, _STEP, _RAMP, ROWS = range(len(KINDS), len(KINDS) + 4)


class Finding(NamedTuple):
    """One explanation. Positions count periods in the errors given, and sizes are in their units."""

    kind: int
    onset: int
    end: int
    """One past the last period affected."""
    size: float
    """For drift, the change each period; for variance, the ratio of spreads; for a pattern, the autocorrelation."""
    pending: float
    """How far to move the level, at the period of the signal, to be rid of a shift."""
    weight: float
    """How many periods' worth of evidence `pending` rests on."""
    support: float
    """By how many standard errors the values after the signal bear out a shift, whatever the kind."""
    margin: float
    """By how much the next best kind costs more."""


@kernel
def _cost(squares: float, count: float, price: float) -> float:
    """Of residuals that are either as usual or, at a price, more widely spread."""
    if squares <= count:
        return squares
    return min(squares, count + count * math.log(squares / count) + price)


@kernel
def _offer(best: Floats, cost: float, onset: int, end: int, size: float) -> None:
    if cost < best[COST]:
        best[COST], best[ONSET], best[END], best[SIZE] = cost, onset, end, size


@kernel
def _size_and_cost(product: float, square: float, squares: float, count: float, span: int) -> tuple[float, float]:
    """Of a change that lasts `span` periods, from the sums of errors × mark, mark² and errors²."""
    price = _PRICE_OF_NOISE * (2 if span <= _LONGEST_OUTLIER else 1)  # a wider spread has its own outliers
    return product / square, _cost(max(squares - product * product / square, 0.0), count, price)


@kernel
def _offer_passing(errors: Floats, onset: int, end: int, before: float, best: Floats) -> None:
    """Offer a step at `onset` that is undone at `end`."""
    step, product, square, squares, count = best[_STEP], 0.0, 1e-12, 0.0, 0.0
    for t in range(onset, len(errors)):
        if not math.isnan(errors[t]):
            shape = step[t - onset] - (step[t - end] if t >= end else 0.0)
            product, square = product + shape * errors[t], square + shape * shape
            squares, count = squares + errors[t] * errors[t], count + 1
    size, cost = _size_and_cost(product, square, squares, count, end - onset)
    if end - onset <= _LONGEST_OUTLIER:
        _offer(best[OUTLIER], before + cost + _PRICE_OF_ANOTHER * (end - onset - 1), onset, end, size)
    elif end < len(errors):
        _offer(best[LEVEL_SHIFT], before + cost + _PRICES[LEVEL_SHIFT] + _PRICE_OF_ENDING, onset, end, size)


@kernel
def _offer_lasting(errors: Floats, onset: int, before: float, best: Floats) -> None:
    """Offer each kind of change that lasts from `onset` on."""
    step, ramp, end = best[_STEP], best[_RAMP], len(errors)
    count = total = squares = lagged = last = on_step = on_ramp = 0.0
    step_squares = ramp_squares = 1e-12
    for lag in range(end - onset):
        error = errors[onset + lag]
        if not math.isnan(error):
            count, total, squares = count + 1, total + error, squares + error * error
            lagged, last = lagged + error * last, error
            on_step, step_squares = on_step + step[lag] * error, step_squares + step[lag] * step[lag]
            on_ramp, ramp_squares = on_ramp + ramp[lag] * error, ramp_squares + ramp[lag] * ramp[lag]
    size, cost = _size_and_cost(on_step, step_squares, squares, count, end - onset)
    _offer(best[LEVEL_SHIFT], before + cost + _PRICES[LEVEL_SHIFT], onset, end, size)
    size, cost = _size_and_cost(on_ramp, ramp_squares, squares, count, end - onset)
    _offer(best[DRIFT], before + cost + _PRICES[DRIFT], onset, end, size)
    if count < 3:
        return
    variance, mean = squares / count, total / count
    if abs(mean) < 2.5 and variance - mean * mean < 0.02:  # stuck, though not on the forecast
        variance -= mean * mean
    cost = before + count + count * math.log(max(variance, 1e-3))
    _offer(best[VARIANCE], cost + _PRICES[VARIANCE], onset, end, math.sqrt(max(variance, 0.0)))
    if count >= 6 and squares > 0:
        rho = lagged / squares
        left = squares * (1 - rho * rho)
        spread = max(left / count, 0.6)
        cost = before + left / spread + count * math.log(spread)
        _offer(best[PATTERN], cost + _PRICES[PATTERN], onset, end, rho)


@kernel
def _weigh_shift(errors: Floats, step: Floats, signal: int, best: Floats) -> None:
    """Say how far to move the level.

    The errors up to a signal were picked for being large, so for a small shift they count for little. If those after it
    do not bear the shift out, the level stays where it was.
    """
    onset, size = int(best[ONSET]), best[SIZE]
    picked = min(max((abs(size) - 1) / 3, 0.1), 1.0)
    product, square, later_product, later_square = 0.0, 1e-12, 0.0, 0.0
    for t in range(onset, int(best[END])):
        if not math.isnan(errors[t]):
            weight = picked if t <= signal else 1.0
            product += weight * step[t - onset] * errors[t]
            square += weight * step[t - onset] ** 2
            if t > signal:
                later_product += step[t - onset] * errors[t]
                later_square += step[t - onset] ** 2
    best[SUPPORT] = later_product * math.copysign(1.0, size) / math.sqrt(later_square + 1e-12)
    refuted = later_square > 4 and best[SUPPORT] < 1.5
    best[PENDING] = 0.0 if refuted else product / square * step[signal - onset]
    best[WEIGHT] = square


@kernel
def _cheapest(best: Floats, other_than: int) -> int:
    cheapest = int(other_than == 0)
    for kind in range(len(KINDS)):
        if kind != other_than and best[kind, COST] < best[cheapest, COST]:
            cheapest = kind
    return cheapest


@kernel
def explain(errors: Floats, responses: Floats, signal: int, best: Floats) -> int:
    """Work out the best explanation of each kind for a signal at errors[signal], and return the best kind.

    `errors` are in standard deviations, from a model left to itself; NaN is passed over. `responses` are that model's
    ψ weights, as many as the errors. `best` has ROWS rows, each as long as the errors and with room for the slots.
    """
    count, pulse, step, ramp = len(errors), best[_PULSE], best[_STEP], best[_RAMP]
    for t in range(count):
        left = 0.0 if t else 1.0
        for lag in range(1, t + 1):
            left -= responses[lag] * pulse[t - lag]
        pulse[t] = left
        step[t] = pulse[t] + (step[t - 1] if t else 0.0)
        ramp[t] = step[t] + (ramp[t - 1] if t else 0.0)
    for kind in range(len(KINDS)):
        best[kind, COST], best[kind, ONSET], best[kind, END] = math.inf, signal, count
        best[kind, SIZE] = best[kind, PENDING] = best[kind, WEIGHT] = 0.0
    before = 0.0
    for onset in range(signal + 1):
        if math.isnan(errors[onset]):
            continue
        _offer_lasting(errors, onset, before, best)
        for end in range(max(onset + 1, signal - 1), count + 1 if onset >= signal - 3 else 0):
            _offer_passing(errors, onset, end, before, best)
        before += errors[onset] ** 2
    _weigh_shift(errors, step, signal, best[LEVEL_SHIFT])
    best[DRIFT, PENDING] = best[DRIFT, SIZE] * ramp[count - 1 - int(best[DRIFT, ONSET])]
    return _cheapest(best, -1)


@kernel
def finding(best: Floats, kind: int) -> Finding:
    """The explanation of one kind, from what `explain` has left."""
    first, found = _cheapest(best, -1), best[kind]
    margin = best[_cheapest(best, first), COST] - best[first, COST]
    onset, end = int(found[ONSET]), int(found[END])
    return Finding(kind, onset, end, found[SIZE], found[PENDING], found[WEIGHT], best[LEVEL_SHIFT, SUPPORT], margin)
