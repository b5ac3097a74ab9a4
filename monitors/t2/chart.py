"""One period of a group's chart.

It starts itself: each period is judged against the covariance of those before, with F limits for so few, and then joins
them. Normal scores make each member's tails normal but not their joint tail, as when a bad day is bad for all. So the
chart also learns how often and how far T² really passes its 10% point, and sets its limits by that.
"""

import math

import numpy as np

from trigg.monitors.t2 import state
from trigg.monitors.t2.correlation import leaning_of, steadied
from trigg.monitors.t2.limits import limit_at, surprise
from trigg.monitors.t2.settings import CORRELATION, POINT, RUNS, WINDOW, Limits
from trigg.monitors.t2.state import MEMORY, RUN, SPARE, TAIL_MEMORY, matrix, relearn, vector, window
from trigg.monitors.t2.sweep import share, sweep
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

SHRINKAGE = 0.01  # toward the identity, beyond one period's worth: it keeps collinear members solvable
TAIL = math.log(10)  # the surprise at which the tail starts
PRIOR_HITS = 4.0  # the weight of the belief that the joint tail is normal
SCORE_VARIANCE, SCORE_VARIANCE_MEMORY = (
    1.0,
    150.0,
)  # a new chart allows for this much more mean excess, fading over so many periods
HUBER_THRESHOLD = 0.25  # how the tail lengthens with its mean excess, as measured on multivariate Student errors
REDUNDANT = 5.0  # times the shrinkage: a member with less variance of its own has no direction to chart


def workspace(members: int) -> Floats:
    """Room for `update` to work in."""
    return np.zeros((members + 2, members + 1))


@kernel
def _solve(chart: Floats, scores: Floats, swept: Floats, white: Floats) -> int:
    """Sweep the shrunk covariance on the members that are present, and return how many are."""
    p, present, covariance = len(scores), 0, matrix(chart, state.COVARIANCE)
    kept = (1 - SHRINKAGE) * chart[state.COUNT] / (chart[state.COUNT] + 1)
    for i in range(p):
        for j in range(p):
            swept[i, j] = kept * covariance[i * p + j]
        swept[i, i] += 1 - kept
        swept[i, p] = swept[p, i] = 0.0 if math.isnan(scores[i]) else scores[i]
    swept[p, p] = 0.0
    for i in range(p):
        white[i] = math.nan
        if not math.isnan(scores[i]):
            if swept[i, i] > REDUNDANT * (1 - kept):
                white[i] = swept[i, p] / math.sqrt(swept[i, i])
            sweep(swept, i)
            present += 1
    return present


@kernel
def _learn(chart: Floats, scores: Floats, swept: Floats, damping: float) -> None:
    """Add a period to the covariance and the window. A missing member counts as what the others predict of it."""
    p, covariance = len(scores), matrix(chart, state.COVARIANCE)
    whole = window(chart)[int(chart[state.FILLED] % chart[state.LENGTH]) * p :]
    chart[state.FILLED] += 1
    chart[state.COUNT] = min(chart[state.COUNT] + 1, MEMORY)
    for i in range(p):
        whole[i] = -swept[i, p] if math.isnan(scores[i]) else scores[i]
    for i in range(p):
        for j in range(p):
            unseen = swept[i, j] if math.isnan(scores[i]) and math.isnan(scores[j]) else 0.0
            covariance[i * p + j] += (damping * whole[i] * whole[j] + unseen - covariance[i * p + j]) / chart[
                state.COUNT
            ]


@kernel
def _tail_limit(chart: Floats, chance: float) -> float:
    """The surprise that is passed with a given chance.

    For normal errors its excess is exponential with mean 1. A Pareto tail allows for a mean that is known from few
    periods, and for the longer tail that comes with a larger mean. Those few cannot yet show a heavy tail, so one is
    assumed at first.
    """
    hits = chart[state.HITS] + PRIOR_HITS
    reached = hits / (chart[state.EXPOSURE] + PRIOR_HITS * math.exp(TAIL))
    score_variance = SCORE_VARIANCE * math.exp(-chart[state.EXPOSURE] / SCORE_VARIANCE_MEMORY)
    mean = (chart[state.EXCESS] + PRIOR_HITS * (1 + score_variance)) / hits
    shape = 1 / hits + HUBER_THRESHOLD * max(math.log(mean), 0.0)
    return float(max(TAIL + mean * ((reached / chance) ** shape - 1) / shape, 1.0))


@kernel
def _learn_tail(chart: Floats, surprised: float, most: float) -> None:
    kept = 1 - 1 / TAIL_MEMORY
    chart[state.EXPOSURE] = kept * chart[state.EXPOSURE] + 1
    chart[state.HITS] = kept * chart[state.HITS] + (surprised > TAIL)
    chart[state.EXCESS] = kept * chart[state.EXCESS] + max(min(surprised, most) - TAIL, 0.0)


@kernel
def _run_signal(ratios: Floats, ratio: float) -> float:
    """The highest level that the last three ratios, or four of the last five, all reach."""
    lowest, second = ratio, math.inf
    for k in range(RUN - 1, 0, -1):
        ratios[k] = ratios[k - 1]
        lowest, second = min(lowest, ratios[k]), min(second, max(lowest, ratios[k]))
    ratios[0] = ratio
    return float(max(min(ratio, ratios[1], ratios[2]), second))


@kernel
def _window_statistic(chart: Floats, scores: Floats, score_variances: Floats, swept: Floats) -> float:
    length, p, ring = int(chart[state.LENGTH]), len(scores), window(chart)
    for i in range(p):
        total = 0.0
        for t in range(length):
            total += ring[t * p + i]
        swept[i, p] = swept[p, i] = total / length
        for j in range(i + 1):
            total = -length * swept[i, p] * swept[j, p]
            for t in range(length):
                total += ring[t * p + i] * ring[t * p + j]
            swept[i, j] = swept[j, i] = total / (length - 1)
        swept[i, i] += SHRINKAGE + score_variances[i] / 2
    swept[p, p] = 0.0
    for i in range(p):
        if not math.isnan(scores[i]):
            sweep(swept, i)
    return float(-length * swept[p, p])


@kernel
def _note(chart: Floats, monitor: int, statistic: float, usual: float, limit: float) -> None:
    chart[state.SIGNALS + monitor] = statistic / limit
    chart[state.RISING + monitor] = chart[state.RISING + monitor] + 1 if statistic > usual else 0


@kernel
def update(chart: Floats, limits: Limits, scores: Floats, score_variances: Floats, work: Floats) -> float:
    """Judge one period's normal scores, NaN for a missing member, and learn from them.

    `score_variances` are what ties leave in the scores. A run of equal values says little, however steady.
    Returns the largest of the monitors' statistics over its limit, or NaN if the period could not be judged.
    """
    p = len(scores)
    swept, white = work[: p + 1], work[p + 1][:p]
    seen, shares = vector(chart, state.SEEN), vector(chart, state.SHARES)
    chart[state.STATISTIC] = chart[state.LIMIT] = math.nan
    for i in range(p):
        shares[i] = math.nan
        if not (seen[i] or math.isnan(scores[i])):
            seen[i] = 1.0
            relearn(chart)
    present = _solve(chart, scores, swept, white)
    if not present:
        return math.nan
    if chart[state.COUNT] < present + SPARE:
        _learn(chart, scores, swept, 1.0)
        return math.nan

    members, degrees = float(present), chart[state.COUNT]
    chart[state.STATISTIC] = t2 = abs(swept[p, p])
    for i in range(p):
        if not math.isnan(scores[i]):
            shares[i] = share(swept, i)
    chart[state.LIMIT], run_limit = limits.fixed[POINT, present], limits.fixed[RUNS, present]
    if math.isnan(chart[state.LIMIT]):
        chart[state.LIMIT] = limit_at(_tail_limit(chart, limits.chances[POINT]), members, degrees)
    if math.isnan(run_limit):
        run_limit = limit_at(_tail_limit(chart, limits.chances[RUNS]), members, degrees)
    # A fault must not pass for a heavy tail or a new covariance, so each period counts only up to a point.
    most = _tail_limit(chart, 1 / TAIL_MEMORY)
    surprised = surprise(t2, members, degrees)
    _learn_tail(chart, surprised, most)
    _learn(chart, scores, swept, min(most / surprised, 1.0))

    _note(chart, POINT, t2, 2 * members, chart[state.LIMIT])
    chart[state.SIGNALS + RUNS], chart[state.RISING + RUNS] = (
        _run_signal(chart[state.RATIOS : state.HEADER], t2 / run_limit),
        0,
    )
    for k in range(RUN):
        if chart[state.RATIOS + k] >= 1:
            chart[state.RISING + RUNS] = k + 1
    chart[state.SIGNALS + WINDOW] = chart[state.SIGNALS + CORRELATION] = 0.0
    leaning = leaning_of(chart, white, score_variances, limits.smoothing) * degrees / (degrees + SPARE)
    if leaning > 0:
        charted = int(chart[state.PRESENT] + 0.5)
        leaning = steadied(chart, leaning, charted)
        _note(chart, CORRELATION, leaning, 1.0, limits.fixed[CORRELATION, charted])
    if chart[state.FILLED] >= chart[state.LENGTH] and limits.fixed[WINDOW, present] < math.inf:
        _note(
            chart,
            WINDOW,
            _window_statistic(chart, scores, score_variances, swept),
            2 * members,
            limits.fixed[WINDOW, present],
        )
    signals = chart[state.SIGNALS :]
    return float(max(signals[POINT], signals[RUNS], signals[WINDOW], signals[CORRELATION]))
