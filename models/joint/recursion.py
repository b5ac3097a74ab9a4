"""What every model of a group comes down to: a row of floats and the kernels that work on it.

As for one series, the row holds coefficients and state alike. It starts with the header below, which ends with the next
forecast of each member. A row may hold other rows, of a group or of one series.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trigg.models import recursion as single
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.slicing import slicer
from trigg.numeric.switchboard import FLOATS, NOTHING, Switchboard

CODE = 0  # which recursion the row belongs to
MEMBERS = 1  # how many series it forecasts
FORECASTS = 2  # of the next period, one for each member; NaN for a member of which nothing is known

_steps = Switchboard("joint_step", NOTHING, FLOATS, FLOATS)
_shifts = Switchboard("joint_shift", NOTHING, FLOATS, FLOATS)
_expectations = Switchboard("joint_expect", NOTHING, FLOATS, FLOATS, FLOATS)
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
    """The kernels for one layout of row. The code and the layout are stored, so neither may change once released."""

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


def project(row: Floats, horizon: int, first: Floats | None = None) -> Floats:
    """The forecasts for leads 1 to `horizon`, a row each, leaving `row` as it is.

    With `first`, the forecasts as they would be if the next period brought those values.
    """
    values = np.full((horizon, int(row[MEMBERS])), np.nan)
    if first is not None:
        values[0] = first
    forecasts = np.empty_like(values)
    run(row.copy(), values, forecasts)
    return forecasts


def variances(row: Floats, horizon: int, covariance: Floats) -> Floats:
    """Each member's error variance at each lead, the diagonal of Σⱼ Ψⱼ·S·Ψⱼᵀ, given the one-step covariance S.

    Ψⱼ is measured by nudging one member at a time, so for a recursion that is not linear it is a first approximation.
    """
    now = forecasts_of(row)
    calm = project(row, horizon, now)
    responses = np.zeros((horizon, len(now), len(now)))
    for i, nudge in enumerate(1e-3 * np.sqrt(np.diag(covariance))):
        if nudge > 0:
            responses[:, :, i] = (project(row, horizon, now + nudge * (np.arange(len(now)) == i)) - calm) / nudge
    responses = np.nan_to_num(responses)
    responses[0] = np.eye(len(now))
    return np.asarray(np.maximum((responses @ covariance * responses).sum(axis=2), 0).cumsum(axis=0))
