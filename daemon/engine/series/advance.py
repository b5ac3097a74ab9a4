"""The work of every period: compare the value with its forecast, chart the error, and update the model.

The kernel does what is routine, and leaves a task for anything rare. A period is one long chain of arithmetic, each
link waiting for the last. So periods of different series go through it side by side, a stage at a time, which lets the
processor work on several at once.
"""

import math

import numpy as np

from trigg.daemon.engine.forecast import effects
from trigg.daemon.engine.series.verdict import Series, weigh_period
from trigg.daemon.engine.state import tasks as t
from trigg.daemon.engine.state.layout import (
    CLOSURE,
    EMPTY,
    FEED_SILENT,
    HELD,
    NO_SCORE,
    QUIET,
    RESTART,
    SILENCE,
    UNCHARTED,
    UNJUDGED,
    UNSEEN,
)
from trigg.daemon.engine.state.lifecycle import STALE, WARMING
from trigg.daemon.engine.state.plan import SKIP
from trigg.models.recursion import FORECAST, shift, step
from trigg.monitors.calibration.calibration import Outlook, expect, interval, judge, learn_error, learn_value
from trigg.monitors.panel import TURN, check
from trigg.monitors.reading import SCORE, WIDTH
from trigg.numeric.arrays import Floats, Row, Singles, Table
from trigg.numeric.jit import kernel
from trigg.numeric.machine import prefetch

_SETTLED = 60.0  # periods, after which a level that was moved is left to the model
_SHORTEST_SILENCE = 3
_WILD = 1e35  # a forecast so far past any value that is accepted has broken down
_ABREAST = 16  # periods

# A period in hand: its position among the closed periods, its place in the history, and its turn at the charts or -1.
_WORK = np.dtype(
    [(name, "i8") for name in ("row", "position", "place", "turn", "phase", "task")]
    + [(name, "?") for name in ("usable", "charted", "teaches")]
    + [(name, "f8") for name in ("value", "lower", "upper", "score", *Outlook._fields[:-1])],
    align=True,
)


def new_scratch() -> tuple[Table, Table, Floats]:
    """The room that `advance` works in."""
    return np.zeros(_ABREAST, _WORK), np.zeros(_ABREAST, TURN), np.zeros((_ABREAST, WIDTH))


@kernel
def is_silent(rules: Row, entry: Row) -> bool:
    """Whether a period counts toward staleness. Where a gap is a zero or a held value, it does only on request."""
    if rules.event or entry.flags & CLOSURE:
        return False
    return math.isnan(entry.value) if rules.gap == SKIP else bool(entry.flags & EMPTY)


@kernel
def is_usable(status: Row, entry: Row) -> bool:
    """Whether a period's value may be judged and learned from, known events apart."""
    excluded = status.excluded_from <= entry.period < status.excluded_until
    return not (math.isnan(entry.value) or entry.flags & (UNSEEN | CLOSURE) or excluded or entry.turns == 0)


@kernel
def _timeout(rules: Row, status: Row) -> float:
    """The silent periods in a row that make a series stale: more than its own habits can explain."""
    if rules.stale_after:
        return float(rules.stale_after)
    if rules.gap != SKIP:
        return math.inf
    by_chance = math.log(10 * rules.budget) / -math.log(min(status.silent_share + 1 / (status.values + 2), 0.99))
    return float(max(_SHORTEST_SILENCE, by_chance, 1.5 * status.longest_silence))


@kernel
def _count_silence(rules: Row, status: Row, entry: Row) -> bool:
    """Follow the run of silent periods, and say whether it now calls for attention."""
    if is_silent(rules, entry):
        status.silence += 1
        status.own_silence += not entry.flags & FEED_SILENT
        timeout = _timeout(rules, status)
        return bool(
            (status.state != STALE and status.silence >= timeout)
            or (not status.reported_stale and status.own_silence >= timeout)
        )
    if not entry.flags & CLOSURE and (status.silence or status.silent_share > 0):
        span = status.own_silence + 1
        status.silent_share += (status.own_silence / span - status.silent_share) * min(
            span / min(status.count, 500), 1.0
        )
        status.longest_silence = max(0.998 * status.longest_silence, status.own_silence)
        status.silence = status.own_silence = 0
    return False


@kernel
def _needs_first(rules: Row, status: Row, entry: Row, forecast: float) -> int:
    if entry.flags & RESTART:
        return t.TO_RESTART
    if status.state == STALE and not entry.flags & CLOSURE and not is_silent(rules, entry):
        return t.TO_WAKE
    if status.state == WARMING and status.values >= rules.warm_up:
        return t.TO_WARM
    if abs(forecast) > _WILD or (math.isnan(forecast) and status.values >= rules.warm_up):
        return t.TO_MEND
    return t.DONE


@kernel
def _refine_level(rules: Row, status: Row, model: Floats, error: float) -> None:
    """Keep a level that was moved at the mean of all values since, so that a first rough size does no lasting harm."""
    gain = status.wander + 0.0
    status.wander *= 1 - 0.5 / rules.budget
    if status.settling:
        status.settling = status.settling + 1 if status.settling < _SETTLED else 0
        gain = max(gain, 1 / status.settling if status.settling else 0.0)
    if gain > max(status.absorbed, 1 / _SETTLED / 2):
        shift(model, (gain - status.absorbed) * error)
    else:
        status.settling = status.wander = 0


@kernel
def _take_up(rules: Row, status: Row, calibration: Row, entry: Row, model: Floats, work: Row) -> None:
    """Settle a period's ordinary forecast, and whether its value may be judged and learned from."""
    for _ in range(entry.turns - 1):
        step(model, math.nan)
    work.forecast = 0.0 if model[FORECAST] < 0 and not calibration.signed else model[FORECAST]
    if entry.flags & CLOSURE and rules.flow:
        work.forecast *= 0.0
    work.usable = is_usable(status, entry)
    work.charted = status.state != WARMING and not entry.flags & UNCHARTED  # if not, the charts learn but do not count
    work.row, work.value, work.phase = entry.row, entry.value, entry.phase
    work.lower = work.upper = work.score = math.nan
    work.task, work.teaches = t.DONE, False


@kernel
def _allow_for(effect: Row, calibration: Row, work: Row) -> None:
    """In a known event, the value teaches what the event does, and nothing else."""
    baseline = work.forecast
    work.forecast = effects.adjust(effect, calibration, baseline)
    if work.usable:
        effects.learn(effect, work.value, baseline)
    work.usable = False


@kernel
def _outlook(work: Row) -> Outlook:
    return Outlook(
        work.forecast, work.negative, work.zero, work.centre, work.unit, work.ar_prediction, work.height, work.phase
    )


@kernel
def _judge(
    statuses: Table,
    calibrations: Table,
    baselines: Table,
    scratch: Table,
    turns: Table,
    readings: Floats,
    coming: Table,
) -> int:
    """Give the periods in hand their intervals, and those that are usable a turn at the charts. Returns how many."""
    for k in range(len(scratch)):
        w = scratch[k]
        if not math.isnan(w.forecast):
            outlook = expect(calibrations[w.row], w.forecast, w.phase, True)
            _, w.negative, w.zero, w.centre, w.unit, w.ar_prediction, w.height, _ = outlook
    judged = 0
    for k in range(len(scratch)):
        w, status = scratch[k], statuses[scratch[k].row]
        if k < len(coming):
            prefetch(statuses[coming[k].row])
        w.turn = -1
        if not math.isnan(w.forecast):
            w.lower, w.upper = interval(calibrations[w.row], _outlook(w))
            if w.usable:
                judge(calibrations[w.row], _outlook(w), w.value, readings[judged])
                turns[judged].row, turns[judged].adapt = w.row, status.state != WARMING
                turns[judged].learn = not (status.frozen or baselines[w.row].holding)
                w.turn, judged = judged, judged + 1
    return judged


@kernel
def _learn(rules: Row, calibrations: Table, charts: Floats, scratch: Table, coming: Table) -> None:
    for k in range(len(scratch)):
        w = scratch[k]
        if k < len(coming):
            prefetch(calibrations[coming[k].row])
        if w.teaches:
            learn_error(calibrations[w.row], _outlook(w), w.value)
    for k in range(len(scratch)):
        w = scratch[k]
        if k < len(coming):
            prefetch(charts[coming[k].row])
        if w.teaches:
            learn_value(calibrations[w.row], w.forecast, w.value, rules.memory)
        calibrations[w.row].signed |= w.value < 0


@kernel
def _keep(rules: Row, status: Row, entry: Row, work: Row, kept: Row) -> None:
    """Put a period in its series' history."""
    kept.value, kept.forecast = work.value, work.forecast
    kept.below, kept.above = work.forecast - work.lower, work.upper - work.forecast
    kept.score = NO_SCORE if math.isnan(work.score) else int(min(1000 * work.score, NO_SCORE - 1))
    kept.model, kept.marks = status.model, status.state | (0 if work.usable else UNJUDGED)
    status.count, status.period = status.count + 1, entry.period
    status.stock, status.stock_due = entry.stock, not math.isnan(entry.stock)
    status.values += work.usable and status.values < rules.warm_up + 1000


@kernel
def _finish(
    rules: Row, status: Row, baseline: Row, entry: Row, model: Floats, work: Row, error: float, kept: int
) -> int:
    """Tell the model of a period, unless a review must. `error` is its normal score. Returns what is left to do."""
    fell_silent = _count_silence(rules, status, entry)
    if work.task != t.DONE:
        return int(work.task)
    if work.score >= 0 and status.count >= status.review_at:
        return t.TO_REVIEW
    if entry.turns:
        step(model, work.value if work.usable else math.nan)
    if baseline.holding and work.score >= 0:
        baseline.displaced += status.absorbed * (work.value - work.forecast)
    if (status.settling or status.wander) and work.score >= 0 and abs(error) < 3:
        _refine_level(rules, status, model, work.value - work.forecast)
    if fell_silent:
        return t.FELL_SILENT
    return (
        t.TO_FIT if work.usable and status.count >= status.fit_at and status.review_at > status.count + kept else t.DONE
    )


@kernel
def _leave(task: Row, row: int, need: int, position: int) -> None:
    task.row, task.need, task.position = row, need, position


@kernel
def advance(
    rules_row: Table,
    limits_row: Table,
    layout: Table,
    statuses: Table,
    calibrations: Table,
    charts: Floats,
    baselines: Table,
    patterns: Singles,
    history: Table,
    times: Table,
    arena: Floats,
    learned_effects: Table,
    scratch: Table,
    turns: Table,
    readings: Floats,
    closed: Table,
    moves: Table,
    steps: Table,
    tasks: Table,
    start: int,
) -> tuple[int, int, int]:
    """Take closed periods from `start` on, copying each to `steps` unless that is empty.

    It stops at a series that has left a task, or that needs something first. Returns where, what that period needs,
    and how many tasks were left.
    """
    rules, limits, length = rules_row[0], limits_row[0], history.shape[1]
    i, left, need = start, 0, t.DONE
    while need == t.DONE:
        held = 0
        while i < len(closed) and held < len(scratch) and left + held < len(tasks):
            entry, row = closed[i], closed[i].row
            status = statuses[row]
            if status.busy:
                break
            if status.waiting:
                entry.flags |= HELD
            elif entry.flags & SILENCE:
                status.busy, status.quiet = True, entry.flags & QUIET != 0
                _leave(tasks[left], row, t.OVERDUE, i)
                left += 1
            else:
                model, status.quiet = arena[status.offset : status.offset + status.width], entry.flags & QUIET != 0
                need = _needs_first(rules, status, entry, model[FORECAST])
                if need != t.DONE:
                    break
                _take_up(rules, status, calibrations[row], entry, model, scratch[held])
                if entry.occasion:
                    _allow_for(learned_effects[row, entry.occasion - 1], calibrations[row], scratch[held])
                status.busy, scratch[held].position, scratch[held].place = True, i, status.count % length
                prefetch(baselines[row])
                prefetch(history[row, scratch[held].place])
                held += 1
            i += 1
        if not held:
            break
        coming = closed[i : i + held]
        judged = _judge(statuses, calibrations, baselines, scratch[:held], turns, readings, coming)
        check(layout, charts, turns[:judged], readings)
        for k in range(held):
            work, row = scratch[k], scratch[k].row
            if work.usable:
                entry, turn = closed[work.position], max(work.turn, 0)
                place = int(baselines[row].count) % (patterns.shape[1] // 2) if rules.event else entry.place
                series = Series(statuses[row], calibrations[row], charts[row], baselines[row], patterns[row])
                score = turns[turn].score if work.turn >= 0 else 0.0
                weigh_period(limits, layout, series, moves[entry.moves], place, score, readings[turn, SCORE], work)
        _learn(rules, calibrations, charts, scratch[:held], coming)
        for k in range(held):
            work = scratch[k]
            if k < len(coming):
                status = statuses[coming[k].row]
                prefetch(arena[status.offset : status.offset + status.width])
            entry, status, kept = closed[work.position], statuses[work.row], history[work.row, work.place]
            _keep(rules, status, entry, work, kept)
            if len(steps):
                steps[work.position] = kept
            if rules.event:
                times[work.row, work.place] = entry.period
            model = arena[status.offset : status.offset + status.width]
            task = _finish(
                rules, status, baselines[work.row], entry, model, work, readings[max(work.turn, 0), SCORE], length
            )
            status.busy = task != t.DONE
            if status.busy:
                _leave(tasks[left], work.row, task, work.position)
                left += 1
    for k in range(left):
        statuses[tasks[k].row].busy = False
    return i, need, left
