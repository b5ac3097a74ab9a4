"""A weighted sum of a series' last changes and errors, with weights that keep learning.

The adaptive filter and AEP share this row and differ in how an error moves the weights. After the slots named below
come the weights, then what they weigh: LAGS changes and ERRORS errors, newest first.
"""

import math

import numpy as np

from trigg.models.model import Fit, fitted
from trigg.models.recursion import CODE, FORECAST, HEADER
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

LAGS, ERRORS, RATE, LIMIT, OFFSET, LAST, GUESSED, SEEN, REACH, WEIGHTS = range(HEADER, HEADER + 10)
# OFFSET is added to the changes before they are weighed, and taken off the sum. REACH is the largest change so far.
# GUESSED is 1 if the LAST value was missing, and is its own forecast.

MAX_LAGS = 400  # room for a year of days; a step costs in proportion
PLAIN_LAGS = 3  # without a season: more would learn more slowly
MAX_PASSES = 200  # with the next two, trades the time of a fit against how well the weights settle
TRAINING_WORK = 2e8  # weights updated in one fit
LEAST_GAIN = 1e-3  # of a pass, as a share of the squared error


def new_row(code: int, weights: Floats, errors: int, rate: float, spare: int = 0) -> Floats:
    """A row that has seen nothing, with `spare` slots at its end."""
    row = np.zeros(WEIGHTS + 2 * len(weights) + spare)
    row[[CODE, FORECAST, LAGS, ERRORS, RATE]] = code, np.nan, len(weights) - errors, errors, rate
    row[WEIGHTS : WEIGHTS + len(weights)] = weights
    return row


@kernel
def bounds(row: Floats) -> tuple[int, int]:
    """Where the weights end, which is where the changes and errors begin, and where those end."""
    count = int(row[LAGS] + row[ERRORS])
    return WEIGHTS + count, WEIGHTS + 2 * count


@kernel
def can_learn(row: Floats, value: float) -> bool:
    """Whether there is a one-step error, from a forecast that had all its lags."""
    return bool(not math.isnan(value) and not row[GUESSED] and row[SEEN] > row[LAGS])


@kernel
def _bounded(change: float, bound: float) -> float:
    # Nothing keeps learned weights stationary, so a change far beyond any seen is cut short rather than let explode.
    return min(max(change, -2 * bound), 2 * bound)


@kernel
def advance(row: Floats, value: float) -> None:
    """Take in a value, or its forecast if it is missing, and forecast the next."""
    if math.isnan(row[FORECAST]):
        row[FORECAST] = row[LAST] = value
        row[SEEN] = 0.0 if math.isnan(value) else 1.0
        return
    missing = math.isnan(value)
    if missing:
        value = row[FORECAST]
    elif row[GUESSED]:
        shift(row, value - row[FORECAST])  # the error built up over the whole gap, and is no one period's change
    else:
        row[REACH] = max(row[REACH], abs(value - row[LAST]))
    row[GUESSED] = missing
    middle, end = bounds(row)
    weights, inputs = row[WEIGHTS:middle], row[middle:end]
    lags = int(row[LAGS])
    for j in range(len(inputs) - 1, 0, -1):
        inputs[j] = inputs[j - 1]
    inputs[0] = value - row[LAST]
    if len(inputs) > lags:
        inputs[lags] = value - row[FORECAST]
    change = -row[OFFSET]
    for j in range(len(inputs)):
        change += weights[j] * (inputs[j] + row[OFFSET])
    row[LAST] = value
    row[SEEN] += 1
    row[FORECAST] = value + _bounded(change, row[REACH])


@kernel
def project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    """Forecasts and responses with the weights held as they are."""
    middle, end = bounds(row)
    weights, inputs = row[WEIGHTS:middle], row[middle:end]
    lags = int(row[LAGS])
    for lead in range(len(forecasts)):
        change, response = -row[OFFSET], 0.0
        for j in range(lags):
            at = lead - 1 - j
            if at < 0:
                change += weights[j] * (inputs[j - lead] + row[OFFSET])
            else:
                change += weights[j] * (forecasts[at] - (forecasts[at - 1] if at else row[LAST]) + row[OFFSET])
                response += weights[j] * (responses[at] - (responses[at - 1] if at else 0.0))
        for j in range(len(weights) - lags):
            if j >= lead:
                change += weights[lags + j] * inputs[lags + j - lead]
            elif j == lead - 1:
                response += weights[lags + j]
        forecasts[lead] = forecasts[lead - 1] + _bounded(change, row[REACH]) if lead else row[FORECAST]
        responses[lead] = responses[lead - 1] + _bounded(response, 1.0) if lead else 1.0


@kernel
def shift(row: Floats, amount: float) -> None:
    """Move the level. The changes are as they were."""
    row[LAST] += amount
    row[FORECAST] += amount


def describe(row: Floats) -> str:
    """The filter in plain words."""
    weights = row[WEIGHTS : WEIGHTS + int(row[LAGS])]
    heaviest = int(np.argmax(np.abs(weights)))
    return (
        f"a self-adjusting mix of the last {len(weights)} changes, "
        f"led by the one {heaviest + 1} back with weight {weights[heaviest]:.2f}"
    )


def default_lags(seasons: tuple[int, ...], count: int) -> int:
    """The longest season of which the history holds enough, or else a few."""
    return max((season for season in seasons if PLAIN_LAGS < season <= min(MAX_LAGS, count / 3)), default=PLAIN_LAGS)


def passes(weights: int, history: Floats) -> int:
    """The most passes over a history that training may take."""
    return int(np.clip(TRAINING_WORK / (len(history) * weights), 1, MAX_PASSES))


def last_pass(name: str, row: Floats, history: Floats, trained: bool = True) -> Fit:
    """The Fit that comes of running a row through the history, learning as it goes."""
    fit = fitted(name, row, history, row[LAGS] + row[ERRORS] if trained else 0)
    if trained:  # weights that expect all their lags are not judged without them
        fit.forecasts[: int(np.argmax(np.isfinite(history)) + row[LAGS]) + 1] = np.nan
    return fit
