"""The work of every period: compare the value with its forecast, chart the error, and update the model.

The kernel does what is routine and stops at anything rare, saying what it needs; `series` then sees to it in Python.
"""

import math

from trigg.daemon.engine import effects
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
from trigg.monitors.calibration.calibration import expect, interval, judge, learn
from trigg.monitors.panel import check
from trigg.monitors.reading import SCORE
from trigg.numeric.arrays import Floats, Record, Table
from trigg.numeric.jit import kernel

# What the kernel stops for. Before the period is touched:
DONE, TO_RESTART, TO_WAKE, TO_WARM, TO_MEND, OVERDUE = range(6)
# With the period in the history, but the model not yet told of it:
TO_REVIEW = 6
# With the period done:
FELL_SILENT, TO_FIT = 7, 8

_SETTLED = 60.0  # periods, after which a level that was moved is left to the model
_SHORTEST_SILENCE = 3
_WILD = 1e35  # a forecast so far past any value that is accepted has broken down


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
    if entry.flags & SILENCE:
        return OVERDUE
    if entry.flags & RESTART:
        return TO_RESTART
    if life.state == STALE and not entry.flags & CLOSURE and not _is_silent(rules, entry):
        return TO_WAKE
    if life.state == WARMING and life.values >= rules.warm_up:
        return TO_WARM
    if abs(forecast) > _WILD or (math.isnan(forecast) and life.values >= rules.warm_up):
        return TO_MEND
    return DONE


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
    reading: Floats,
    closed: Table,
    steps: Table,
    start: int,
) -> tuple[int, int]:
    """Take closed periods from `start` on, copying each to `steps` too. Returns where it stopped, and what for."""
    rules = rules_row[0]
    for i in range(start, len(closed)):
        entry = closed[i]
        life, calibration = lives[entry.row], calibrations[entry.row]
        if life.waiting:
            entry.flags |= HELD
            continue
        life.quiet = entry.flags & QUIET != 0
        model = arena[life.offset : life.offset + life.width]
        need = _needs_first(rules, life, entry, model[FORECAST])
        if need != DONE:
            return i, need

        for _ in range(entry.turns - 1):
            step(model, math.nan)
        value, baseline = entry.value, model[FORECAST]
        if baseline < 0 and not calibration.signed:
            baseline = 0.0
        forecast = baseline
        if entry.occasion:
            forecast = effects.adjust(learned_effects[entry.row, entry.occasion - 1], calibration, baseline)
        elif entry.flags & CLOSURE and rules.flow:
            forecast = 0.0 * baseline
        excluded = life.excluded_from <= entry.period < life.excluded_until
        usable = not (math.isnan(value) or entry.flags & (UNSEEN | CLOSURE) or excluded or entry.turns == 0)
        if usable and entry.occasion:
            effects.learn(learned_effects[entry.row, entry.occasion - 1], value, baseline)
            usable = False

        lower, upper, score = math.nan, math.nan, math.nan
        if not math.isnan(forecast):
            outlook = expect(calibration, forecast, entry.phase, start >= 0)
            lower, upper = interval(calibration, outlook)
            if usable:
                judge(calibration, outlook, value, reading)
                score = check(layout, charts[entry.row], reading, life.state != WARMING and not life.frozen)
                if (
                    life.state == WARMING or entry.flags & UNCHARTED
                ):  # the charts learn, but what they say does not count
                    score = math.nan
            if usable and not life.frozen:
                learn(calibration, outlook, value, rules.memory)
        calibration.signed |= value < 0

        position = life.count % history.shape[1]
        kept = history[entry.row, position]
        kept.value, kept.forecast, kept.below, kept.above = value, forecast, forecast - lower, upper - forecast
        kept.score = NO_SCORE if math.isnan(score) else int(min(1000 * score, NO_SCORE - 1))
        kept.model, kept.marks = life.model, life.state | (0 if usable else UNJUDGED)
        steps[i] = kept
        if rules.event:
            times[entry.row, position] = entry.period
        life.count, life.period = life.count + 1, entry.period
        life.stock, life.stock_due = entry.stock, not math.isnan(entry.stock)
        life.values += usable and life.values < rules.warm_up + 1000
        fell_silent = _count_silence(rules, life, entry)

        if score >= 1 or (score >= 0 and life.count >= life.review_at):
            return i, TO_REVIEW
        if entry.turns:
            step(model, value if usable else math.nan)
        if (life.settling or life.wander) and score >= 0 and abs(reading[SCORE]) < 3:
            _refine_level(rules, life, model, value - forecast)
        if fell_silent:
            return i, FELL_SILENT
        if usable and life.count >= life.fit_at and life.review_at > life.count + history.shape[1]:
            return i, TO_FIT
    return len(closed), DONE
