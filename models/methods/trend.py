"""Trend curves in time, with an effect for each period of a season, fitted by least squares.

Each new value moves the curve by one step of recursive least squares, linearised for the two S-shaped curves.

>>> from trigg.models import Forecaster
>>> doubling = Forecaster({"name": "trend", "curve": "exponential"}, [1, 2, 4, 8, 16, 32])
>>> doubling.forecast(2).round().tolist()
[64.0, 128.0]
"""

import math
from typing import Annotated, Literal, get_args

import numpy as np
from msgspec import Meta

from trigg.models import recursion
from trigg.models.fitting.seasons import find_seasons
from trigg.models.methods.smoothing import Ses
from trigg.models.model import Fit, Model, Seasons
from trigg.models.recursion import CODE, FORECAST, HEADER, Recursion
from trigg.models.statistics.whitening import regress
from trigg.numeric.arrays import Floats, Ints
from trigg.numeric.jit import kernel

Curve = Literal["linear", "polynomial", "exponential", "reciprocal", "logistic", "gompertz"]
LINEAR, POLYNOMIAL, EXPONENTIAL, RECIPROCAL, LOGISTIC, GOMPERTZ = range(6)  # from EXPONENTIAL on, curves of log y

MOST_TERMS = 6
CURVE, TERMS, SPAN, TIME, OFFSET, WEIGHTS = range(HEADER, HEADER + 6)
# TIME is that of the next period, counting from 1, and SPAN is its unit. OFFSET is added to the curve.
DIRECTION = WEIGHTS + MOST_TERMS  # P·g for the next period, where g is the curve's gradient in its weights
COVARIANCE = DIRECTION + MOST_TERMS  # P
EFFECTS = COVARIANCE + MOST_TERMS**2  # to the end of the row, one for each period of the season

SLOWEST = 1e-3  # rate at which an S-shaped curve nears its ceiling
LARGEST_LOG = 330.0  # of a forecast, so that its square stays finite
DEEPEST_FALL = 0.05  # on a log scale, a value below this share of its forecast counts as that


@kernel
def _gradient(row: Floats, time: float, term: int) -> float:
    """How the curve at a time moves with one of its weights."""
    u, b, c = time / row[SPAN], row[WEIGHTS + 1], row[WEIGHTS + 2]
    if term == 0:
        return 1.0
    if row[CURVE] == LOGISTIC:
        return (-1.0 if term == 1 else float(u)) / (1 + math.exp(min(c * u - b, LARGEST_LOG)))
    if row[CURVE] == GOMPERTZ:
        return (-1.0 if term == 1 else float(b * u)) * math.exp(-c * u)
    return float(1 / time if row[CURVE] == RECIPROCAL else u**term)


@kernel
def _height(row: Floats, time: float) -> float:
    """The curve at a time, before any season and on its own scale."""
    u, a, b, c = time / row[SPAN], row[WEIGHTS], row[WEIGHTS + 1], row[WEIGHTS + 2]
    if row[CURVE] == LOGISTIC:
        return float(a - math.log1p(math.exp(min(b - c * u, LARGEST_LOG))))
    if row[CURVE] == GOMPERTZ:
        return float(a - b * math.exp(-c * u))
    total = 0.0
    for term in range(int(row[TERMS])):
        total += row[WEIGHTS + term] * _gradient(row, time, term)
    return total


@kernel
def _effect(row: Floats, time: float) -> int:
    return EFFECTS + int(time - 1) % (len(row) - EFFECTS)


@kernel
def _value(row: Floats, time: float) -> float:
    height = _height(row, time) + row[_effect(row, time)]
    return float(math.exp(min(max(height, -LARGEST_LOG), LARGEST_LOG)) if row[CURVE] >= EXPONENTIAL else height)


@kernel
def _leverage(row: Floats, time: float) -> float:
    """g·P·g, with one gradient at `time` and the other at the next period."""
    total = 0.0
    for term in range(int(row[TERMS])):
        total += _gradient(row, time, term) * row[DIRECTION + term]
    return total


@kernel
def _effect_gain(row: Floats) -> float:
    """An effect is the mean of its period's errors so far."""
    length = len(row) - EFFECTS
    return float(length / (row[TIME] + length - 1)) if length > 1 else 0.0


@kernel
def _look_ahead(row: Floats) -> None:
    for i in range(int(row[TERMS])):
        row[DIRECTION + i] = 0.0
        for j in range(int(row[TERMS])):
            row[DIRECTION + i] += row[COVARIANCE + i * MOST_TERMS + j] * _gradient(row, row[TIME], j)
    row[FORECAST] = row[OFFSET] + _value(row, row[TIME])


@kernel
def _step(row: Floats, value: float) -> None:
    if not math.isnan(value):
        error, variance = value - row[FORECAST], 1 + max(_leverage(row, row[TIME]), 0.0)
        if row[CURVE] >= EXPONENTIAL:
            error = math.log(max((value - row[OFFSET]) / _value(row, row[TIME]), DEEPEST_FALL))
        # θ ← θ + P·g·e/F,  P ← P − P·g·gᵀ·P/F,  where F = 1 + gᵀ·P·g
        for i in range(int(row[TERMS])):
            row[WEIGHTS + i] += row[DIRECTION + i] * error / variance
            for j in range(int(row[TERMS])):
                row[COVARIANCE + i * MOST_TERMS + j] -= row[DIRECTION + i] * row[DIRECTION + j] / variance
        if row[CURVE] >= LOGISTIC:
            row[WEIGHTS + 2] = max(row[WEIGHTS + 2], SLOWEST)
        row[_effect(row, row[TIME])] += _effect_gain(row) * error / variance
    row[TIME] += 1
    _look_ahead(row)


@kernel
def _project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    first, variance = _value(row, row[TIME]), 1 + max(_leverage(row, row[TIME]), 0.0)
    for lead in range(len(forecasts)):
        value = _value(row, row[TIME] + lead)
        moved = _leverage(row, row[TIME] + lead) + (0.0 if lead % (len(row) - EFFECTS) else _effect_gain(row))
        forecasts[lead] = row[OFFSET] + value
        responses[lead] = moved / variance * (value / first if row[CURVE] >= EXPONENTIAL else 1.0) if lead else 1.0


@kernel
def _shift(row: Floats, amount: float) -> None:
    row[OFFSET] += amount
    row[FORECAST] += amount


def reach(row: Floats) -> float:
    """The furthest lead at which a row can be trusted: half its history if it is a trend curve, else any."""
    return float((row[TIME] - 1) // 2) if row[CODE] == TREND.code else math.inf


def _describe(row: Floats) -> str:
    season = f" and a pattern that repeats every {len(row) - EFFECTS} periods" if len(row) - EFFECTS > 1 else ""
    name = get_args(Curve)[int(row[CURVE])]
    return f"a fixed {name} trend{season}, not to be trusted more than {reach(row):.0f} periods ahead"


TREND = Recursion(5, _step, _project, _shift, _describe)


@kernel
def _tabulate(row: Floats, times: Floats, table: Floats) -> None:
    """For each time the curve's height, and then its gradient."""
    for at in range(len(times)):
        table[at, 0] = _height(row, times[at])
        for term in range(int(row[TERMS])):
            table[at, 1 + term] = _gradient(row, times[at], term)


def _table(row: Floats, times: Floats) -> Floats:
    table = np.empty((len(times), 1 + int(row[TERMS])))
    _tabulate(row, times, table)
    return table


def _phase_means(values: Floats, phases: Ints, length: int) -> Floats:
    """The mean at each period of the season. One with no value takes the overall mean."""
    counts = np.bincount(phases, minlength=length)
    return np.where(counts > 0, np.bincount(phases, values, length) / np.maximum(counts, 1), values.mean())


class Trend(Model, frozen=True):
    """`curve` is a line, a polynomial of `degree`, exp(a + bt), exp(a + b/t), or the logistic or Gompertz S-curve.

    The last four are fitted to logarithms, so their season multiplies, and a line stands in if a value is not positive.
    """

    curve: Curve = "linear"
    degree: Annotated[int, Meta(ge=1, lt=MOST_TERMS)] = 2

    def start(self) -> Floats:
        return Ses().start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        seen = np.flatnonzero(~np.isnan(history))
        curve = get_args(Curve).index(self.curve)
        curve = LINEAR if curve >= EXPONENTIAL and history[seen].min() <= 0 else curve
        terms = self.degree + 1 if curve == POLYNOMIAL else 3 if curve >= LOGISTIC else 2
        if len(seen) < terms + 2:
            return Ses().fit(history, seasons)
        length = max((s for s in find_seasons(history, seasons) if len(seen) > s + terms), default=1)
        row = np.zeros(EFFECTS + length)
        row[[CODE, CURVE, TERMS, SPAN, TIME]] = TREND.code, curve, terms, len(history), len(history) + 1
        _fit_curve(row, seen, np.log(history[seen]) if curve >= EXPONENTIAL else history[seen])
        recursion.load(row)
        _look_ahead(row)
        heights = _table(row, np.arange(1.0, len(history) + 1))[:, 0] + np.resize(row[EFFECTS:], len(history))
        forecasts = np.exp(np.minimum(heights, LARGEST_LOG)) if curve >= EXPONENTIAL else heights
        return Fit("trend", row, forecasts, terms + length - 1)


def _fit_curve(row: Floats, seen: Ints, values: Floats) -> None:
    """Set a row's weights, effects and covariance from the values at the positions `seen`."""
    terms, length, times = int(row[TERMS]), len(row) - EFFECTS, seen.astype(np.float64) + 1
    phases, shape = seen % length, row[WEIGHTS + 1 : WEIGHTS + terms]

    def within(column: Floats) -> Floats:
        # Least squares on what is left about each period's mean is least squares with a dummy for each period.
        return column - _phase_means(column, phases, length)[phases]

    def misfit(weights: Floats) -> Floats:
        shape[:] = weights
        return within(np.subtract(values, _table(row, times)[:, 0]))

    if row[CURVE] >= LOGISTIC:
        from scipy.optimize import least_squares

        # Past these limits the curve is flat, or a step, over the whole history. One start bends early, one midway.
        limits = ([-50, SLOWEST], [50, 100])
        found = [least_squares(misfit, start, bounds=limits, max_nfev=100) for start in ([0, 1], [3, 8])]
        shape[:] = min(found, key=lambda each: each.cost).x
    else:
        shape[:] = regress(within(values), np.column_stack([within(g) for g in _table(row, times).T[2:]]))[0]
    table = _table(row, times)
    means = _phase_means(values - table[:, 0], phases, length)
    row[WEIGHTS], row[EFFECTS:] = means.mean(), means - means.mean()
    # An S-curve that has not yet bent leaves its ceiling open. The ridge keeps one value from throwing it about.
    _, singular, axes = np.linalg.svd(table[:, 1:], full_matrices=False)
    ridge = 0.1 if row[CURVE] >= LOGISTIC else 1e-12
    row[COVARIANCE:EFFECTS].reshape(MOST_TERMS, -1)[:terms, :terms] = axes.T / (singular**2 + ridge) @ axes
