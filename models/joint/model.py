"""What the user asks of a group (a JointModel) and what comes of fitting it (a JointFit)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import msgspec
import numpy as np

from trigg.models.joint import recursion
from trigg.models.joint.scaling import means, scales
from trigg.models.model import Seasons
from trigg.numeric.arrays import Floats


@dataclass(frozen=True)
class JointFit:
    """A model fitted to a group's history and run to its end."""

    name: str
    row: Floats
    forecasts: Floats
    """The one-step forecasts for each period of the history; NaN where the recursion was still starting."""
    estimated: float
    """How many numbers were estimated for each member's forecast: by so much its errors flatter."""
    expected: Floats | None = None
    """What each value of the history was to be judged against, where that is not its forecast."""
    review: int | None = None
    """In how many periods the model needs fitting again whatever its errors are, if it does."""

    def errors(self, history: Floats) -> Floats:
        """The one-step errors, widened to the size that errors on new data would have."""
        errors = history - self.forecasts
        count = np.isfinite(errors).sum(axis=0)
        return np.asarray(errors * np.sqrt((count + self.estimated + 1) / np.maximum(count - self.estimated + 1, 1)))


class JointModel(msgspec.Struct, frozen=True, kw_only=True):
    """A method of forecasting several series together, with its options as fields."""

    def fit(self, history: Floats, seasons: Seasons) -> JointFit:
        """Fit to a history of at least one period. NaN marks a missing value, and a member may have none at all.

        Where the history is too short for the method, a simpler one stands in. The same input gives the same bits.
        """
        raise NotImplementedError

    def outputs(self, members: int) -> list[int]:
        """The members that it is there to forecast. Any others are inputs, which are taken as they come."""
        return list(range(members))

    def resolved(self, members: Sequence[str], position: Callable[[str], int]) -> Self:
        """The same model with members' names turned into columns, and times into positions in the history.

        Raises ValueError with the cause.
        """
        return self


def fitted(name: str, row: Floats, history: Floats, estimated: float) -> JointFit:
    """The JointFit that comes of running a row, set up for the start of a history, through it."""
    recursion.load(row)
    forecasts = np.empty(history.shape)
    recursion.run(row, np.ascontiguousarray(history), forecasts)
    return JointFit(name, row, forecasts, estimated)


def losses(errors: list[Floats], history: Floats) -> tuple[Floats, Floats]:
    """Rival models' squared errors by period, summed over the members on a common scale, and that scale.

    Only errors that every model made count, so that a slow starter is not favoured.
    """
    scale = np.sqrt(means(np.vstack(errors) ** 2))
    scale = np.where(scale > 1e-9 * scales(history), scale, scales(history))
    return np.where(np.isfinite(errors).all(axis=0), (errors / scale) ** 2, 0.0).sum(axis=2), scale


def covariance(errors: Floats) -> Floats:
    """The mean products of the members' errors. A missing error counts for nothing."""
    known = np.isfinite(errors)
    scaled = np.where(known, errors, 0.0) / np.sqrt(np.maximum(known.sum(axis=0), 1))
    return np.asarray(scaled.T @ scaled)
