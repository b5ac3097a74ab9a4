"""The errors around a signal, what they show, and the model corrected for it.

The evidence is the periods from an anchor's earliest to the latest. Positions count from the first of them.
"""

import math

import numpy as np

from trigg.daemon.engine.state.layout import KEPT_OUT, NEVER, UNJUDGED
from trigg.models import recursion
from trigg.monitors import diagnosis
from trigg.monitors.diagnosis import DRIFT, LEVEL_SHIFT, OUTLIER, VARIANCE, Finding
from trigg.numeric.arrays import Floats, Ints, Row, Table
from trigg.numeric.jit import kernel
from trigg.numeric.rows import copy

BEFORE, AFTER = 32, 31  # periods of evidence around a signal; together they fit in the shortest history
# The rows of the room to work in. The diagnosis has the rest.
VALUES, ERRORS, _FORECASTS, _RESPONSES, ROOM_FOR_DIAGNOSIS = range(5)
ROWS = ROOM_FOR_DIAGNOSIS + diagnosis.ROWS
# As many again are for the errors against the baseline.
ROOM = (2 * ROWS, BEFORE + AFTER + 1)

_RECENT = 14  # periods whose intervals give the usual size of an error
_INTERVAL = 3.92  # standard deviations
_EXPLAINED = 4.0  # standard deviations, to which an earlier outlier is cut: it may be part of a wider spread
_STUCK_FOR = 4  # values
_STILLER = 0.5
_FEW_LOTS = 3


@kernel
def usual_sigma(history: Table, count: int) -> float:
    """The standard deviation that the intervals of the latest periods imply, with a floor for those of no width."""
    squares, seen = 0.0, 0
    for period in range(max(count - _RECENT, 0), count):
        step = history[period % len(history)]
        if step.below + step.above >= 0:
            squares += ((np.float64(step.below) + step.above) / _INTERVAL) ** 2
            seen += 1
    last = history[(count - 1) % len(history)]
    return float(max(math.sqrt(squares / max(seen, 1)), 1e-3 * abs(last.value - last.forecast), 1e-150))


@kernel
def _replay(anchor: Row, history: Table, model: Floats, values: Floats, errors: Floats) -> None:
    """Fill in the values, and the errors of a model that is left to itself from the signal on."""
    for t in range(len(values)):
        step = history[(anchor.earliest + t) % len(history)]
        values[t] = math.nan if step.marks & UNJUDGED else step.value
        if t >= anchor.signal:
            errors[t] = (values[t] - model[recursion.FORECAST]) / anchor.sigma
            recursion.step(model, values[t])
        else:
            errors[t] = (values[t] - step.forecast) / anchor.sigma
            if step.marks & KEPT_OUT and abs(errors[t]) > _EXPLAINED:
                errors[t] = math.copysign(_EXPLAINED, errors[t])


@kernel
def _all_zero(values: Floats, first: int, end: int) -> bool:
    zero = True
    for t in range(first, end):
        zero &= not abs(values[t]) > 0
    return zero


@kernel
def examine(anchor: Row, history: Table, model: Floats, length: int, room: Floats, as_shift: bool) -> Finding:
    """The best explanation of the evidence, whose values and errors are left in `room`. It uses up `model`."""
    values, errors, responses = room[VALUES, :length], room[ERRORS, :length], room[_RESPONSES, :length]
    recursion.project(model, room[_FORECASTS, :length], responses)
    anchor.absorbed = responses[min(1, length - 1)]
    _replay(anchor, history, model, values, errors)
    explanations = room[ROOM_FOR_DIAGNOSIS:]
    kind = diagnosis.explain(errors, responses, anchor.signal, explanations)
    # A run of zeros leaves smooth errors, which would pass for a stuck value or a pattern.
    down_to_zero = errors[anchor.signal] < 0 and _all_zero(values, max(anchor.signal - 2, 0), length)
    if as_shift or (kind != OUTLIER and down_to_zero):
        kind = LEVEL_SHIFT
    elif anchor.sudden and kind == VARIANCE and diagnosis.finding(explanations, kind).size < 1:
        kind = OUTLIER  # between its spikes a spiky series is far steadier than its intervals say, but this was a spike
    return diagnosis.finding(explanations, kind)


@kernel
def is_stuck(finding: Finding, values: Floats) -> bool:
    """Whether the spread has fallen because the value no longer changes."""
    last = values[len(values) - 1]
    stuck = finding.kind == VARIANCE and finding.size < 1 and last != 0
    for t in range(max(finding.onset, len(values) - _STUCK_FOR), len(values)):
        stuck &= values[t] == last
    return bool(stuck)


@kernel
def season_not_yet_fitted(anchor: Row, seasons: Ints, history: Table, room: Floats) -> bool:
    """Whether the series did the same a season ago, and is still too young for the model to know that season."""
    value, error, same = room[VALUES, anchor.signal], room[ERRORS, anchor.signal] * anchor.sigma, False
    for i in range(len(seasons)):
        season = seasons[i]
        if season < anchor.count <= 2 * season + 2 and season + AFTER < len(history):
            same |= abs(value - history[(anchor.count - 1 - season) % len(history)].value) < abs(error) / 2
    return same


@kernel
def _median_change(values: Floats, changes: Floats) -> float:
    count, last = 0, math.nan
    for t in range(len(values)):
        change = abs(values[t] - last)
        if not math.isnan(change):
            place = count
            while place and changes[place - 1] > change:  # an insertion sort
                changes[place] = changes[place - 1]
                place -= 1
            changes[place] = change
            count += 1
        last = last if math.isnan(values[t]) else values[t]
    return float(changes[count // 2]) if count else math.nan


@kernel
def only_better_forecast(finding: Finding, history: Table, count: int, room: Floats) -> bool:
    """Whether errors have shrunk though the series moves much as it did, going by its median change."""
    if finding.kind != VARIANCE or finding.size >= 1:
        return False
    since = room[VALUES, finding.onset : finding.end]
    much_more = _median_change(since, room[_FORECASTS]) / _STILLER
    changes, larger, last = 0, 0, math.nan
    for period in range(max(count - len(history), 0), count - len(since)):
        value = history[period % len(history)].value
        changes += not math.isnan(value - last)
        larger += abs(value - last) > much_more
        last = last if math.isnan(value) else value
    return bool(since[len(since) - 1] == 0 or larger == 0 or 2 * larger < changes)


@kernel
def measure(finding: Finding, anchor: Row, values: Floats, errors: Floats, found: Row) -> float:
    """Put a finding in the series' units, and return how far the series is from its forecast.

    `found.signed` must be set. Its onset and end are left as positions.
    """
    total, squares, count, latest = 0.0, 0.0, 0, math.nan
    for t in range(finding.onset, finding.end):
        if not math.isnan(values[t]):
            total, count, latest = total + values[t], count + 1, values[t]
            squares += errors[t] * errors[t]
    found.kind, found.latest = finding.kind, latest
    found.onset, found.end = finding.onset, finding.end if finding.end < len(values) else NEVER
    found.zero, found.stuck = _all_zero(values, finding.onset, finding.end), is_stuck(finding, values)
    size = finding.size * anchor.sigma
    found.size, found.rising = size, size > 0
    if finding.kind == DRIFT:
        found.observed, found.expected = latest, latest - size * (finding.end - finding.onset)
        return float(abs(size) * (finding.end - finding.onset))
    if finding.kind <= LEVEL_SHIFT:
        found.observed = total / count
        found.expected = found.observed - size if found.signed else max(found.observed - size, 0.0)
        return float(abs(size))
    found.size, found.observed = finding.size, values[anchor.signal]
    found.expected = found.observed - errors[anchor.signal] * anchor.sigma
    found.rising = finding.size > 1 if finding.kind == VARIANCE else found.observed > found.expected
    return float(max(math.sqrt(squares / count), 1.0) * anchor.sigma)


@kernel
def rebuild(
    finding: Finding, anchor: Row, history: Table, values: Floats, saved: Floats, model: Floats, move_level: bool
) -> float:
    """Make the model what it would be had the finding been known at the signal. Returns how far the level moved."""
    copy(saved, model)
    gone_back = finding.kind == LEVEL_SHIFT and finding.end < len(values)
    passing = finding.kind == OUTLIER or gone_back or is_stuck(finding, values)
    # Where errors are as large as the level itself, a big order or two are no reason to expect more of them.
    lumpy = anchor.sigma > abs(model[recursion.FORECAST]) / 2
    few_lots = lumpy and finding.size > 0 and finding.end - finding.onset < _FEW_LOTS
    moved = finding.pending * anchor.sigma if move_level and not passing and not few_lots else 0.0
    if moved and finding.kind == LEVEL_SHIFT:
        recursion.shift(model, moved)
    for t in range(min(finding.onset, anchor.signal), len(values)):
        step, out = history[(anchor.earliest + t) % len(history)], passing and finding.onset <= t < finding.end
        if out:
            step.marks |= KEPT_OUT
        if t >= anchor.signal:
            step.marks &= 255 if out else 255 - KEPT_OUT
            recursion.step(model, math.nan if out else values[t])
    if moved and finding.kind == DRIFT:
        recursion.shift(model, moved)
    return moved
