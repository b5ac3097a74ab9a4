"""Fitting a series' model to its history, away from the engine, and deciding whether to use the result."""

import math
from dataclasses import dataclass, field

import numpy as np

from trigg.daemon.engine.alarms import announce
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.state.layout import KEPT_OUT, UNJUDGED
from trigg.daemon.engine.state.state import FeedState
from trigg.models import recursion
from trigg.models.model import Fit, Model, Seasons
from trigg.models.statistics.tally import tally
from trigg.monitors.calibration.calibration import CALIBRATION, seed
from trigg.numeric.arrays import Floats, Ints, Table
from trigg.numeric.jit import kernel

_RECENT = 12  # the fewest periods on which two models are compared


@dataclass(eq=False)
class FitJob:
    """A fit, with its own copy of what it needs. `run` may be called in any thread."""

    feed: str
    row: int
    model: Model
    seasons: Seasons
    history: Floats
    """A value for each step of the model, which is not quite one for each period when clocks change."""
    positions: Ints | slice
    """Where each period is in `history`."""
    fit: Fit | None = field(default=None, init=False)
    failure: str | None = field(default=None, init=False)

    def run(self) -> None:
        """Fit. A failure is noted, not raised: it concerns one series alone."""
        try:
            if not tally(self.history).seen:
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


@kernel
def _latest_learnable(history: Table, count: int, values: Floats) -> None:
    """`learnable` for a series' latest periods."""
    for t in range(len(values)):
        step = history[(count - len(values) + t) % len(history)]
        values[t] = math.nan if step.marks & (UNJUDGED | KEPT_OUT) else step.value


def prepare(state: FeedState, row: int) -> FitJob:
    """The fit of a series' kept history."""
    plan, count = state.plan, state.arrays["status"]["count"].item(row)
    values = np.empty(min(count, plan.history))
    _latest_learnable(state.arrays["history"][row], count, values)
    if plan.even:
        return FitJob(plan.feed.name, row, plan.model, plan.seasons, values, slice(None))
    turns = plan.turns(state.periods(row, plan.history))
    turns[:1] = 1
    positions = np.cumsum(turns) - 1
    history = np.full(int(turns.sum()), np.nan)
    history[positions[turns > 0]] = values[turns > 0]
    return FitJob(plan.feed.name, row, plan.model, plan.seasons, history, positions)


def conclude(state: FeedState, job: FitJob) -> None:
    """Use the result of a fit if it should be used, and let the series go on."""
    row, status, fit = job.row, state.arrays["status"][job.row], job.fit
    reason, count, episode = int(status["waiting"]), int(status["count"]), state.metadata.episodes.get(row)
    diagnosis, now = episode.diagnosis if episode else None, state.now(row)
    status["waiting"], status["fit_at"] = 0, state.plan.next_fit(count)
    if fit is None:
        announce.refit(state, row, now, diagnosis, f"The model could not be fitted, and stays as it was: {job.failure}")
        return
    forecasts, fpe_factor = fit.forecasts[job.positions], fpe_factor_of(fit, job.history)
    if reason == Reason.LOSS:
        recent = max(_RECENT, count - int(episode.fields()["anchor"]["count"]) + _RECENT // 2 if episode else 0)
        if not _does_better(state.arrays["history"][row], count, forecasts[-recent:], fpe_factor):
            summary = "Refitted, and kept the old model: it does as well on recent values"
            announce.refit(state, row, now, diagnosis, summary)
            return
    elif reason in (Reason.ORDER, Reason.SETTINGS) or (reason == Reason.GROWTH and count <= 2 * state.plan.history):
        recalibrate(state, row, forecasts, fpe_factor)
    state.adopt(row, fit.name, fit.row)
    status["settling"], status["absorbed"] = 0, absorbed_by(fit.row)
    if episode:
        fields = episode.fields()
        fields["anchor"]["replaced"] = fields["corrected"] = True
        episode.record = fields.tobytes()
    if reason == Reason.RECOVERY:
        announce.refit(state, row, now, None, "Brought back the model from before the change")
    elif reason in (Reason.LOSS, Reason.ORDER):
        status["settled_at"] = count
        announce.refit(state, row, now, diagnosis, f"Refitted: {recursion.describe(fit.row)}")


def absorbed_by(model: Floats) -> float:
    """The share of an error that a model takes into its next forecast."""
    responses = np.empty(2)
    recursion.project(model, np.empty(2), responses)
    return responses.item(1)


def fpe_factor_of(fit: Fit, history: Floats) -> float:
    """By what factor squared errors on new values will exceed those on the fitted ones (Akaike's final error)."""
    count = tally(history).seen
    return min((count + fit.estimated) / max(count - fit.estimated, 1), 6.0)


@kernel
def _does_better(history: Table, count: int, forecasts: Floats, fpe_factor: float) -> bool:
    """Whether these forecasts of a series' latest periods beat those that were made."""
    old = new = 0.0
    for t in range(len(forecasts)):
        step = history[(count - len(forecasts) + t) % len(history)]
        if not (step.marks & (UNJUDGED | KEPT_OUT) or math.isnan(step.value + step.forecast + forecasts[t])):
            old, new = old + (step.value - step.forecast) ** 2, new + (step.value - forecasts[t]) ** 2
    return fpe_factor * new < old


def recalibrate(state: FeedState, row: int, forecasts: Floats, fpe_factor: float) -> None:
    """The errors of a cruder model say little about this one's, so calibrate on its own if it has enough."""
    steps = state.arrays["history"][row].take(state.recent(row, state.plan.history))
    values = np.where(steps["marks"] & UNJUDGED, np.nan, steps["value"])
    if 2 * np.count_nonzero(~np.isnan(values - forecasts)) < np.count_nonzero(~np.isnan(values)):
        return
    if 2 * np.count_nonzero(values == 0) > len(values):  # its first sale, though not forecast, may be its only one
        forecasts = np.nan_to_num(forecasts)
    fresh = np.zeros(1, CALIBRATION)
    fresh["signed"] = state.arrays["calibration"]["signed"][row]
    seed(fresh[0], values, forecasts, state.plan.phases(state.periods(row, len(steps))), state.plan.memory)
    fresh["spread"]["scale"] *= math.sqrt(fpe_factor)
    state.arrays["calibration"][row] = fresh[0]
