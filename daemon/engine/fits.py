"""Fitting a series' model to its history, away from the engine, and deciding whether to use the result."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from trigg.daemon.engine import announce
from trigg.daemon.engine.layout import KEPT_OUT, UNJUDGED
from trigg.daemon.engine.state import FeedState
from trigg.models import recursion
from trigg.models.model import Fit, Model, Seasons
from trigg.monitors.calibration.calibration import CALIBRATION, seed
from trigg.numeric.arrays import Floats, Ints, Table

_RECENT = 12  # the fewest periods on which two models are compared


class Reason(IntEnum):
    """Why a series waits for a fit."""

    GROWTH = 1
    """Its history has grown. The result is always used."""
    LOSS = 2
    """It lost control. The result is used if it does better."""
    ORDER = 3
    """An operator asked. The result is always used."""
    SETTINGS = 4
    """The feed has a new model or season. The result is always used."""


@dataclass(eq=False)
class FitJob:
    """A fit, with its own copy of what it needs. `run` may be called in any thread."""

    feed: str
    row: int
    model: Model
    seasons: Seasons
    history: Floats
    """A value for each step of the model, which is not quite one for each period when clocks change."""
    positions: Ints
    """Where each period is in `history`."""
    fit: Fit | None = field(default=None, init=False)
    failure: str | None = field(default=None, init=False)

    def run(self) -> None:
        """Fit. A failure is noted, not raised: it concerns one series alone."""
        try:
            if np.isnan(self.history).all():
                raise ValueError("the kept history has no usable value")
            fit = self.model.fit(self.history, self.seasons)
            if not math.isfinite(fit.row[recursion.FORECAST]):
                raise ValueError("it gave no finite forecast")
            self.fit = fit
        except Exception as error:
            self.failure = f"{error or type(error).__name__}"


def learnable(steps: Table) -> Floats:
    """The values that a model may learn from, and NaN for the rest."""
    return np.where(steps["marks"] & (UNJUDGED | KEPT_OUT), np.nan, steps["value"])


def prepare(state: FeedState, row: int) -> FitJob:
    """The fit of a series' kept history."""
    plan = state.plan
    values = learnable(state.arrays["history"][row].take(state.recent(row, plan.history)))
    turns = plan.turns(state.periods(row, plan.history))
    turns[:1] = 1
    positions = np.cumsum(turns) - 1
    history = np.full(int(turns.sum()), np.nan)
    history[positions[turns > 0]] = values[turns > 0]
    return FitJob(plan.feed.name, row, plan.model, plan.seasons, history, positions)


def conclude(state: FeedState, job: FitJob) -> None:
    """Use the result of a fit if it should be used, and let the series go on."""
    row, life = job.row, state.arrays["life"][job.row]
    reason, episode = Reason(life["waiting"]), state.notes.episodes.get(row)
    trouble = episode.trouble if episode else None
    life["waiting"], life["fit_at"] = 0, state.plan.next_fit(int(life["count"]))
    if job.fit is None:
        announce.refit(
            state, row, state.now(row), trouble, f"The model could not be fitted, and stays as it was: {job.failure}"
        )
        return
    steps = state.arrays["history"][row].take(state.recent(row, state.plan.history))
    forecasts = job.fit.forecasts[job.positions]
    flattery = _flattery(job.fit, job.history)
    if reason == Reason.LOSS:
        recent = max(_RECENT, int(life["count"]) - episode.fields()["anchor"]["count"] + _RECENT // 2 if episode else 0)
        if not _does_better(steps[-recent:], forecasts[-recent:], flattery):
            announce.refit(
                state,
                row,
                state.now(row),
                trouble,
                "Refitted, and kept the old model: it does as well on recent values",
            )
            return
    elif reason != Reason.GROWTH or life["count"] <= 2 * state.plan.history:
        _recalibrate(state, row, steps, forecasts, flattery)
    state.adopt(row, job.fit.name, job.fit.row)
    life["settling"], life["absorbed"] = 0, _absorbed(job.fit.row)
    if episode:
        fields = episode.fields()
        fields["anchor"]["replaced"] = fields["corrected"] = True
        episode.record = fields.tobytes()
    if reason in (Reason.LOSS, Reason.ORDER):
        life["settled_at"] = life["count"]
        announce.refit(state, row, state.now(row), trouble, f"Refitted: {recursion.describe(job.fit.row)}")


def _absorbed(model: Floats) -> float:
    forecasts, responses = np.empty((2, 2))
    recursion.project(model, forecasts, responses)
    return float(responses[1])


def _flattery(fit: Fit, history: Floats) -> float:
    """By what factor squared errors on new values will exceed those on the fitted ones (Akaike's final error)."""
    count = int(np.count_nonzero(history == history))  # NaN alone differs from itself
    return min((count + fit.estimated) / max(count - fit.estimated, 1), 6.0)


def _does_better(steps: Table, forecasts: Floats, flattery: float) -> bool:
    values = learnable(steps)
    old, new = (values - steps["forecast"]) ** 2, (values - forecasts) ** 2
    both = ~np.isnan(old + new)
    return bool(flattery * new[both].sum() < old[both].sum())


def _recalibrate(state: FeedState, row: int, steps: Table, forecasts: Floats, flattery: float) -> None:
    """The errors of a cruder model say little about this one's, so calibrate on its own if it has enough."""
    values = np.where(steps["marks"] & UNJUDGED, np.nan, steps["value"])
    if 2 * np.count_nonzero(~np.isnan(values - forecasts)) < np.count_nonzero(~np.isnan(values)):
        return
    if 2 * np.count_nonzero(values == 0) > len(values):  # its first sale, though not forecast, may be its only one
        forecasts = np.nan_to_num(forecasts)
    fresh = np.zeros(1, CALIBRATION)
    fresh["signed"] = state.arrays["calibration"]["signed"][row]
    seed(fresh[0], values, forecasts, state.plan.phases(state.periods(row, len(steps))), state.plan.memory)
    fresh["spread"]["scale"] *= math.sqrt(flattery)
    state.arrays["calibration"][row] = fresh[0]
