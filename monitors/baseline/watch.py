"""One period of a baseline, from the value to what it shows."""

import math
from typing import NamedTuple

from trigg.monitors.baseline import chart, learning, recovery
from trigg.monitors.baseline.reference import Reference, expect, given
from trigg.monitors.baseline.state import RECENT, clip, from_scale, to_scale
from trigg.monitors.calibration import zeros
from trigg.numeric.arrays import Row, Singles
from trigg.numeric.jit import kernel

_LEAN_GAIN, _SURPLUS_GAIN = 0.15, 0.3
_ZERO_TAIL = 0.35  # a zero so many standard deviations down has the chance exp(−this × their square)
_MOST_DEMAND = 4.0  # times the series' mean, beyond which nothing is known of the chance of a zero
_NORMAL = 1.25  # standard deviation over mean absolute error


class Weighed(NamedTuple):
    """A value against its baseline."""

    reference: Reference
    error: float
    """On the baseline's scale."""
    score: float
    side: int
    """Of the baseline's own signal; 0 if there is none."""
    stopped: bool
    """The signal is one of zeros."""


@kernel
def weigh(
    baseline: Row,
    pattern: Singles,
    phase: int,
    limits: Row,
    calibration: Row,
    moves: Row,
    value: float,
    forecast: float,
) -> Weighed:
    """Hold a value against the baseline. `forecast` is the model's, or NaN; `calibration` is only read."""
    if value < 0 and not baseline.signed and not (limits.flow and zeros.are_amounts(calibration.zeros)):
        learning.become_signed(baseline, pattern)
    scaled, grain = to_scale(baseline, value), calibration.ties.grain
    if not baseline.count:
        baseline.level, baseline.size = scaled, abs(scaled)
    reference = given(baseline, expect(baseline, pattern, phase, grain), moves, scaled)
    error, baseline.reference = scaled - reference.centre, from_scale(baseline, reference.centre)
    score = error / reference.sigma
    if baseline.follows and not (reference.unusual or math.isnan(forecast)):
        baseline.reference = forecast - baseline.displaced
        score = (value - baseline.reference) / max(
            _NORMAL * baseline.model_error, grain / 3, 1e-9 * abs(forecast), 1e-30
        )
    baseline.lean += _LEAN_GAIN * (clip(score, 3.0) - baseline.lean)
    baseline.surplus += _SURPLUS_GAIN * (value - from_scale(baseline, reference.own.centre) - baseline.surplus)
    if baseline.count <= limits.warm_up:
        return Weighed(reference, error, score, 0, False)
    zero = 1.0
    if value == 0 and not baseline.signed:
        mean = min(baseline.reference + (_NORMAL * baseline.spread) ** 2, _MOST_DEMAND * calibration.zeros.mean)
        zero = zeros.expect(calibration.zeros, mean)[0]
        zero = zero or max(calibration.zeros.share, math.exp(-_ZERO_TAIL * min(score * score, 1e3)))
    side, way = chart.check(
        baseline, limits, value, score, reference.sigma / reference.own.sigma, forecast, zero, grain
    )
    return Weighed(reference, error, score, side, value == 0 and side < 0 and (way == chart.ZEROS or score < -4))


@kernel
def take(
    baseline: Row,
    pattern: Singles,
    phase: int,
    limits: Row,
    moves: Row,
    weighed: Weighed,
    value: float,
    forecast: float,
) -> None:
    """Follow the episode if one is open, and learn what may be learned."""
    baseline.recent[int(baseline.count) % RECENT] = value - baseline.reference
    baseline.count += 1
    if baseline.holding:
        recovery.follow(baseline, value, weighed.error, weighed.score)
    if baseline.count > 1:
        own_error = value - from_scale(baseline, weighed.reference.centre)
        reference, error = weighed.reference, weighed.error
        learning.learn(baseline, pattern, phase, limits, reference, moves, value, error, own_error, value - forecast)
    if moves.settled:
        recovery.move_level(baseline, moves.settled)
