"""Fitting a group's model to its history, away from the engine, and deciding whether to use the result."""

import math
from dataclasses import dataclass, field

import numpy as np

from trigg.daemon.engine.groups import episodes
from trigg.daemon.engine.groups.advance import CALM, Work, score_members
from trigg.daemon.engine.groups.plan import GroupPlan
from trigg.daemon.engine.groups.state import FIRST_FIT, GroupState
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.series.fits import learnable
from trigg.daemon.engine.state.layout import NEVER, STEP, UNJUDGED
from trigg.models.joint import recursion
from trigg.models.joint.model import JointFit, covariance, losses
from trigg.monitors import reading
from trigg.monitors.calibration.calibration import CALIBRATION
from trigg.monitors.t2.chart import update, workspace
from trigg.monitors.t2.settings import Limits
from trigg.monitors.t2.state import clear_signals, new_chart, relearn
from trigg.numeric.arrays import Flags, Floats, Ints, Table
from trigg.numeric.jit import kernel

_WANDERING = 0.6


def new_work(members: int) -> Work:
    """Room for the kernels to work in."""
    values, expected, scores, score_variances, units, amounts = np.zeros((6, members))
    return Work(values, expected, scores, score_variances, units, amounts, np.zeros(reading.WIDTH), workspace(members))


@dataclass(frozen=True)
class Fitted:
    """A fit, and all that the group would have learned had it always had this model. Arrays go by kept period."""

    fit: JointFit
    active: Flags
    expected: Floats
    fpe_factor: float
    calibration: Table
    chart: Floats
    moments: Floats


@dataclass(eq=False)
class GroupJob:
    """A fit, with its own copy of what it needs. `run` may be called in any thread."""

    feed: str
    row: int
    plan: GroupPlan
    steps: Table
    periods: Ints
    regime: int
    """The position in `steps` from which the covariance is learned."""
    fitted: Fitted | None = field(default=None, init=False)
    failure: str | None = field(default=None, init=False)

    def run(self) -> None:
        """Fit. A failure is noted, not raised: it concerns one group alone."""
        try:
            self.fitted = self._fit()
        except Exception as error:
            self.failure = f"{error or type(error).__name__}"

    def _fit(self) -> Fitted:
        plan, values = self.plan, learnable(self.steps)
        active = np.fmax.reduce(values) > np.fmin.reduce(values)
        turns = plan.feed.turns(self.periods)
        turns[:1] = 1
        positions = np.cumsum(turns) - 1
        history = np.full((int(turns.sum()), len(active)), np.nan)
        history[positions[turns > 0]] = np.where(active, values, np.nan)[turns > 0]
        fit = plan.model(int(self.periods[0])).fit(history, plan.feed.seasons)
        if not np.isfinite(recursion.forecasts_of(fit.row)[active]).all():
            raise ValueError("it gave no finite forecast")
        expected = (fit.forecasts if fit.expected is None else fit.expected)[positions]
        fpe_factor = min((len(values) + fit.estimated) / max(len(values) - fit.estimated, 1), 6.0)
        errors = covariance(history - fit.forecasts), np.diag(covariance(values - expected))

        calibration, chart = np.zeros(len(active), CALIBRATION), new_chart(len(active), plan.limits.length)
        judged = np.where(self.steps["marks"] & UNJUDGED, np.nan, self.steps["value"])
        calibration["signed"] = (judged < 0).any(axis=0)
        past = judged, np.ascontiguousarray(expected), plan.feed.phases(self.periods), self.regime
        room = np.zeros(len(active), STEP), new_work(len(active))
        _relive(*past, calibration, chart, plan.limits, plan.rules.memory, *room)
        calibration["spread"]["scale"] *= math.sqrt(fpe_factor)
        return Fitted(fit, active, expected, fpe_factor, calibration, chart, fpe_factor * np.vstack(errors))


@kernel
def _relive(
    values: Floats,
    expected: Floats,
    phases: Table,
    regime: int,
    calibrations: Table,
    chart: Floats,
    limits: Limits,
    memory: float,
    steps: Table,
    work: Work,
) -> None:
    """Teach blank calibrations and a blank chart a history."""
    for t in range(len(values)):
        if t == regime:
            relearn(chart)
        for i in range(len(steps)):
            work.values[i], work.expected[i] = values[t, i], expected[t, i]
        score_members(calibrations, steps, phases[t], memory, work)
        if update(chart, limits, work.scores, work.score_variances, work.chart) >= 1:
            clear_signals(chart)


def prepare(state: GroupState, row: int) -> GroupJob:
    """The fit of a group's kept history."""
    positions, periods = state.kept(row)
    status = state.arrays["status"][row]
    regime = int(status["regime"] - status["count"]) + len(periods)
    return GroupJob(state.plan.group.feed, row, state.plan, state.arrays["history"][row, positions], periods, regime)


def conclude(state: GroupState, job: GroupJob) -> None:
    """Use the result of a fit if it should be used, and let the group go on."""
    row, fitted, arrays = job.row, job.fitted, state.arrays
    status, members = arrays["status"][row], arrays["members"][row]
    reason, count, age = Reason(status["waiting"]), int(status["count"]), int(status["count"] - status["born"])
    growing = state.plan.feed.next_fit(age) if age < state.plan.feed.history else age + age // 2
    scheduled = int(status["born"]) + max(growing, FIRST_FIT) if age < state.plan.history else NEVER
    status["waiting"] = 0
    if fitted is None:
        status["fit_at"] = scheduled if status["width"] else count + max(count // 2, 1)
        episodes.note_refit(state, row, f"The model could not be fitted, and stays as it was: {job.failure}")
        return
    if reason == Reason.LOSS and not _does_better(job.steps, fitted, 2 * CALM):
        episodes.note_refit(state, row, "Refitted, and kept the old model: it does as well on recent values")
        return
    status["fit_at"] = min(scheduled, count + fitted.fit.review if fitted.fit.review else NEVER)
    # A long life has taught the calibration and the chart more than the kept history could.
    fresh = (fitted.active != members["active"]).any() or (reason != Reason.LOSS and age <= 2 * state.plan.history)
    if fresh or reason == Reason.SETTINGS:
        arrays["calibration"][row], arrays["charts"][row] = fitted.calibration, fitted.chart
    arrays["moments"][row] = fitted.moments
    members["active"], members["resting"] = fitted.active, np.fmax.reduce(learnable(job.steps))
    members["wanders"] = _responses(fitted) > _WANDERING
    members["woken"] = members["wild"] = 0
    state.adopt(row, fitted.fit.name, fitted.fit.row)
    if reason in (Reason.LOSS, Reason.ORDER):
        episodes.note_refit(state, row, f"Refitted: {episodes.describe(state, row)}")


def rebuild(state: GroupState, row: int) -> None:
    """Derive a group's model, calibration and chart anew from its kept history."""
    status = state.arrays["status"][row]
    state.arrays["charts"][row] = new_chart(len(state.plan.members), state.plan.limits.length)
    if status["count"] >= FIRST_FIT:
        waiting, status["waiting"] = int(status["waiting"]), Reason.SETTINGS
        job = prepare(state, row)
        job.run()
        conclude(state, job)
        status["waiting"] = waiting


def _responses(fitted: Fitted) -> Floats:
    """The share of its own error that each member's next forecast takes."""
    row, sizes = fitted.fit.row, np.sqrt(np.diag(fitted.moments)) * 1e-3
    now = recursion.forecasts_of(row)
    calm, *moved = (recursion.project(row, 2, now + nudge)[1] for nudge in (0 * sizes, *np.diag(sizes)))
    return np.asarray(np.diag(moved - calm) / np.where(sizes > 0, sizes, np.inf))


def _does_better(steps: Table, fitted: Fitted, recent: int) -> bool:
    values = learnable(steps)[-recent:]
    old, new = losses([values - steps["forecast"][-recent:], values - fitted.expected[-recent:]], values)[0].sum(axis=1)
    return bool(fitted.fpe_factor * new < old)
