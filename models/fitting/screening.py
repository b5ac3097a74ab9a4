"""Keeping gross outliers out of a fit, and out of the model afterwards if the series is prone to them."""

import math
from dataclasses import replace

import numpy as np

from trigg.models import recursion
from trigg.models.model import Fit
from trigg.models.recursion import FORECAST, HEADER, Recursion, project, shift, step
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

LIMIT, LEAPT, INNER = range(HEADER, HEADER + 3)

_FEWEST = 20  # changes from which to judge what is usual
_USUAL = 0.85  # the quantile of their sizes that stands for it: about 2σ on white noise
_GROSS = 5.0  # times that; the tail of a skewed series stays within it, so its mean is not lowered


@kernel
def _has_leap(values: Floats) -> bool:
    """Whether the largest change is gross. Nearly always it is not, and that needs no sorting."""
    largest, changes, far_smaller = 0.0, 0, 0
    for counting in range(2):
        last = math.nan
        for t in range(len(values)):
            size = abs(values[t] - last)
            largest = max(largest, size)
            if counting and size > 0:
                changes, far_smaller = changes + 1, far_smaller + (_GROSS * size < largest)
            last = last if math.isnan(values[t]) else values[t]
    return changes >= _FEWEST and far_smaller > int(_USUAL * changes)


def screened(history: Floats, adjusted: Floats) -> tuple[Floats, float]:
    """The history less each value that, seasonally adjusted, leaps far from both its neighbours and comes back.

    Also returns how far that is. If there is no such value, it is infinite and the history is returned as it was.
    """
    if not _has_leap(adjusted):
        return history, math.inf
    times = np.flatnonzero(~np.isnan(adjusted))
    changes = adjusted[times[1:]] - adjusted[times[:-1]]
    sizes = np.sort(np.abs(changes[changes != 0]))
    limit = _GROSS * sizes[int(_USUAL * len(sizes))]
    leaps = np.where(np.abs(changes) > limit, np.sign(changes), 0)
    # The first value has one neighbour. So has the last, but there a leap may be a new level.
    gross = np.concatenate(([leaps[0] != 0 and leaps[1] == 0], leaps[:-1] * leaps[1:] < 0, [False]))
    if not gross.any():
        return history, math.inf
    history = history.copy()
    history[times[gross]] = np.nan
    return history, float(limit)


@kernel
def _step(row: Floats, value: float) -> None:
    leaps = abs(value - row[FORECAST]) > row[LIMIT]
    step(row[INNER:], math.nan if leaps and not row[LEAPT] else value)
    row[FORECAST] = row[INNER + FORECAST]
    if not math.isnan(value):
        row[LEAPT] = leaps


@kernel
def _project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    project(row[INNER:], forecasts, responses)


@kernel
def _shift(row: Floats, amount: float) -> None:
    shift(row[INNER:], amount)
    row[FORECAST] = row[INNER + FORECAST]


def _describe(row: Floats) -> str:
    return f"{recursion.describe(row[INNER:])}; a lone spike of more than {row[LIMIT]:.3g} is passed over"


GUARD = Recursion(26, _step, _project, _shift, _describe, lambda row: [row[INNER:]])


def guarded(fit: Fit, limit: float) -> Fit:
    """A fit that takes a value more than `limit` from its forecast as missing, unless the one before was too."""
    if math.isinf(limit):
        return fit
    row = np.concatenate(([GUARD.code, fit.row[FORECAST], limit, 0], fit.row))
    recursion.load(row)
    return replace(fit, row=row)
