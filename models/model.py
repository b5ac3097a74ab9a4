"""What the user asks for (a Model) and what comes of fitting it (a Fit)."""

from dataclasses import dataclass

import msgspec
import numpy as np

from trigg.models import recursion
from trigg.numeric.arrays import Floats

FIRST_FIT = 8  # periods, at which a series that starts from nothing is first fitted


@dataclass(frozen=True)
class Seasons:
    """Season lengths in periods, shortest first."""

    lengths: tuple[int, ...] = ()
    certain: bool = True
    """True if the user gave the lengths. If not, they are what the calendar suggests, and the data decide."""


@dataclass(frozen=True)
class Fit:
    """A model fitted to a history and run to its end."""

    name: str
    """What was fitted, from a small fixed set of names, for the `model` column."""
    row: Floats
    forecasts: Floats
    """The one-step forecast for each period of the history; NaN where the recursion was still starting."""
    estimated: float
    """How many numbers were estimated from that history, starting states included: by so much its errors flatter."""


class Model(msgspec.Struct, frozen=True, kw_only=True):
    """A method of forecasting one series, with its options as fields."""

    def start(self) -> Floats:
        """The row for a series of which nothing is known yet. It forecasts from the first value on."""
        raise NotImplementedError

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        """Fit to a history of any length with at least one value; NaN marks a missing one.

        Where the history is too short for the method, a simpler one stands in. The same input gives the same bits.
        """
        raise NotImplementedError


def fitted(name: str, row: Floats, history: Floats, estimated: float) -> Fit:
    """The Fit that comes of running a row, set up for the start of a history, through it."""
    recursion.load(row)
    forecasts = np.empty(len(history))
    recursion.run(row, history, forecasts)
    return Fit(name, row, forecasts, estimated)
