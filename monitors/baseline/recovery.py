"""A baseline during an episode: it stands still, and weighs the evidence that the series has come back to it."""

import math

from trigg.monitors.baseline.state import BLOCKS, RECENT, clip, from_scale, to_scale
from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

_OVER = 4.0  # log likelihood ratio of "as before" to "still changed". Less ends an alarm sooner, and lets it flap
_MEMORY = 10  # periods over which the size of the change is averaged
_LEAST_SHIFT, _MOST_SHIFT = 1.0, 4.0  # standard deviations that "still changed" is taken to mean
_OTHER_SIDE = 3.0  # standard deviations, beyond which a value is not back, but off the other way
# An episode within so many times the calm that ended the last must show twice that calm, up to so many doublings.
_SOON, _MOST_RELAPSES = 4, 3
_MOST_LEARNED = 2.5  # as in `learning`


@kernel
def hold(baseline: Row, limits: Row, side: int, stopped: bool) -> None:
    """Begin an episode, in place of any that is open."""
    if not baseline.holding:
        soon = baseline.episodes > 0 and baseline.since < _SOON * (limits.calm << baseline.relapses)
        baseline.relapses = min(baseline.relapses + 1, _MOST_RELAPSES) if soon else 0
    baseline.overtook, baseline.holding, baseline.side, baseline.stopped = baseline.holding, True, side, stopped
    baseline.up = baseline.down = baseline.relief = baseline.back = baseline.age = 0
    baseline.ratio, baseline.episodes = 1, baseline.episodes + 1
    if not baseline.overtook:
        baseline.displaced = 0


@kernel
def follow(baseline: Row, value: float, error: float, score: float) -> None:
    """Take a period of the episode. `error` is on the baseline's scale."""
    baseline.age += 1
    if baseline.age > 1:
        if baseline.side:
            shift = min(max(abs(baseline.score), _LEAST_SHIFT), _MOST_SHIFT)
            relief = -1.0 if value == 0 and baseline.stopped else shift * (shift / 2 - baseline.side * score)
            if baseline.side * score < -_OTHER_SIDE and not baseline.stopped:
                relief = -math.inf
        else:
            relief = math.log(baseline.ratio) - score * score / 2 * (1 - 1 / baseline.ratio**2)
        baseline.relief = max(baseline.relief + min(relief, _OVER), 0.0)
        baseline.back = baseline.back + 1 if baseline.relief else 0
    weight = 1 / min(baseline.age, _MEMORY)
    baseline.offset += weight * (error - baseline.offset)
    if not baseline.back:
        baseline.score += weight * (clip(score, 1e6) - baseline.score)
        baseline.deviation += weight * (abs(value - baseline.reference) - baseline.deviation)


@kernel
def has_recovered(baseline: Row, limits: Row) -> bool:
    return bool(baseline.holding and baseline.relief >= _OVER and baseline.back >= limits.calm << baseline.relapses)


@kernel
def may_settle(baseline: Row, limits: Row, cycle: int) -> bool:
    """Not while it may be about to recover, nor in a first cycle, of which the change may be a part."""
    return bool(not 0 < baseline.back <= limits.calm << baseline.relapses and baseline.count > cycle)


@kernel
def take_back(baseline: Row, limits: Row, periods: int, sigma: float) -> None:
    """Undo what the level learned of a change in so many periods before its signal, and restate their errors."""
    learned, unit = 0.0, from_scale(baseline, abs(baseline.level) + sigma) - from_scale(baseline, abs(baseline.level))
    for back in range(min(periods, RECENT - 1), -1, -1):
        place = (int(baseline.count) - 1 - back) % RECENT
        error = baseline.recent[place]
        baseline.recent[place] = error + learned
        learned += limits.gain * clip(error, _MOST_LEARNED * unit) * (back > 0)
    baseline.level = to_scale(baseline, from_scale(baseline, baseline.level) - learned)
    if not baseline.signed:
        baseline.level = baseline.size = max(baseline.level, 0.0)


@kernel
def move_level(baseline: Row, share: float) -> None:
    """Take a lasting move of a cohort as the new normal."""
    if not baseline.signed:
        baseline.level = baseline.size = baseline.level * max(1 + share, 0.0)


@kernel
def release(baseline: Row, settle: bool) -> None:
    """End an episode. If it is to `settle`, what the series does now becomes the baseline."""
    if settle and baseline.holding and baseline.side:
        baseline.level += baseline.offset
        if not baseline.signed:
            baseline.level = baseline.size = 0.0 if baseline.stopped and not baseline.back else max(baseline.level, 0.0)
    elif settle and baseline.holding and baseline.ratio > 1:
        baseline.spread, baseline.own_error = baseline.spread * baseline.ratio, baseline.own_error * baseline.ratio
        baseline.model_error, baseline.ordinary = (
            baseline.model_error * baseline.ratio,
            baseline.ordinary * baseline.ratio,
        )
        baseline.rare = max(baseline.rare, baseline.ordinary)
        for block in range(BLOCKS):
            baseline.peaks[block] = max(baseline.peaks[block], baseline.ordinary)
    baseline.holding = baseline.stopped = baseline.overtook = False
    baseline.up = baseline.down = baseline.zeros = baseline.lean = baseline.displaced = baseline.since = 0
