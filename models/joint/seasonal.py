"""Seasons for the models of a group: each member has additive indices, and the model sees what is left."""

import math
from typing import NamedTuple

import numpy as np

from trigg.models.fitting.seasons import find_seasons
from trigg.models.joint import recursion
from trigg.models.joint.model import JointFit, JointModel, fitted
from trigg.models.joint.recursion import FORECASTS, MEMBERS, Recursion, body, forecasts_of, new_row
from trigg.models.model import Seasons
from trigg.models.statistics.patterns import adjust as take_out_seasons
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.slicing import slicer

# The body is the two slots below, room for one period's values, the seasons, and the inner row.
COUNT, INNER, ADJUSTED = range(3)
# A season is these two slots, a learning rate for each member, then each member's index for each phase.
LENGTH, PHASE, RATES = range(3)
SLOWEST = 0.03  # rate at which a season learns: slower is steadier, but lets the pattern go stale


@slicer
def _inner(row: Floats) -> Floats:
    return body(row)[int(body(row)[INNER]) :]


@kernel
def _step(row: Floats, values: Floats) -> None:
    p, own, inner = len(values), body(row), _inner(row)
    adjusted = own[ADJUSTED : ADJUSTED + p]
    for i in range(p):
        adjusted[i] = values[i]
    at = ADJUSTED + p
    for _ in range(int(own[COUNT])):
        now = at + RATES + p + int(own[at + PHASE]) * p
        for i in range(p):
            adjusted[i] -= own[now + i]
            error = values[i] - row[FORECASTS + i]
            if not math.isnan(error):
                own[now + i] += own[at + RATES + i] * error
        own[at + PHASE] = (own[at + PHASE] + 1) % own[at + LENGTH]
        at += RATES + p + int(own[at + LENGTH]) * p
    recursion.step(inner, adjusted)
    for i in range(p):
        row[FORECASTS + i] = inner[FORECASTS + i]
    at = ADJUSTED + p
    for _ in range(int(own[COUNT])):
        for i in range(p):
            row[FORECASTS + i] += own[at + RATES + p + int(own[at + PHASE]) * p + i]
        at += RATES + p + int(own[at + LENGTH]) * p


@kernel
def _shift(row: Floats, amounts: Floats) -> None:
    recursion.shift(_inner(row), amounts)
    for i in range(len(amounts)):
        row[FORECASTS + i] += amounts[i]


def _describe(row: Floats) -> str:
    own, p = body(row), int(row[MEMBERS])
    at, lengths = ADJUSTED + p, []
    for _ in range(int(own[COUNT])):
        lengths.append(int(own[at + LENGTH]))
        at += RATES + p + lengths[-1] * p
    return f"{recursion.describe(_inner(row))}, with a season of {' and '.join(map(str, lengths))} periods"


SEASONAL = Recursion(41, _step, _shift, _describe, lambda row: [_inner(row)])


def adjust(history: Floats, seasons: Seasons) -> tuple[Floats, list[Floats], float]:
    """The history without its seasons, each season's indices by phase and member, and how many a member estimated."""
    indices: dict[int, Floats] = {}
    estimated = 0.0
    for i, column in enumerate(history.T):
        for each in take_out_seasons(column, find_seasons(column, seasons), multiplicative=False).patterns:
            length = len(each.factors)
            indices.setdefault(length, np.zeros((length, history.shape[1])))[:, i] = each.factors
            estimated += each.estimated
    found = [indices[length] for length in sorted(indices)]
    return history - sum(np.resize(each, history.shape) for each in found), found, estimated / history.shape[1]


class Start(NamedTuple):
    """A row set up for the start of a history, with the name and the count that its JointFit will have."""

    name: str
    row: Floats
    estimated: float


class Adjusted(JointModel, frozen=True):
    """A model with no seasons of its own. It is fitted to the seasonally adjusted members."""

    def start(self, history: Floats) -> Start:
        """Estimate from a history that has no season."""
        raise NotImplementedError

    def fit(self, history: Floats, seasons: Seasons) -> JointFit:
        adjusted, found, indexed = adjust(history, seasons)
        name, row, estimated = self.start(adjusted)
        if found:
            pieces = [np.zeros(history.shape[1])]
            for indices in found:
                rates = indices.any(axis=0) * max(SLOWEST, 1 / (len(history) / len(indices) + 2))
                pieces.append(np.concatenate([[len(indices), 0], rates, indices.ravel()]))
            slots = [len(found), ADJUSTED + sum(map(len, pieces))]
            row = new_row(SEASONAL, forecasts_of(row) + sum(indices[0] for indices in found), slots, *pieces, row)
        return fitted(name, row, history, estimated + indexed)
