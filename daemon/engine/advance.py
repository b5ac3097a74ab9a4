"""The work of every period: compare the value with its forecast, chart the error, and update the model.

The kernel does what is routine, and leaves a task for anything rare. A period is one long chain of arithmetic, each
link waiting for the last. So periods of different series go through it side by side, a stage at a time, which lets the
processor work on several at once.
"""

import math

import numpy as np

from trigg.daemon.engine import effects
from trigg.daemon.engine import tasks as t
from trigg.daemon.engine.layout import (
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
from trigg.daemon.engine.lifecycle import STALE, WARMING
from trigg.daemon.engine.plan import SKIP
from trigg.models.recursion import FORECAST, shift, step
from trigg.monitors.calibration.calibration import Outlook, expect, interval, judge, learn_error, learn_value
from trigg.monitors.panel import TURN, check
from trigg.monitors.reading import SCORE, WIDTH
from trigg.numeric.arrays import Floats, Record, Table
from trigg.numeric.jit import kernel
from trigg.numeric.machine import prefetch

_SETTLED = 60.0  # periods, after which a level that was moved is left to the model
_SHORTEST_SILENCE = 3
_WILD = 1e35  # a forecast so far past any value that is accepted has broken down
_ABREAST = 16  # periods

# A period in hand: its position among the closed periods, its place in the history, and its turn at the charts or -1.
_WORK = np.dtype(
    [(name, "i8") for name in ("row", "position", "place", "turn", "phase")]
    + [(name, "?") for name in ("usable", "charted")]
    + [(name, "f8") for name in ("value", "lower", "upper", "score", *Outlook._fields[:-1])],
    align=True,
)


def new_desk() -> tuple[Table, Table, Floats]:
    """The room that `advance` works in."""
    return np.zeros(_ABREAST, _WORK), np.zeros(_ABREAST, TURN), np.zeros((_ABREAST, WIDTH))


@kernel
def _is_silent(rules: Record, entry: Record) -> bool:
    """Whether a period counts toward staleness. Where a gap is a zero or a held value, it does only on request."""
    if rules.event or entry.flags & CLOSURE:
        return False
    return math.isnan(entry.value) if rules.gap == SKIP else bool(entry.flags & EMPTY)


@kernel
def _patience(rules: Record, life: Record) -> float:
    """The silent periods in a row that make a series stale: more than its own habits can explain."""
    if rules.stale_after:
        return float(rules.stale_after)
    if rules.gap != SKIP:
        return math.inf
    by_chance = math.log(10 * rules.budget) / -math.log(min(life.silent_share + 1 / (life.values + 2), 0.99))
    return float(max(_SHORTEST_SILENCE, by_chance, 1.5 * life.longest_silence))


@kernel
def _count_silence(rules: Record, life: Record, entry: Record) -> bool:
    """Follow the run of silent periods, and say whether it now calls for attention."""
    if _is_silent(rules, entry):
        life.silence += 1
        life.own_silence += not entry.flags & FEED_SILENT
        patience = _patience(rules, life)
        return bool(
            (life.state != STALE and life.silence >= patience)
            or (not life.reported_stale and life.own_silence >= patience)
        )
    if not entry.flags & CLOSURE and (life.silence or life.silent_share > 0):
        span = life.own_silence + 1
        life.silent_share += (life.own_silence / span - life.silent_share) * min(span / min(life.count, 500), 1.0)
        life.longest_silence = max(0.998 * life.longest_silence, life.own_silence)
        life.silence = life.own_silence = 0
    return False


@kernel
def _needs_first(rules: Record, life: Record, entry: Record, forecast: float) -> int:
    if entry.flags & RESTART:
        return t.TO_RESTART
    if life.state == STALE and not entry.flags & CLOSURE and not _is_silent(rules, entry):
        return t.TO_WAKE
    if life.state == WARMING and life.values >= rules.warm_up:
        return t.TO_WARM
    if abs(forecast) > _WILD or (math.isnan(forecast) and life.values >= rules.warm_up):
        return t.TO_MEND
    return t.DONE


@kernel
def _refine_level(rules: Record, life: Record, model: Floats, error: float) -> None:
    """Keep a level that was moved at the mean of all values since, so that a first rough size does no lasting harm."""
    gain = life.wander + 0.0
    life.wander *= 1 - 0.5 / rules.budget
    if life.settling:
        life.settling = life.settling + 1 if life.settling < _SETTLED else 0
        gain = max(gain, 1 / life.settling if life.settling else 0.0)
    if gain > max(life.absorbed, 1 / _SETTLED / 2):
        shift(model, (gain - life.absorbed) * error)
    else:
        life.settling = life.wander = 0


@kernel
def _take_up(rules: Record, life: Record, calibration: Record, entry: Record, model: Floats, work: Record) -> None:
    """Settle a period's ordinary forecast, and whether its value may be judged and learned from."""
    for _ in range(entry.turns - 1):
        step(model, math.nan)
    work.forecast = 0.0 if model[FORECAST] < 0 and not calibration.signed else model[FORECAST]
    if entry.flags & CLOSURE and rules.flow:
        work.forecast *= 0.0
    excluded = life.excluded_from <= entry.period < life.excluded_until
    work.usable = not (math.isnan(entry.value) or entry.flags & (UNSEEN | CLOSURE) or excluded or entry.turns == 0)
    work.charted = life.state != WARMING and not entry.flags & UNCHARTED  # if not, the charts learn but do not count
    work.row, work.value, work.phase = entry.row, entry.value, entry.phase
    work.lower = work.upper = work.score = math.nan


@kernel
def _allow_for(effect: Record, calibration: Record, work: Record) -> None:
    """In a known event, the value teaches what the event does, and nothing else."""
    baseline = work.forecast
    work.forecast = effects.adjust(effect, calibration, baseline)
    if work.usable:
        effects.learn(effect, work.value, baseline)
    work.usable = False


@kernel
def _outlook(work: Record) -> Outlook:
    return Outlook(
        work.forecast, work.negative, work.zero, work.centre, work.unit, work.foretold, work.height, work.phase
    )


@kernel
def _judge(lives: Table, calibrations: Table, desk: Table, turns: Table, readings: Floats, coming: Table) -> int:
    """Give the periods in hand their intervals, and those that are usable a turn at the charts. Returns how many."""
    for k in range(len(desk)):
        w = desk[k]
        if not math.isnan(w.forecast):
            outlook = expect(calibrations[w.row], w.forecast, w.phase, True)
            _, w.negative, w.zero, w.centre, w.unit, w.foretold, w.height, _ = outlook
    judged = 0
    for k in range(len(desk)):
        w, life = desk[k], lives[desk[k].row]
        if k < len(coming):
            prefetch(lives[coming[k].row])
        w.turn = -1
        if not math.isnan(w.forecast):
            w.lower, w.upper = interval(calibrations[w.row], _outlook(w))
            if w.usable:
                judge(calibrations[w.row], _outlook(w), w.value, readings[judged])
                turns[judged].row, turns[judged].adapt = w.row, life.state != WARMING and not life.frozen
                w.turn, judged = judged, judged + 1
    return judged


@kernel
def _learn(rules: Record, lives: Table, calibrations: Table, charts: Floats, desk: Table, coming: Table) -> None:
    for k in range(len(desk)):
        w = desk[k]
        if k < len(coming):
            prefetch(calibrations[coming[k].row])
        if w.turn >= 0 and not lives[w.row].frozen:
            learn_error(calibrations[w.row], _outlook(w), w.value)
    for k in range(len(desk)):
        w = desk[k]
        if k < len(coming):
            prefetch(charts[coming[k].row])
        if w.turn >= 0 and not lives[w.row].frozen:
            learn_value(calibrations[w.row], w.forecast, w.value, rules.memory)
        calibrations[w.row].signed |= w.value < 0


@kernel
def _keep(rules: Record, life: Record, entry: Record, work: Record, kept: Record) -> None:
    """Put a period in its series' history."""
    kept.value, kept.forecast = work.value, work.forecast
    kept.below, kept.above = work.forecast - work.lower, work.upper - work.forecast
    kept.score = NO_SCORE if math.isnan(work.score) else int(min(1000 * work.score, NO_SCORE - 1))
    kept.model, kept.marks = life.model, life.state | (0 if work.usable else UNJUDGED)
    life.count, life.period = life.count + 1, entry.period
    life.stock, life.stock_due = entry.stock, not math.isnan(entry.stock)
    life.values += work.usable and life.values < rules.warm_up + 1000


@kernel
def _finish(rules: Record, life: Record, entry: Record, model: Floats, work: Record, error: float, kept: int) -> int:
    """Tell the model of a period, unless a review must. `error` is its normal score. Returns what is left to do."""
    fell_silent = _count_silence(rules, life, entry)
    if work.score >= 1:
        return t.SIGNALLED
    if work.score >= 0 and life.count >= life.review_at:
        return t.TO_REVIEW
    if entry.turns:
        step(model, work.value if work.usable else math.nan)
    if (life.settling or life.wander) and work.score >= 0 and abs(error) < 3:
        _refine_level(rules, life, model, work.value - work.forecast)
    if fell_silent:
        return t.FELL_SILENT
    return t.TO_FIT if work.usable and life.count >= life.fit_at and life.review_at > life.count + kept else t.DONE


@kernel
def _leave(task: Record, row: int, need: int, position: int) -> None:
    task.row, task.need, task.position = row, need, position


@kernel
def advance(
    rules_row: Table,
    layout: Table,
    lives: Table,
    calibrations: Table,
    charts: Floats,
    history: Table,
    times: Table,
    arena: Floats,
    learned_effects: Table,
    desk: Table,
    turns: Table,
    readings: Floats,
    closed: Table,
    steps: Table,
    tasks: Table,
    start: int,
) -> tuple[int, int, int]:
    """Take closed periods from `start` on, copying each to `steps` unless that is empty.

    It stops at a series that has left a task, or that needs something first. Returns where, what that period needs,
    and how many tasks were left.
    """
    rules, length = rules_row[0], history.shape[1]
    i, left, need = start, 0, t.DONE
    while need == t.DONE:
        held = 0
        while i < len(closed) and held < len(desk) and left + held < len(tasks):
            entry, row = closed[i], closed[i].row
            life = lives[row]
            if life.busy:
                break
            if life.waiting:
                entry.flags |= HELD
            elif entry.flags & SILENCE:
                life.busy, life.quiet = True, entry.flags & QUIET != 0
                _leave(tasks[left], row, t.OVERDUE, i)
                left += 1
            else:
                model, life.quiet = arena[life.offset : life.offset + life.width], entry.flags & QUIET != 0
                need = _needs_first(rules, life, entry, model[FORECAST])
                if need != t.DONE:
                    break
                _take_up(rules, life, calibrations[row], entry, model, desk[held])
                if entry.occasion:
                    _allow_for(learned_effects[row, entry.occasion - 1], calibrations[row], desk[held])
                life.busy, desk[held].position, desk[held].place = True, i, life.count % length
                prefetch(history[row, desk[held].place])
                held += 1
            i += 1
        if not held:
            break
        coming = closed[i : i + held]
        judged = _judge(lives, calibrations, desk[:held], turns, readings, coming)
        check(layout, charts, turns[:judged], readings)
        _learn(rules, lives, calibrations, charts, desk[:held], coming)
        for k in range(held):
            work = desk[k]
            if k < len(coming):
                life = lives[coming[k].row]
                prefetch(arena[life.offset : life.offset + life.width])
            if work.turn >= 0 and work.charted:
                work.score = turns[work.turn].score
            entry, life, kept = closed[work.position], lives[work.row], history[work.row, work.place]
            _keep(rules, life, entry, work, kept)
            if len(steps):
                steps[work.position] = kept
            if rules.event:
                times[work.row, work.place] = entry.period
            model = arena[life.offset : life.offset + life.width]
            task = _finish(rules, life, entry, model, work, readings[max(work.turn, 0), SCORE], length)
            life.busy = task != t.DONE
            if life.busy:
                _leave(tasks[left], work.row, task, work.position)
                left += 1
    for k in range(left):
        lives[tasks[k].row].busy = False
    return i, need, left
