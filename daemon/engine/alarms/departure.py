"""How a series has departed from its baseline: the kind of change, its onset and its size.

The model is corrected from its own errors (`evidence`). What people are told comes from here wherever it can, as the
baseline has not followed the change, and has the cohorts' moves taken out.
"""

import math

import numpy as np

from trigg.daemon.engine.alarms.evidence import ERRORS, ROOM_FOR_DIAGNOSIS, VALUES
from trigg.daemon.engine.state.layout import UNJUDGED
from trigg.monitors import diagnosis
from trigg.monitors.baseline.state import RECENT, to_scale
from trigg.monitors.diagnosis import DRIFT, LEVEL_SHIFT, OUTLIER
from trigg.numeric.arrays import Floats, Row, Table
from trigg.numeric.jit import kernel

_RESPONSES = 3  # a row of the room
_NORMAL = 1.25  # standard deviation over mean absolute error
_MISFIT = 0.12  # of its size. No real change is quite a step or a ramp, and a step's wobble must not pass for a slope
_FEWEST_FOR_DRIFT = 5  # periods
_MARGIN = 3  # periods before the onset that must be in view, for the onset to be looked for anew


@kernel
def _recall(baseline: Row, history: Table, count: int, values: Floats, errors: Floats) -> None:
    """The latest values, and their errors in the series' units. NaN for a period that was not judged."""
    judged = int(baseline.count)
    for t in range(len(values) - 1, -1, -1):
        step = history[(count - len(values) + t) % len(history)]
        values[t] = errors[t] = math.nan
        if not step.marks & UNJUDGED and judged > max(baseline.count - RECENT, 0):
            judged -= 1
            values[t], errors[t] = step.value, baseline.recent[judged % RECENT]


@kernel
def is_one_sided(baseline: Row) -> bool:
    """Whether the errors of an episode are more bias than scatter, up to where it began to come back."""
    total, squares, count = 0.0, 1e-300, 0
    for back in range(baseline.back, min(max(baseline.age, baseline.back + _FEWEST_FOR_DRIFT), RECENT)):
        error = baseline.recent[(int(baseline.count) - 1 - back) % RECENT]
        total, squares, count = total + error, squares + np.float64(error) ** 2, count + 1
    return bool(total * total > count * squares / 2)


@kernel
def sigma_of(baseline: Row) -> float:
    """On the baseline's scale."""
    return float(max(_NORMAL * baseline.spread, 1e-9 * abs(baseline.level), 1e-30))


@kernel
def _standardise(baseline: Row, values: Floats, errors: Floats) -> None:
    """So that a change by a fixed share is the same on every day of the week."""
    sigma = math.sqrt(sigma_of(baseline) ** 2 + (_MISFIT * baseline.offset) ** 2)
    for t in range(len(values)):
        reference = to_scale(baseline, values[t] - errors[t])
        errors[t] = (to_scale(baseline, values[t]) - reference) / sigma
        if not baseline.signed and baseline.level > 0:
            errors[t] /= max(reference / baseline.level, 0.5)


@kernel
def explain(episode: Row, baseline: Row, history: Table, count: int, room: Floats) -> None:
    """Settle the episode's kind and onset, as long as the onset is in view."""
    length, age = min(count - episode.earliest, RECENT), count - episode.first_signal
    first = count - length
    if age and first > episode.earliest and episode.onset < first + _MARGIN:
        return
    values, errors, responses = room[VALUES, :length], room[ERRORS, :length], room[_RESPONSES, :length]
    _recall(baseline, history, count, values, errors)
    _standardise(baseline, values, errors)
    for t in range(length):
        responses[t] = t == 0
    signal, explanations = length - 1 - age, room[ROOM_FOR_DIAGNOSIS:]
    diagnosis.explain(errors, responses, signal, explanations)
    kind, onset, least = OUTLIER, signal, math.inf
    for each in (OUTLIER, LEVEL_SHIFT, DRIFT):
        found = explanations[each]
        too_short = each == DRIFT and length - found[diagnosis.ONSET] < _FEWEST_FOR_DRIFT
        if not too_short and found[diagnosis.COST] < least and found[diagnosis.SIZE] * baseline.side > 0:
            kind, onset, least = each, int(found[diagnosis.ONSET]), found[diagnosis.COST]
    if baseline.stopped:
        onset = signal
        while onset and not values[onset - 1] > 0 and not values[onset - 1] < 0:
            onset -= 1
        while math.isnan(values[onset]) and onset < signal:
            onset += 1
        kind = LEVEL_SHIFT if length - baseline.back - onset > 1 else OUTLIER
    episode.kind, episode.onset, episode.summed = kind, first + onset, first + onset
    episode.values = episode.observed = episode.expected = 0.0


@kernel
def measure(episode: Row, baseline: Row, history: Table, count: int, room: Floats, found: Row) -> float:
    """Put the change in the series' units, and return how far the series is from its baseline."""
    end = max(count - baseline.back, episode.first_signal)
    if episode.kind == OUTLIER:
        end = min(end, max(episode.onset + 2, episode.first_signal))
    length = min(count - episode.summed, RECENT)
    values, errors = room[VALUES, :length], room[ERRORS, :length]
    _recall(baseline, history, count, values, errors)
    bias = (
        0.0 if baseline.signed else sigma_of(baseline) ** 2
    )  # a mean of square roots is short of the root of the mean
    found.latest = history[(end - 1) % len(history)].value
    for t in range(length - (count - end)):
        if not math.isnan(values[t]):
            episode.values += 1
            episode.observed += values[t]
            episode.expected += values[t] - errors[t] + bias
    episode.summed = max(episode.summed, end)
    found.observed, found.expected = (
        episode.observed / max(episode.values, 1),
        episode.expected / max(episode.values, 1),
    )
    if not found.signed:
        found.expected = max(found.expected, 0.0)
    found.kind, found.size, found.rising = episode.kind, found.observed - found.expected, baseline.side > 0
    found.zero, found.stuck = baseline.stopped and found.observed == 0, False
    deviation = abs(found.size)
    if episode.kind == DRIFT:  # a ramp's mean is half its end
        found.size *= 2 / (end - episode.onset + 1)
        deviation = abs(found.size) * (end - episode.onset)
        found.observed = found.expected + found.size * (end - episode.onset)
    return float(deviation)
