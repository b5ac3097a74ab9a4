"""A group cut into blocks that are forecast apart. A block of one member has a model of one series."""

from collections.abc import Sequence

import numpy as np

from trigg.models import recursion as single
from trigg.models.joint import recursion
from trigg.models.joint.model import JointFit
from trigg.models.joint.parts import COUNT, packed, part, unpacked
from trigg.models.joint.recursion import FORECASTS, MEMBERS, Recursion, body, new_row
from trigg.models.model import Fit, Model, Seasons, fitted
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

# The body is three vectors (the members in order of block, each block's size, room for values), then the blocks' rows.
ORDER, SIZES, VALUES, ROWS = range(4)


@kernel
def _drive(row: Floats, values: Floats, stepping: bool) -> None:
    """Step or shift each block with its own members' values, and collect the forecasts."""
    p, own = len(values), body(row)
    rows, first = own[ROWS * p :], 0
    for k in range(int(rows[COUNT])):
        block, size = part(rows, k), int(own[SIZES * p + k])
        members, picked = own[ORDER * p + first :], own[VALUES * p : VALUES * p + size]
        for i in range(size):
            picked[i] = values[int(members[i])]
        if size == 1 and stepping:
            single.step(block, picked[0])
        elif size == 1:
            single.shift(block, picked[0])
        elif stepping:
            recursion.step(block, picked)
        else:
            recursion.shift(block, picked)
        for i in range(size):
            row[FORECASTS + int(members[i])] = block[single.FORECAST if size == 1 else FORECASTS + i]
        first += size


@kernel
def _step(row: Floats, values: Floats) -> None:
    _drive(row, values, len(values) > 0)  # not a literal, which would compile _drive twice


@kernel
def _shift(row: Floats, amounts: Floats) -> None:
    _drive(row, amounts, len(amounts) < 0)


def _blocks(row: Floats) -> list[Floats]:
    return unpacked(body(row)[ROWS * int(row[MEMBERS]) :])


def _describe(row: Floats) -> str:
    sizes = body(row)[SIZES * int(row[MEMBERS]) :]
    blocks = list(zip(sizes, _blocks(row), strict=False))
    words = [f"{size:.0f} related members by {recursion.describe(block)}" for size, block in blocks if size > 1]
    if alone := len(blocks) - len(words):
        words.append("1 member by its own model" if alone == 1 else f"{alone} members each by its own model")
    return "; ".join(words)


BLOCKS = Recursion(44, _step, _shift, _describe, _blocks)


def fit_member(model: Model, values: Floats, seasons: Seasons) -> Fit:
    """Fit a model of one series to a member, from its first value on. It may have none yet."""
    values = np.ascontiguousarray(values)
    if np.isnan(values).all():
        return fitted("naive", model.start(), values, 0)
    first = int(np.isfinite(values).argmax())
    fit = model.fit(values[first:], seasons)
    return Fit(fit.name, fit.row, np.concatenate([np.full(first, np.nan), fit.forecasts]), fit.estimated)


def side_by_side(name: str, blocks: list[list[int]], fits: Sequence[Fit | JointFit]) -> JointFit:
    """One fit from those of blocks that cover every member once."""
    order = [member for block in blocks for member in block]
    sizes, now = np.zeros(len(order)), np.empty(len(order))
    forecasts = np.empty((len(fits[0].forecasts), len(order)))
    for k, (block, fit) in enumerate(zip(blocks, fits, strict=True)):
        sizes[k] = len(block)
        now[block] = fit.row[single.FORECAST] if len(block) == 1 else recursion.forecasts_of(fit.row)
        forecasts[:, block] = fit.forecasts.reshape(-1, len(block))
    row = new_row(BLOCKS, now, np.array(order), sizes, np.zeros(len(order)), packed([fit.row for fit in fits]))
    recursion.load(row)
    return JointFit(name, row, forecasts, float(sizes[: len(fits)] @ [fit.estimated for fit in fits]) / len(order))
