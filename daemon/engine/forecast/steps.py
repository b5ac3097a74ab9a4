"""Closed periods as the outside sees them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from trigg.daemon.engine.contract.records import labels_of
from trigg.daemon.engine.state.layout import NO_SCORE, STATE_BITS
from trigg.daemon.engine.state.lifecycle import STATES
from trigg.daemon.engine.state.state import FeedState
from trigg.daemon.engine.time.periods import Periods
from trigg.numeric.arrays import Floats, Ints, Table


@dataclass(frozen=True)
class Steps:
    """Closed periods of one feed in columns, each series' in order of time. NaN is an empty cell."""

    feed: str
    periods: Periods
    keys: list[str]
    times: Ints
    value: Floats
    forecast: Floats
    lower: Floats
    upper: Floats
    score: Floats
    model: list[str]
    state: list[str]

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """A dictionary for each period, with None for an empty cell."""
        names = ("value", "forecast", "lower", "upper", "score")
        numbers = zip(*(getattr(self, name).tolist() for name in names), strict=True)
        times = self.periods.texts(self.times)
        for time, key, cells, model, state in zip(times, self.keys, numbers, self.model, self.state, strict=True):
            filled = {name: cell if cell == cell else None for name, cell in zip(names, cells, strict=True)}
            yield {"time": time, "labels": labels_of(key), **filled, "model": model, "state": state}


def bounds(kept: Table) -> tuple[Floats, Floats]:
    """The ends of the intervals of history records."""
    forecast, below = kept["forecast"], kept["below"]
    # The distances are kept in single precision, which must not take a bound of 0 off it.
    return np.where(below == forecast.astype(np.float32), 0.0, forecast - below), forecast + kept["above"]


def scores(kept: Table) -> Floats:
    """The scores of history records."""
    return np.where(kept["score"] == NO_SCORE, np.nan, kept["score"] / 1000)


def steps_of(state: FeedState, rows: Ints, indexes: Ints, kept: Table) -> Steps:
    """History records, of these rows and periods, as Steps."""
    keys, models = state.metadata.keys, state.metadata.models
    return Steps(
        state.plan.feed.name,
        state.plan.periods,
        [keys[row] for row in rows.tolist()],
        np.array(state.plan.times(indexes)),
        kept["value"].copy(),
        kept["forecast"].copy(),
        *bounds(kept),
        scores(kept),
        [models[model] for model in kept["model"].tolist()],
        [STATES[number] for number in (kept["marks"] & STATE_BITS).tolist()],
    )
