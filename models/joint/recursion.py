"""What every model of a group comes down to: a row of floats and the kernels that work on it.

As for one series, the row holds coefficients and state alike. It starts with the header below, which ends with the next
forecast of each member. A row may hold other rows, of a group or of one series.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trigg.models import recursion as single
from trigg.numeric.arrays import Floats
from trigg.numeric.dispatch import FLOATS, NOTHING, DispatchTable
from trigg.numeric.jit import kernel
from trigg.numeric.slicing import slicer

VERSION = 1
"""Of the stored rows. Raise it when the layout or the meaning of any row changes: models are then fitted anew."""
CODE = 0  # which recursion the row belongs to
MEMBERS = 1  # how many series it forecasts
FORECASTS = 2  # of the next period, one for each member; NaN for a member of which nothing is known
_NUDGE = 1e-3  # in standard deviations

_steps = DispatchTable("joint_step", NOTHING, FLOATS, FLOATS)
_shifts = DispatchTable("joint_shift", NOTHING, FLOATS, FLOATS)
_expectations = DispatchTable("joint_expect", NOTHING, FLOATS, FLOATS, FLOATS)
_step, _shift, _expect = _steps.call, _shifts.call, _expectations.call
_recursions: dict[int, "Recursion"] = {}


@kernel
def step(row: Floats, values: Floats) -> None:
    """Learn from one period and leave the next forecasts in the row. NaN is a missing value."""
    _step(int(row[CODE]), (row, values))


@kernel
def shift(row: Floats, amounts: Floats) -> None:
    """Move the members' levels, so that their next forecasts rise by `amounts`."""
    _shift(int(row[CODE]), (row, amounts))


@kernel
def expect(row: Floats, values: Floats, expected: Floats) -> None:
    """Fill in what each of this period's values is to be judged against, or NaN where it is not to be judged."""
    _expect(int(row[CODE]), (row, values, expected))


@kernel
def _expect_forecasts(row: Floats, _values: Floats, expected: Floats) -> None:
    for i in range(len(expected)):
        expected[i] = row[FORECASTS + i]


def _no_parts(_row: Floats) -> list[Floats]:
    return []


@dataclass(frozen=True)
class Recursion:
    """The kernels for one layout of row. The code and the layout are stored: see VERSION."""

    code: int
    step: Callable[[Floats, Floats], None]
    shift: Callable[[Floats, Floats], None]
    describe: Callable[[Floats], str]
    """The fitted model in plain words."""
    parts: Callable[[Floats], list[Floats]] = _no_parts
    """The rows held inside a row."""
    expect: Callable[[Floats, Floats, Floats], None] = _expect_forecasts

    def __post_init__(self) -> None:
        if _recursions.setdefault(self.code, self) is not self:
            raise ValueError(f"two recursions have the code {self.code}")


def load(row: Floats) -> None:
    """Make the kernels of a row, and of the rows inside it, callable."""
    recursion = _recursions.get(int(row[CODE]))
    if recursion is None:
        single.load(row)
        return
    _steps.connect(recursion.code, recursion.step)
    _shifts.connect(recursion.code, recursion.shift)
    _expectations.connect(recursion.code, recursion.expect)
    for part in recursion.parts(row):
        load(part)


def describe(row: Floats) -> str:
    """A fitted model in plain words."""
    recursion = _recursions.get(int(row[CODE]))
    return recursion.describe(row) if recursion else single.describe(row)


def new_row(recursion: Recursion, forecasts: Floats, *body: Floats | Sequence[float]) -> Floats:
    """A header followed by the pieces of a body, each flattened by rows."""
    pieces = [np.ravel(piece) for piece in body]
    return np.concatenate([[recursion.code, len(forecasts)], forecasts, *pieces], dtype=float)


@slicer
def body(row: Floats) -> Floats:
    """What follows the header."""
    return row[FORECASTS + int(row[MEMBERS]) :]


def forecasts_of(row: Floats) -> Floats:
    """The next forecast of each member."""
    return row[FORECASTS : FORECASTS + int(row[MEMBERS])]


@kernel
def run(row: Floats, values: Floats, forecasts: Floats) -> None:
    """Step through the rows of `values`, noting the forecasts made before each."""
    for t in range(len(values)):
        for i in range(values.shape[1]):
            forecasts[t, i] = row[FORECASTS + i]
        step(row, values[t])


@kernel
def _look_ahead(row: Floats, copy: Floats, values: Floats, forecasts: Floats) -> None:
    """Run a copy of the row through one period of `values` and then through missing ones."""
    for k in range(len(row)):
        copy[k] = row[k]
    for lead in range(len(forecasts)):
        for i in range(len(values)):
            forecasts[lead, i] = copy[FORECASTS + i]
        step(copy, values)
        for i in range(len(values)):
            values[i] = math.nan


def project(row: Floats, horizon: int, first: Floats | None = None) -> Floats:
    """The forecasts for leads 1 to `horizon`, a row each, leaving `row` as it is.

    With `first`, the forecasts as they would be if the next period brought those values.
    """
    forecasts = np.empty((horizon, int(row[MEMBERS])))
    values = np.full(int(row[MEMBERS]), np.nan) if first is None else np.array(first, dtype=float)
    _look_ahead(row, np.empty_like(row), values, forecasts)
    return forecasts


@kernel
def _measure(row: Floats, copy: Floats, values: Floats, covariance: Floats, paths: Floats, found: Floats) -> None:
    p = len(values)
    calm = paths[p]
    for nudged in range(p, -1, -1):
        for i in range(p):
            values[i] = row[FORECASTS + i] + (i == nudged) * _NUDGE * math.sqrt(covariance[i, i])
        _look_ahead(row, copy, values, paths[nudged])
    for lead in range(len(found)):
        for i in range(p):
            total = 0.0
            for j in range(p):
                values[j] = (paths[j, lead, i] - calm[lead, i]) / (_NUDGE * math.sqrt(covariance[j, j]))
                if not math.isfinite(values[j]):
                    values[j] = 0.0
                for k in range(j + 1):
                    total += (1 + (k < j)) * values[j] * covariance[j, k] * values[k]
            found[lead, i] = found[lead - 1, i] + max(total, 0.0) if lead else covariance[i, i]


def variances(row: Floats, horizon: int, covariance: Floats) -> Floats:
    """Each member's error variance at each lead, the diagonal of Σⱼ Ψⱼ·S·Ψⱼᵀ, given the one-step covariance S.

    Ψⱼ is measured by nudging one member at a time, so for a recursion that is not linear it is a first approximation.
    """
    p = len(covariance)
    found = np.empty((horizon, p))
    _measure(row, np.empty_like(row), np.empty(p), covariance, np.empty((p + 1, horizon, p)), found)
    return found
