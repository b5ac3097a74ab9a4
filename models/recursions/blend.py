"""The recursion that holds other rows and forecasts a weighted mean of theirs.

This one weighs by discounted squared error. Other weightings keep the same layout and add a ledger after the members.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from trigg.models import recursion
from trigg.models.model import Fit
from trigg.models.recursion import CODE, FORECAST, HEADER, Recursion, project, shift, step
from trigg.models.statistics.tally import tally
from trigg.numeric.arrays import Floats
from trigg.numeric.dispatch import FLOAT, FLOATS, NOTHING, DispatchTable
from trigg.numeric.jit import compiled, kernel

COUNT, DISCOUNT, SHARPNESS, BIAS_COST, FLOOR, UNIT, MEMBERS = range(HEADER, HEADER + 7)
# From MEMBERS on, a block for each member: these slots, then its row.
WIDTH, WEIGHT, LOSS, BIAS, ROW = range(5)

_LARGEST = 1e50  # error, in units: its square stays finite when summed
TINY = 1e-100  # loss, so that perfect members share the weight

_learners = DispatchTable("learn", NOTHING, FLOATS, FLOAT)
_call_learner = _learners.call


@kernel
def following(row: Floats, at: int) -> int:
    """Where the block after the one at `at` starts."""
    return at + ROW + int(row[at + WIDTH])


@kernel
def all_forecast(row: Floats) -> bool:
    """Whether every member has a forecast: only then can they be compared."""
    at, total = MEMBERS, 0.0
    for _ in range(int(row[COUNT])):
        total += row[at + ROW + FORECAST]
        at = following(row, at)
    return not math.isnan(total)


@kernel
def member_error(row: Floats, at: int, value: float) -> float:
    """The error of one member, in units."""
    error = (value - row[at + ROW + FORECAST]) / row[UNIT]
    return float(error) if abs(error) < _LARGEST else _LARGEST


@kernel
def mix(row: Floats) -> None:
    """Scale the weights to sum to 1, and forecast from the members that have a forecast."""
    at, total, present, forecast = MEMBERS, 0.0, 0.0, 0.0
    for _ in range(int(row[COUNT])):
        total += row[at + WEIGHT]
        at = following(row, at)
    at = MEMBERS
    for _ in range(int(row[COUNT])):
        row[at + WEIGHT] /= total
        if math.isfinite(row[at + ROW + FORECAST]):
            weight = row[at + WEIGHT] + TINY
            present += weight
            # A running mean, so that members which agree give exactly what they agree on.
            forecast += (row[at + ROW + FORECAST] - forecast) * (weight / present)
        at = following(row, at)
    row[FORECAST] = (forecast if forecast > row[FLOOR] else row[FLOOR]) if present else math.nan


@kernel
def step_members(row: Floats, value: float) -> None:
    """Step every member, and forecast from them."""
    at = MEMBERS
    for _ in range(int(row[COUNT])):
        end = following(row, at)
        step(row[at + ROW : end], value)
        at = end
    mix(row)


@kernel
def _learn(row: Floats, value: float) -> None:
    if math.isnan(value) or not all_forecast(row):
        return
    at, least = MEMBERS, math.inf
    for _ in range(int(row[COUNT])):
        # S ← λS + e²,  B ← λB + e
        error = member_error(row, at, value)
        row[at + LOSS] = row[DISCOUNT] * row[at + LOSS] + error * error + TINY
        row[at + BIAS] = row[DISCOUNT] * row[at + BIAS] + error
        row[at + WEIGHT] = cost = row[at + LOSS] + row[BIAS_COST] * row[at + BIAS] ** 2
        least = cost if cost < least else least
        at = following(row, at)
    at = MEMBERS
    for _ in range(int(row[COUNT])):
        # w ∝ 1/(S + cB²), to the power of the sharpness
        share, weight = least / row[at + WEIGHT], 1.0
        for _ in range(int(row[SHARPNESS])):
            weight *= share
        row[at + WEIGHT] = weight
        at = following(row, at)


@kernel
def _step(row: Floats, value: float) -> None:
    _learn(row, value)
    step_members(row, value)


@compiled
def project_members(row: Floats, forecasts: Floats, responses: Floats) -> None:
    """The weighted mean of the members' projections."""
    leads, at = len(forecasts), MEMBERS
    own = np.empty(2 * leads)
    for lead in range(leads):
        forecasts[lead] = responses[lead] = 0.0
    for _ in range(int(row[COUNT])):
        end = following(row, at)
        project(row[at + ROW : end], own[:leads], own[leads:])
        for lead in range(leads):
            forecasts[lead] += row[at + WEIGHT] * own[lead]
            responses[lead] += row[at + WEIGHT] * own[leads + lead]
        at = end
    for lead in range(leads):
        if forecasts[lead] < row[FLOOR]:
            forecasts[lead] = row[FLOOR]
    if leads:
        forecasts[0], responses[0] = row[FORECAST], 1.0


@kernel
def shift_members(row: Floats, amount: float) -> None:
    """Shift every member. A level that is moved below the floor shows that there is none."""
    if row[FORECAST] + amount < row[FLOOR]:
        row[FLOOR] = -math.inf
    at = MEMBERS
    for _ in range(int(row[COUNT])):
        end = following(row, at)
        shift(row[at + ROW : end], amount)
        at = end
    mix(row)


def blocks(row: Floats) -> list[Floats]:
    """A view of each member's block."""
    found, at = [], MEMBERS
    for _ in range(int(row.item(COUNT))):
        found.append(row[at : at + ROW + int(row.item(at + WIDTH))])
        at += len(found[-1])
    return found


def members(row: Floats) -> list[Floats]:
    """A view of each member's row."""
    return [block[ROW:] for block in blocks(row)]


def describe_members(row: Floats) -> str:
    """Each member in plain words, with its weight."""
    shares = [f"{block.item(WEIGHT):.0%} on {recursion.describe(block[ROW:])}" for block in blocks(row)]
    return f"a blend, weighted by recent accuracy: {'; '.join(shares)}"


BLEND = Recursion(22, _step, project_members, shift_members, describe_members, members)


def blend_row(rows: Sequence[Floats], discount: float, sharpness: int = 1, bias_cost: float = 0) -> Floats:
    """A row that holds these, at equal weights. A `bias_cost` takes weight from a member whose errors lean one way."""
    row, at = np.zeros(MEMBERS + ROW * len(rows) + sum(map(len, rows))), MEMBERS
    for each in rows:
        row[at + WIDTH], row[at + WEIGHT], row[at + ROW : at + ROW + len(each)] = len(each), 1 / len(rows), each
        at += ROW + len(each)
    row[CODE], row[COUNT], row[DISCOUNT], row[SHARPNESS], row[UNIT] = BLEND.code, len(rows), discount, sharpness, 1
    row[BIAS_COST], row[FLOOR] = bias_cost, -math.inf
    mix(row)
    return row


@kernel
def _recall(row: Floats, past: Floats, period: int) -> None:
    """Put in each member's place the forecast that it made for one period of the history."""
    at = MEMBERS
    for member in range(int(row[COUNT])):
        row[at + ROW + FORECAST] = past[member, period]
        at = following(row, at)
    mix(row)


@kernel
def _replay(row: Floats, past: Floats, history: Floats, forecasts: Floats) -> None:
    for t in range(len(history)):
        _recall(row, past, t)
        forecasts[t] = row[FORECAST]
        _call_learner(int(row[CODE]), (row, history[t]))
    _recall(row, past, len(history))


def blended(
    name: str,
    row: Floats,
    fits: Sequence[Fit],
    history: Floats,
    learn: Callable[[Floats, float], None] = _learn,
) -> Fit:
    """The Fit of a row that holds the rows of these fits, its weights taught their past errors by `learn`."""
    past, counts = np.empty((len(fits), len(history) + 1)), tally(history)
    for member, fit in enumerate(fits):
        past[member, :-1], past[member, -1] = fit.forecasts, fit.row[FORECAST]
    row[UNIT] = max(counts.high, -counts.low) or 1.0
    forecasts = np.empty(len(history))
    _learners.connect(int(row[CODE]), learn)
    _replay(row, past, history, forecasts)
    recursion.load(row)
    estimated = sum(block.item(WEIGHT) * fit.estimated for block, fit in zip(blocks(row), fits, strict=True))
    return Fit(name, row, forecasts, estimated)
