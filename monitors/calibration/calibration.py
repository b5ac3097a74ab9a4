"""One series' calibration: what to `expect` of a period, how to `judge` its value, and what to `learn` from it.

A record of zeros is a calibration that has seen nothing. Prediction intervals and the scores that charts are given come
from the same distribution, so they cannot disagree.
"""

import math
from typing import NamedTuple

import numpy as np

from trigg.monitors.calibration import shape, spread, ties, whitening, zeros
from trigg.monitors.normal import FAR, cdf, quantile
from trigg.monitors.reading import read
from trigg.numeric.arrays import Floats, Row, Table
from trigg.numeric.jit import kernel

_FURTHEST = 40.0  # mean absolute errors, which at most one error in 40 can exceed (Markov's inequality)
_ROUNDING = 1e-9  # errors below this share of the value are those of arithmetic
_LEAST_CHANCE = 0.03
_CAUTION = 4.0  # scores are shrunk by n / (n + _CAUTION), since a short history misjudges the middle too

VERSION = 1
"""Raise it when a stored calibration would mean something else. They are then learned anew from the history."""
CALIBRATION = np.dtype(
    [
        ("count", "f8"),
        ("refresh_at", "f8"),
        ("signed", "?"),  # a negative value has been seen
        ("shape", shape.SHAPE),
        ("spread", spread.SPREAD),
        ("whitening", whitening.WHITENING),
        ("ties", ties.TIES),
        ("zeros", zeros.ZEROS),
    ],
    align=True,
)


class Outlook(NamedTuple):
    """What is expected of one period."""

    forecast: float
    negative: float
    zero: float
    """Where zeros are counted apart, the chances of less than zero and of zero or less; else both 0."""
    centre: float
    unit: float
    """Any other value is centre + unit × an error from the histogram."""
    ar_prediction: float
    """The part of the centre, in units, that comes from earlier errors."""
    height: float
    phase: int


def memory_for(false_alarm_every: float) -> float:
    """How many errors the histogram must remember to tell what is as rare as the budget asks."""
    return min(max(10.0 * false_alarm_every, 2000.0), 1e6)


@kernel
def expect(calibration: Row, forecast: float, phase: int, next_period: bool) -> Outlook:
    """The outlook for a period with this forecast. `phase` is its place in the day or week, below spread.PHASES."""
    negative, zero, centre, height = 0.0, 0.0, forecast, 0.0
    if zeros.are_amounts(calibration.zeros):
        zero, centre = zeros.expect(calibration.zeros, forecast)
        if zero > 0:
            negative = calibration.zeros.negative
            zero += negative * (1 - zero)
        height = spread.height_of(calibration.spread, max(centre, 0.0))
    unit = max(spread.unit_of(calibration.spread, height, phase), _ROUNDING * abs(centre), 1e-200)
    ar_prediction = whitening.ar_prediction(calibration.whitening) if next_period else 0.0
    return Outlook(forecast, negative, zero, centre + unit * ar_prediction, unit, ar_prediction, height, phase)


@kernel
def _bound_with_zeros(calibration: Row, outlook: Outlook, probability: float) -> float:
    if probability <= outlook.zero:
        return -outlook.centre if probability < outlook.negative else 0.0
    score = quantile((probability - outlook.zero) / (1 - outlook.zero)) * (1 + 1 / calibration.count)
    return outlook.centre + outlook.unit * min(shape.error_at(calibration.shape, score), _FURTHEST)


@kernel
def interval(calibration: Row, outlook: Outlook) -> tuple[float, float]:
    """The 95% prediction interval. It always holds the forecast, and is NaN until an error has been seen."""
    if calibration.count == 0:
        return math.nan, math.nan
    if outlook.zero > 0:
        lower, upper = _bound_with_zeros(calibration, outlook, 0.025), _bound_with_zeros(calibration, outlook, 0.975)
    else:
        lower = outlook.centre + outlook.unit * calibration.shape.lower
        upper = outlook.centre + outlook.unit * calibration.shape.upper
    margin = calibration.ties.grain / 4  # a bound must not just miss a common value
    lower, upper = lower - margin * (lower != 0), upper + margin * (upper != 0)
    return min(lower if calibration.signed else max(lower, 0.0), outlook.forecast), max(upper, outlook.forecast)


@kernel
def _tied_errors(calibration: Row, outlook: Outlook, value: float) -> tuple[float, float]:
    """The standardised error of a value, and how far to either side of it would have given the same value."""
    error = (value - outlook.centre) / outlook.unit
    if abs(value - outlook.centre) <= _ROUNDING * abs(value):
        return 0.0, max(calibration.ties.grain / 2 / outlook.unit, 0.25)
    usual_repeat = value == calibration.ties.previous and calibration.ties.repeats > 0.2
    return error, max(calibration.ties.grain / 2 / outlook.unit, 0.25 if usual_repeat else 0.0)


@kernel
def _above_zeros(calibration: Row, outlook: Outlook, score: float) -> float:
    """From a score among the values above zero to one among all."""
    sizes = calibration.spread.weight
    if sizes == 0:
        return score
    # Few sizes may have been seen in a long history, and an item that has slept may always wake.
    return -quantile(max(1 - outlook.zero, _LEAST_CHANCE) * cdf(-score * sizes / (sizes + _CAUTION)))


@kernel
def judge(calibration: Row, outlook: Outlook, value: float, reading: Floats) -> None:
    """Fill a reading for the charts."""
    if value == 0 and outlook.zero > 0:
        low, high = quantile(outlook.negative), quantile(outlook.zero)
    elif value < 0 and outlook.zero > 0:
        low, high = -FAR, quantile(outlook.negative + 1 / (calibration.count + 1))
    else:
        error, tie = _tied_errors(calibration, outlook, value)
        low = shape.score_of(calibration.shape, error - tie)
        high = shape.score_of(calibration.shape, error + tie) if tie > 1e-3 else low
        if outlook.zero > 0:
            low, high = _above_zeros(calibration, outlook, low), _above_zeros(calibration, outlook, high)
    trust = calibration.count / (calibration.count + _CAUTION)
    stuck = value == calibration.ties.previous and calibration.ties.repeats < 0.03
    read(reading, trust * low, trust * high, value, stuck)


@kernel
def learn_error(calibration: Row, outlook: Outlook, value: float) -> None:
    """The first half of `learn`."""
    if value <= 0 and outlook.zero > 0:
        whitening.remember(calibration.whitening, 0.0)
        return
    error, tie = _tied_errors(calibration, outlook, value)
    exact = error == 0 or (value == calibration.ties.previous and calibration.ties.repeats > 0.5 and abs(error) < 0.25)
    if calibration.spread.scale == 0 and not exact:
        spread.begin(calibration.spread, abs(value - outlook.centre), max(outlook.centre, 0.0), 1.0)
        return
    if calibration.spread.weight >= 4 or exact:
        shape.add(calibration.shape, error - tie, error + tie)
    whitening.learn(calibration.whitening, outlook.ar_prediction + min(max(error, -spread.CLIP), spread.CLIP))
    if not exact:  # or the scale of a series that mostly stands still would wither to nothing
        spread.learn(calibration.spread, max(abs(error), tie / 2), outlook.height, outlook.phase)


@kernel
def learn_value(calibration: Row, forecast: float, value: float, memory: float) -> None:
    """The second half."""
    calibration.count += 1
    calibration.signed |= value < 0
    ties.learn(calibration.ties, value, calibration.count)
    zeros.learn(calibration.zeros, value, forecast)
    if calibration.count >= calibration.refresh_at:
        calibration.refresh_at = calibration.count + min(calibration.count / 5, 96.0)
        shape.refresh(calibration.shape, memory)
        spread.refresh(calibration.spread)
        whitening.refresh(calibration.whitening)


@kernel
def learn(calibration: Row, outlook: Outlook, value: float, memory: float) -> None:
    """Learn from a period's value."""
    learn_error(calibration, outlook, value)
    learn_value(calibration, outlook.forecast, value, memory)


@kernel
def forget_level(calibration: Row) -> None:
    """Let go of what was learned about a level that has been moved."""
    calibration.whitening.last = calibration.whitening.slow = 0
    if calibration.zeros.share:
        zeros.loosen(calibration.zeros)


@kernel
def seed(calibration: Row, values: Floats, forecasts: Floats, phases: Table, memory: float) -> None:
    """Teach a blank calibration a history of values and the forecasts made for them. NaN in either is passed over."""
    count, errors, level, nothing = 0, 0.0, 0.0, 0
    for t in range(len(values)):
        calibration.signed |= values[t] < 0
        if count < 30 and abs(values[t] - forecasts[t]) > _ROUNDING * abs(values[t]):
            count += 1
            errors += abs(values[t] - forecasts[t])
            level += max(forecasts[t], 0.0)
            nothing += values[t] == 0
    if count and not nothing:  # a look ahead at the scale keeps the first errors from distorting the histogram
        spread.begin(calibration.spread, errors / count, level / count, min(count, 8.0))
    for t in range(len(values)):
        if not math.isnan(values[t] - forecasts[t]):
            forecast = forecasts[t] if calibration.signed else max(forecasts[t], 0.0)
            learn(calibration, expect(calibration, forecast, phases[t], True), values[t], memory)
