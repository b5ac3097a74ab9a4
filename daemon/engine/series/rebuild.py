"""Deriving what series have learned anew from their kept history, without a word. An open episode stays open."""

import math
from collections.abc import Collection

import numpy as np

from trigg.daemon.engine.alarms.episodes import can_recover
from trigg.daemon.engine.series import fits
from trigg.daemon.engine.state.layout import EPISODE, NEVER, UNJUDGED
from trigg.daemon.engine.state.lifecycle import AFTER_CALM
from trigg.daemon.engine.state.state import Diagnosis, Episode, FeedState
from trigg.monitors.baseline import recovery
from trigg.monitors.baseline.reference import MOVES
from trigg.monitors.baseline.watch import take, weigh
from trigg.monitors.diagnosis import KINDS, VARIANCE
from trigg.numeric.arrays import Ints, Singles, Table
from trigg.numeric.jit import kernel


def rebuild(state: FeedState, rows: Ints, parts: Collection[str]) -> None:
    """`parts` are any of "models", "calibration", "charts", "baseline" and "episodes"."""
    plan, arrays = state.plan, state.arrays
    for row in rows.tolist() if "models" in parts or "calibration" in parts else ():
        _refit(state, row, "models" in parts)
    if "charts" in parts:
        arrays["charts"][rows] = plan.panel.start
    if {"models", "baseline", "episodes"}.isdisjoint(parts):
        return
    status, episodes = arrays["status"], np.zeros(len(rows), EPISODE)
    sides, opened = np.zeros(len(rows), np.int64), {}
    status["review_at"][rows], status["frozen"][rows] = NEVER, False
    for i, row in enumerate(rows.tolist()):
        if (episode := state.metadata.episodes.pop(row, None)) and (diagnosis := episode.diagnosis):
            opened[i], sides[i] = diagnosis, _reopen(state, row, diagnosis, episodes[i : i + 1])
        elif episode:
            status["state"][row] = AFTER_CALM[status["state"][row]]
    for name in ("baseline", "pattern"):
        arrays[name][rows] = np.zeros((), arrays[name].dtype)
    periods = status["period"][rows, None] + np.arange(1 - plan.history, 1)
    places = plan.places(periods.reshape(-1)).reshape(periods.shape)
    series = status, arrays["calibration"], arrays["baseline"], arrays["pattern"], arrays["history"]
    _relive(plan.rules, plan.limits, *series, rows, places, episodes, sides, np.zeros(1, MOVES))
    for i, diagnosis in opened.items():
        state.metadata.episodes[int(rows[i])] = Episode(episodes[i].tobytes(), b"", diagnosis)


def _refit(state: FeedState, row: int, model: bool) -> None:
    plan, history, status = state.plan, state.arrays["history"][row], state.arrays["status"]
    forecasts, fpe_factor = history["forecast"][state.recent(row, plan.history)], 1.0
    if model:
        job = fits.prepare(state, row)
        job.run()
        state.adopt(row, *((job.fit.name, job.fit.row) if job.fit else (plan.model_name, plan.model.start())))
        status["settling"][row], status["absorbed"][row] = 0, fits.absorbed_by(state.arena.row(row))
        if job.fit:
            forecasts, fpe_factor = job.fit.forecasts[job.positions], fits.fpe_factor_of(job.fit, job.history)
    state.arrays["calibration"]["signed"][row] |= bool((history["value"] < 0).any())
    fits.recalibrate(state, row, forecasts, fpe_factor)


def _reopen(state: FeedState, row: int, diagnosis: Diagnosis, episode: Table) -> int:
    """Fill in the record of an episode from its diagnosis, and return its side. Its model has been seen to."""
    plan, status = state.plan, state.arrays["status"][row]
    periods, count = state.periods(row, plan.history), int(status["count"])
    onset, raised = (
        time if plan.periods.event else plan.periods.index_of(time)
        for time in (diagnosis.onset, max(diagnosis.since if diagnosis.alarm else -NEVER, diagnosis.onset))
    )
    first, signal = (
        min(count - len(periods) + int(np.searchsorted(periods, each)), count - 1) for each in (onset, raised)
    )
    kind = KINDS.index(diagnosis.kind) if diagnosis.kind in KINDS else VARIANCE
    side = 0 if diagnosis.kind in ("variance", "pattern") else 1 if diagnosis.direction == "up" else -1
    episode[["began", "onset_period", "kind", "size"]] = raised, onset, kind, diagnosis.size or 1.0
    episode[["earliest", "onset", "summed", "first_signal", "last_signal"]] = (
        first,
        first,
        first,
        signal + 1,
        signal + 1,
    )
    episode[["open", "confirmed", "diagnosed", "standing", "tended"]] = True, True, True, True, True
    episode["monitor"] = plan.monitors.index(diagnosis.monitor) if diagnosis.monitor in plan.monitors else 0
    said = state.metadata.annotations.get(row)
    marked = said and said.on(diagnosis.kind, diagnosis.due)
    episode["fault"] = bool(marked and marked.verdict == "fault" and can_recover(diagnosis))
    status["review_at"] = count + 1
    return side


@kernel
def _relive(
    rules_row: Table,
    limits_row: Table,
    statuses: Table,
    calibrations: Table,
    baselines: Table,
    patterns: Singles,
    histories: Table,
    rows: Ints,
    places: Ints,
    episodes: Table,
    sides: Ints,
    no_moves: Table,
) -> None:
    """Show blank baselines their series' histories. Each stands still from the onset of an episode that is open."""
    limits, length, moves = limits_row[0], histories.shape[1], no_moves[0]
    for i in range(len(rows)):
        row, episode = rows[i], episodes[i]
        baseline, pattern, end = baselines[row], patterns[row], statuses[row].count
        for count in range(max(end - length, 0), end):
            step = histories[row, count % length]
            if step.marks & UNJUDGED or math.isnan(step.value):
                continue
            place = int(baseline.count) % (len(pattern) // 2) if rules_row[0].event else places[i, count - end + length]
            weighed = weigh(baseline, pattern, place, limits, calibrations[row], moves, step.value, step.forecast)
            if episode.open and count >= episode.onset and not baseline.holding:
                recovery.hold(baseline, limits, sides[i], step.value == 0 and sides[i] < 0)
                baseline.ratio = max(episode.size, 0.05) if episode.kind == VARIANCE else 1.0
            take(baseline, pattern, place, limits, moves, weighed, step.value, step.forecast)
        baseline.up = baseline.down = 0  # what is past raises nothing
