"""A weighted mean of several models of a group, after Bates and Granger (1969).

Each model's weight is the inverse of its discounted squared errors, summed over the members on a common scale.
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.joint import recursion
from trigg.models.joint.model import JointFit, JointModel, losses
from trigg.models.joint.parts import packed, part, unpacked
from trigg.models.joint.recursion import FORECASTS, MEMBERS, Recursion, body, forecasts_of, new_row
from trigg.models.model import Seasons
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.naming import Named
from trigg.numeric.slicing import slicer

# The body is these two slots, each member's scale, each model's loss, and the models' rows.
DISCOUNT, COUNT, SCALES = range(3)
DEFAULT_DISCOUNT = 0.98  # about 50 periods: fewer find the best model sooner, but chase luck
LEAST_LOSS, LARGEST_ERROR = 1e-12, 1e6  # so that the weights, which are 1/loss, stay finite and above 0


@slicer
def _losses(row: Floats) -> Floats:
    start = SCALES + int(row[MEMBERS])
    return body(row)[start : start + int(body(row)[COUNT])]


@slicer
def _models(row: Floats) -> Floats:
    return body(row)[SCALES + int(row[MEMBERS]) + int(body(row)[COUNT]) :]


@kernel
def _blend(row: Floats) -> None:
    losses, models = _losses(row), _models(row)
    for i in range(int(row[MEMBERS])):
        total = weights = 0.0
        for k in range(len(losses)):
            forecast = part(models, k)[FORECASTS + i]
            if not math.isnan(forecast):
                total += forecast / losses[k]
                weights += 1 / losses[k]
        row[FORECASTS + i] = total / weights


@kernel
def _step(row: Floats, values: Floats) -> None:
    own, losses, models = body(row), _losses(row), _models(row)
    for k in range(len(losses)):
        model = part(models, k)
        loss, seen = 0.0, False
        for i in range(len(values)):
            error = abs(values[i] - model[FORECASTS + i]) / own[SCALES + i]
            if not math.isnan(error):
                loss, seen = loss + min(error, LARGEST_ERROR) ** 2, True
        if seen:
            losses[k] = max(own[DISCOUNT] * losses[k] + loss, LEAST_LOSS)
        recursion.step(model, values)
    _blend(row)


@kernel
def _shift(row: Floats, amounts: Floats) -> None:
    models = _models(row)
    for k in range(int(body(row)[COUNT])):
        recursion.shift(part(models, k), amounts)
    _blend(row)


def _describe(row: Floats) -> str:
    weights = 1 / _losses(row) / np.sum(1 / _losses(row))
    shares = (f"{w:.0%} on {recursion.describe(m)}" for w, m in zip(weights, unpacked(_models(row)), strict=True))
    return "a weighted mean: " + "; ".join(shares)


COMBINATION = Recursion(43, _step, _shift, _describe, lambda row: unpacked(_models(row)))


def combined(fits: list[JointFit], history: Floats, discount: float = DEFAULT_DISCOUNT) -> JointFit:
    """The combination of models that were fitted to one history."""
    squares, scale = losses([fit.errors(history) for fit in fits], history)
    sums = np.full((len(history) + 1, len(fits)), LEAST_LOSS)
    for t, loss in enumerate(squares.T):
        sums[t + 1] = np.maximum(discount * sums[t] + loss, LEAST_LOSS)
    each = np.array([fit.forecasts for fit in fits])
    weights = np.isfinite(each) / sums[:-1].T[:, :, None]
    with np.errstate(invalid="ignore"):
        forecasts = (weights * np.nan_to_num(each)).sum(axis=0) / weights.sum(axis=0)
    rows = packed([fit.row for fit in fits])
    row = new_row(COMBINATION, forecasts_of(fits[0].row), [discount, len(fits)], scale, sums[-1], rows)
    recursion.load(row)
    _blend(row)
    return JointFit("combination", row, forecasts, float(np.mean([fit.estimated for fit in fits])))


class Combination(JointModel, frozen=True):
    """`models` are the group models to combine. `discount` is how much of the past errors each period keeps."""

    models: Annotated[tuple[Named, ...], Meta(min_length=1, max_length=8)] = ("mexps", "var", "cdls", "statespace")
    discount: Annotated[float, Meta(gt=0, le=1)] = DEFAULT_DISCOUNT

    def __post_init__(self) -> None:
        self._models()

    @staticmethod
    def member(setting: Named) -> JointModel:
        """The model that a setting names. The registry, which knows them all, supplies this."""
        raise NotImplementedError

    def _models(self) -> list[JointModel]:
        names = {model if isinstance(model, str) else str(model.get("name")) for model in self.models}
        if refused := sorted(names & {"combination", "transfer"}):
            raise ValueError(f'"{refused[0]}" cannot be part of a combination')
        return [self.member(model) for model in self.models]

    def fit(self, history: Floats, seasons: Seasons) -> JointFit:
        return combined([model.fit(history, seasons) for model in self._models()], history, self.discount)
