"""Three ways for a series to leave its baseline: a run of errors to one side, a run of zeros, and one gross value."""

import math

from trigg.monitors.baseline.state import FREQUENT, RECENT, clip, collapsed
from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

RUN, ZEROS, SPIKE = range(3)

# A run is Page's cusum. In standard deviations:
_ALLOWANCE = 0.75  # half the shift that it finds fastest
_FOR_RISES = 0.75  # more, as promotions and busy spells make rises the commoner
_CAP = 4.5  # for any one error, so that a run takes several periods
_FREE_CORRELATION, _CORRELATION_POWER = 0.5, 0.7  # beyond this, errors that run together raise its limit
# A gross value is so many times the ordinary peak. Two recent peaks raise that, but never past the second number.
_GROSS, _MOST_GROSS, _PAST_RARE = 3.0, 5.0, 3.0
_PAST_FREQUENT = 1.3  # times the second largest peak, with no bound, once episodes are frequent
_NORMAL_PEAK, _MOST_SPIKY = 3.0, 4.0  # peak over mean error in normal noise; heavier tails raise the limit, up to this
_SPIKY_RUN = 0.3  # the power of that ratio by which a run's limit rises too
_COLLAPSE = 14.0  # standard deviations, past which a collapse is gross whatever the peaks
_FEWEST_ZEROS = 2.9  # that a run needs, since tills and meters drop one or two
# The evidence of a zero is −log of its chance, stretched so: slow sellers have long quiet spells, and steady ones none.
_STEADY, _CLUSTERING, _SLOW, _NO_SURPRISE = 1.35, 0.75, 0.45, 0.2
_WORSE = 2.5  # times an episode's deviation, for a gross value to be another change
_YOUNG = 5  # periods within which a fall that proves to be a stop is the same episode
_SETTLING_IN = 20  # periods for which an episode that overtook another is not itself overtaken, unless by zeros


@kernel
def _spikiness(baseline: Row) -> float:
    """1 for normal noise, and more for heavier tails."""
    return float(min(max(baseline.ordinary / (_NORMAL_PEAK * baseline.own_error + 1e-30), 1.0), _MOST_SPIKY))


@kernel
def _run_limit(baseline: Row, limits: Row) -> float:
    correlation = min(max(baseline.lagged / (baseline.squares + 1e-9), _FREE_CORRELATION), 0.98)
    together = ((1 - _FREE_CORRELATION) / (1 - correlation)) ** _CORRELATION_POWER
    return float(limits.run * together * _spikiness(baseline) ** _SPIKY_RUN)


@kernel
def _gross_from(baseline: Row, limits: Row, grain: float) -> float:
    """The size, in the series' units, from which one error is gross."""
    ordinary, spiky = baseline.ordinary, _spikiness(baseline)
    size = min(max(_PAST_RARE * baseline.rare, _GROSS * ordinary), _MOST_GROSS * ordinary) * spiky * limits.spike
    return float(max(size, 1.5 * grain, 1e-6 * abs(baseline.reference), 1e-30))


@kernel
def _is_news(baseline: Row, way: int, side: int, error: float, score: float) -> bool:
    """Whether a signal shows something other than the episode in hand."""
    if not baseline.holding or (way == ZEROS and not baseline.stopped):
        return True
    if baseline.overtook and baseline.age < _SETTLING_IN:
        return False
    if way == RUN:
        return bool(side != baseline.side)
    opposite = side == -baseline.side  # which in its first periods may yet prove to be a wider spread
    worse = abs(error) > _WORSE * max(baseline.deviation, baseline.rare)
    worse &= opposite or abs(score) > _WORSE * abs(baseline.score)  # or a busy day would overtake a rise
    return bool(way == SPIKE and (worse or opposite) and (baseline.age >= 3 or (worse and opposite)))


@kernel
def check(
    baseline: Row, limits: Row, value: float, score: float, widened: float, forecast: float, zero: float, grain: float
) -> tuple[int, int]:
    """Weigh a value whose standardised error is `score`, and return the side and the way of any signal; side 0 if none.

    `widened` is by how much the cohorts' moves have widened the spread, and `zero` the chance of a zero.
    """
    error = value - baseline.reference
    if baseline.holding and not baseline.side and baseline.ratio > 1:  # the episode in hand is one of a wider spread
        score, widened = score / baseline.ratio, widened * baseline.ratio
    capped = 0.0 if baseline.follows else clip(score / math.sqrt(max(baseline.kurtosis, 1.0)), _CAP)
    baseline.up = max(baseline.up + capped - _ALLOWANCE - _FOR_RISES, 0.0)
    baseline.down = max(baseline.down - capped - _ALLOWANCE, 0.0)
    if value == 0 and not baseline.signed:
        surprise = -math.log(zero)
        evidence = max(_STEADY * surprise - _CLUSTERING, _SLOW * (surprise - _NO_SURPRISE), 0.0)
        baseline.zeros += min(evidence, limits.zeros / _FEWEST_ZEROS)
        young = baseline.holding and baseline.side < 0 and baseline.age <= _YOUNG
        baseline.stopped |= young and baseline.zeros >= limits.zeros
    else:
        baseline.zeros = 0
    gross_from = _gross_from(baseline, limits, grain) * widened
    sudden = abs(error) > gross_from and abs(baseline.recent[(int(baseline.count) - 1) % RECENT]) < baseline.ordinary
    if sudden and (baseline.holding or baseline.episodes > FREQUENT):  # a separate spike, though it begins no episode
        baseline.episodes += 1
    if baseline.episodes > FREQUENT:
        gross_from = max(gross_from, _PAST_FREQUENT * baseline.rare * widened)
    spike = 0.0 if abs(value - forecast) < gross_from / 2 else abs(error) / gross_from  # the model may have foreseen it
    if collapsed(baseline, value) and not (baseline.follows or baseline.episodes > FREQUENT):
        spike = max(spike, -score / _COLLAPSE)
    run = max(baseline.up, baseline.down)
    signals = (run / _run_limit(baseline, limits) if run else 0.0, baseline.zeros / limits.zeros, spike)
    sides = (1 if baseline.up > baseline.down else -1, -1, 1 if error > 0 else -1)
    loudest, top = RUN, 0.0
    for way in range(len(signals)):
        if signals[way] > top and (signals[way] < 1 or _is_news(baseline, way, sides[way], error, score)):
            loudest, top = way, signals[way]
    baseline.signal = min(max(signals[RUN], signals[ZEROS], signals[SPIKE]), 1e9)
    return (sides[loudest] if top >= 1 else 0), loudest
