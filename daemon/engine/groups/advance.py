"""The work of every period: judge each member's error, chart them together, and update the model.

As for single series, the kernel does what is routine and stops at anything rare.
"""

import math
from typing import NamedTuple

from trigg.daemon.engine.groups.plan import Rules
from trigg.daemon.engine.groups.state import FIRST_FIT
from trigg.daemon.engine.state.layout import CLOSURE, FEED_SILENT, KEPT_OUT, NO_SCORE, QUIET, UNJUDGED, UNSEEN
from trigg.daemon.engine.state.lifecycle import OUT_OF_CONTROL, STALE, WARMING
from trigg.models.joint import recursion
from trigg.monitors.calibration.calibration import expect, interval, judge, learn
from trigg.monitors.reading import SCORE, SCORE_VARIANCE
from trigg.monitors.t2 import state as chart_state
from trigg.monitors.t2.chart import update
from trigg.monitors.t2.settings import Limits
from trigg.numeric.arrays import Floats, Row, Table
from trigg.numeric.jit import kernel

# What the kernel stops for: the first before the period is touched, the rest when it is done.
DONE, TO_RESTART, TO_REVIEW, TO_FIT, BROKE_DOWN = range(5)
CALM = 15  # judged periods without a signal that end an episode
SILENT = 3  # periods with no value at all that make a group stale
UNUSABLE = UNSEEN | CLOSURE
_FEWEST_ERRORS = 8  # before a member's scores mean anything
_WILD = 3.0  # the normal score from which one member's error is an outlier by itself
_TRIMMED = 3.0  # mean absolute errors
_MOMENT_MEMORY = 100.0


class Work(NamedTuple):
    """Room for one period: a float for each member in the first six."""

    values: Floats
    expected: Floats
    scores: Floats
    score_variances: Floats
    """The variance that ties leave in each score."""
    units: Floats
    """The mean absolute error to expect."""
    amounts: Floats
    reading: Floats
    chart: Floats


@kernel
def score_members(calibrations: Table, steps: Table, phase: int, memory: float, work: Work) -> None:
    """Turn the errors of work.values against work.expected into normal scores, and note each forecast in `steps`."""
    for i in range(len(steps)):
        calibration, kept, value, forecast = calibrations[i], steps[i], work.values[i], work.expected[i]
        if forecast < 0 and not calibration.signed:
            forecast = 0.0
        work.scores[i] = lower = upper = math.nan
        if not math.isnan(forecast):
            outlook = expect(calibration, forecast, phase, True)
            lower, upper = interval(calibration, outlook)
            if not math.isnan(value):
                if calibration.count >= _FEWEST_ERRORS:
                    judge(calibration, outlook, value, work.reading)
                    work.scores[i], work.score_variances[i], work.units[i] = (
                        work.reading[SCORE],
                        work.reading[SCORE_VARIANCE],
                        outlook.unit,
                    )
                learn(calibration, outlook, value, memory)
        kept.forecast, kept.below, kept.above = forecast, forecast - lower, upper - forecast


@kernel
def _collect(status: Row, members: Table, entries: Table, steps: Table, values: Floats) -> None:
    """Write one period's entries into its history, and into `values` those that the model may see."""
    for i in range(len(steps)):
        steps[i].value = values[i] = math.nan
        steps[i].marks = UNJUDGED
    status.quiet, status.silence = True, status.silence + 1
    for entry in entries:
        member, i = members[entry.member], entry.member
        steps[i].value = entry.value
        status.quiet &= entry.flags & QUIET != 0
        if entry.flags & CLOSURE or not (math.isnan(entry.value) or entry.flags & FEED_SILENT):
            status.silence = 0
        excluded = status.excluded_from <= entry.period < status.excluded_until
        if not entry.flags & UNUSABLE and entry.turns and not excluded and not math.isnan(entry.value):
            steps[i].marks = 0
            if member.active:
                values[i] = entry.value
            elif not member.woken and entry.value != member.resting:
                member.woken, status.born = True, status.count
                status.fit_at = min(status.fit_at, status.count + FIRST_FIT)


@kernel
def _learn_moments(moments: Floats, model: Floats, work: Work, count: int) -> None:
    p, weight = len(work.values), 1 / min(count, _MOMENT_MEMORY)
    for i in range(p):
        for j in range(p + 1):
            error, other = work.values[i] - work.expected[i], work.values[i] - work.expected[i]
            if j < p:
                error = work.values[i] - model[recursion.FORECASTS + i]
                other = work.values[j] - model[recursion.FORECASTS + j]
            if not math.isnan(error * other):
                moments[j, i] += weight * (error * other - moments[j, i])


@kernel
def _allow_for_absence(members: Table, work: Work) -> None:
    """The error of a member that was missing spans several periods, and a level that wandered off is picked up."""
    for i in range(len(members)):
        member, score = members[i], work.scores[i]
        work.amounts[i] = work.values[i] - work.expected[i] if member.absent and abs(score) > _WILD else 0.0
        work.scores[i] = score / math.sqrt(member.absent + 1)
        member.absent = member.absent + 1 if math.isnan(work.values[i]) else 0


@kernel
def _treat_wild(members: Table, steps: Table, work: Work, signalled: bool, adapt: bool) -> None:
    """Keep an outlier out of the model. If the next error is large the same way, it was a shift: move the level.

    Lesser spikes are trimmed for a member with a steady level. They would leave a run of errors the other way.
    """
    for i in range(len(members)):
        member, score, error = members[i], work.scores[i], work.values[i] - work.expected[i]
        again, member.wild = member.wild * score > _WILD - 1, 0
        if again:
            work.amounts[i] = error * adapt
        elif signalled and abs(score) > _WILD:
            work.values[i], steps[i].marks, member.wild = math.nan, KEPT_OUT, 1 if score > 0 else -1
        elif (
            abs(score) > _WILD - 1.5
            and abs(error) > _TRIMMED * work.units[i]
            and not (member.wanders or work.amounts[i])
        ):
            work.values[i] = work.expected[i] + math.copysign(_TRIMMED * work.units[i], error)


@kernel
def _is_sound(model: Floats, members: Table) -> bool:
    sound = True
    for i in range(len(members)):
        sound &= not members[i].active or abs(model[recursion.FORECASTS + i]) < 1e150
    return sound


@kernel
def advance(
    rules: Rules,
    limits: Limits,
    statuses: Table,
    all_members: Table,
    calibrations: Table,
    charts: Floats,
    moments: Floats,
    history: Table,
    shares: Table,
    charted: Table,
    arena: Floats,
    work: Work,
    entries: Table,
    results: Table,
    start: int,
) -> tuple[int, int]:
    """Take entries, sorted by group and period, from `start` on. Each that is done has its step put in `results`.

    Returns the position of the entry that it stopped at, and what for.
    """
    end = start
    while end < len(entries):
        first, entry, inputs_only = end, entries[end], True
        while end < len(entries) and entries[end].group == entry.group and entries[end].period == entry.period:
            inputs_only &= entries[end].member >= rules.own
            end += 1
        status, members, chart = statuses[entry.group], all_members[entry.group], charts[entry.group]
        if status.waiting or entry.done:
            continue
        if status.count and entry.period != status.period + 1:
            return first, TO_RESTART
        if inputs_only and not status.count:  # a group begins with its own members
            for k in range(first, end):
                entries[k].done, results[k].forecast = True, math.nan
            continue

        model, position = arena[status.offset : status.offset + status.width], status.count % history.shape[1]
        steps = history[entry.group, position]
        for i in range(len(steps)):
            work.values[i] = work.expected[i] = math.nan
        for _ in range(entry.turns - 1 if status.width else 0):
            recursion.step(model, work.values)
        _collect(status, members, entries[first:end], steps, work.values)
        status.count, status.period = status.count + 1, entry.period
        if status.width:
            recursion.expect(model, work.values, work.expected)
            _learn_moments(moments[entry.group], model, work, status.count)
        score_members(calibrations[entry.group], steps, entry.phase, rules.memory, work)
        for k in range(first, end):
            if entries[k].flags & UNUSABLE:  # of a known event or a closure, the member's own forecast knows more
                steps[entries[k].member].forecast = math.nan
        _allow_for_absence(members, work)
        score = update(chart, limits, work.scores, work.score_variances, work.chart)
        if status.count <= rules.warm_up:
            score = math.nan
        _treat_wild(members, steps, work, score >= 1, rules.adapt)
        if status.width and entry.turns:
            moved = False
            for amount in work.amounts:
                moved |= amount != 0
            if moved:
                recursion.shift(model, work.amounts)
            recursion.step(model, work.values)

        status.calm = 0 if score >= 1 else status.calm + (score >= 0)
        kept = charted[entry.group, position]
        kept.t2, kept.limit, kept.score = chart[chart_state.STATISTIC], chart[chart_state.LIMIT], score
        kept.state = status.state
        for i in range(len(steps)):
            steps[i].score = NO_SCORE if math.isnan(score) else int(min(1000 * score, NO_SCORE - 1))
            steps[i].model = status.model
            shares[entry.group, position, i] = chart_state.vector(chart, chart_state.SHARES)[i]
        for k in range(first, end):
            entries[k].done, results[k] = True, steps[entries[k].member]

        if status.width and not _is_sound(model, members):
            return first, BROKE_DOWN
        in_episode = status.state == OUT_OF_CONTROL
        if (
            score >= 1
            or (status.state == WARMING and score >= 0)
            or (in_episode and status.calm >= CALM)
            or (status.silence >= SILENT) != (status.state == STALE)
        ):
            return first, TO_REVIEW
        if status.count >= status.fit_at and not (in_episode and score >= 0):
            return first, TO_FIT
    return len(entries), DONE
