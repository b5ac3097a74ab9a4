"""What a baseline learns from a period. No error counts for more than an ordinary one, so a fault teaches it little."""

import math

from trigg.monitors.baseline.reference import Reference, share_of, trust_in_season
from trigg.monitors.baseline.state import BLOCKS, EPISODE_MEMORY, SHARE_MEMORY, SLOTS, clip
from trigg.numeric.arrays import Row, Singles
from trigg.numeric.jit import kernel

_CLIP = 2.5  # standard deviations
_SPREAD_GAIN, _PATTERN_GAIN = 0.01, 0.05  # of each period, and of each cycle
_MOST_DEPARTURE = 4.0  # times the level
_DEAD = 1e-3  # of the largest value: a level that has decayed below this is zero
_FADING = 1 - 1 / SHARE_MEMORY
_CORRELATION_MEMORY = 300.0
_MOST_MOVE = 0.05  # of a cohort's move is learned, so that the level follows the time of year and not a holiday
_FOLLOW_FROM = 0.5  # the model's error over the baseline's, below which the model serves as the reference
_TEACHING = 30  # periods of an episode that still count toward the spread, or one that was too small could not mend


@kernel
def become_signed(baseline: Row, pattern: Singles) -> None:
    """Leave the scale of square roots for the series' own."""
    baseline.signed, baseline.spread = True, baseline.spread * 2 * baseline.level
    baseline.offset *= 2 * baseline.level
    baseline.level = baseline.size = baseline.level**2
    for phase in range(len(pattern)):
        pattern[phase] *= 2


@kernel
def _rank(peaks: Singles, count: int, rank: int) -> float:
    """The value with so many of the first `count` peaks below it."""
    for i in range(count):
        below = 0
        for j in range(count):
            below += peaks[j] < peaks[i] or (peaks[j] == peaks[i] and j < i)
        if below == rank:
            return float(peaks[i])
    return 0.0


@kernel
def _learn_peaks(baseline: Row, limits: Row, value: float) -> None:
    """A size of error becomes ordinary once half of all blocks have had one. A few faults leave the median alone."""
    peaks = baseline.peaks
    if not baseline.holding or baseline.age <= _TEACHING:
        peaks[BLOCKS] = max(peaks[BLOCKS], abs(value - baseline.reference))
    if value == 0 and baseline.peak_count % limits.block == 0:  # a spell of nothing says nothing of the size of a sale
        return
    baseline.peak_count += 1
    blocks = baseline.peak_count // limits.block
    if baseline.peak_count % limits.block == 0:
        peaks[(blocks - 1) % BLOCKS], peaks[BLOCKS], known = peaks[BLOCKS], 0, min(blocks, BLOCKS)
        baseline.ordinary = _rank(peaks, known, (known - 1) // 2)
        baseline.rare = _rank(peaks, known, known - 2 if known > 3 else known - 1)
    elif not blocks:
        baseline.ordinary = baseline.rare = peaks[BLOCKS]


@kernel
def _learn_spread(baseline: Row, reference: Reference, error: float, guarded: float) -> None:
    count, score = baseline.count, error / reference.sigma
    more = abs(guarded) / reference.own.season - baseline.spread
    if more > 0 if baseline.holding else not reference.unusual:
        baseline.spread += max(1 / (count - 1), _SPREAD_GAIN) * more
    baseline.kurtosis += max(1 / count, _SPREAD_GAIN / 2) * (min(score * score, 16.0) - baseline.kurtosis)
    score, weight = clip(score, _CLIP), 1 / min(count, _CORRELATION_MEMORY)
    baseline.lagged += weight * (score * baseline.last - baseline.lagged)
    baseline.squares += weight * (score * score - baseline.squares)
    baseline.last = score


@kernel
def _learn_shares(baseline: Row, reference: Reference, moves: Row, guarded: float) -> None:
    """Regress on each cohort's move what those before it leave."""
    own = reference.own
    left = (reference.centre + guarded - own.centre) / own.sigma
    for slot in range(SLOTS):
        if moves.move[slot]:
            move = clip(moves.move[slot] * own.scale / own.sigma, 50.0)
            baseline.share_xy[slot] = _FADING * baseline.share_xy[slot] + move * left
            baseline.share_xx[slot] = _FADING * baseline.share_xx[slot] + move * move
            left -= move * share_of(baseline, slot)


@kernel
def _learn_pattern(baseline: Row, pattern: Singles, phase: int, departure: float) -> None:
    cycle = len(pattern) // 2
    cycles = math.ceil(baseline.count / cycle)
    if cycles > 1:
        baseline.season_xy = _FADING * baseline.season_xy + pattern[phase] * departure
        baseline.season_xx = _FADING * baseline.season_xx + pattern[phase] ** 2
    pattern[phase] += max(1 / cycles, _PATTERN_GAIN) * (clip(departure, _MOST_DEPARTURE) - pattern[phase])
    pattern[cycle + phase] = 0
    if phase == 0 and cycles > 1:  # what all phases have in common belongs to the level
        mean = 0.0
        for each in range(cycle):
            mean += pattern[each] / cycle
        for each in range(cycle):
            pattern[each] -= mean
        baseline.level += mean * baseline.size * trust_in_season(baseline)


@kernel
def _adopt(baseline: Row, pattern: Singles, phase: int, departure: float) -> None:
    """Take a departure into the pattern whole, and trust the pattern for it."""
    pattern[phase] = departure
    baseline.season_xy += departure**2
    baseline.season_xx += departure**2


@kernel
def _learn_repeat(baseline: Row, pattern: Singles, phase: int, departure: float) -> None:
    """What an episode shows is predictable, and joins the pattern, if another showed the same a cycle before."""
    cycle = len(pattern) // 2
    earlier, pattern[cycle + phase] = pattern[cycle + phase], departure
    again = earlier != 0 and baseline.age < cycle and abs(departure - earlier) < abs(departure - pattern[phase]) / 3
    if again:
        _adopt(baseline, pattern, phase, departure)


@kernel
def _compare(baseline: Row, warm: bool, own_error: float, model_error: float) -> None:
    """Keep the mean errors of the baseline and of the model."""
    weight = max(1 / (baseline.count - 1), _SPREAD_GAIN) if baseline.count > 12 else 0.3
    most = max(baseline.ordinary, 4 * baseline.own_error) if warm else math.inf
    baseline.own_error += weight * (min(abs(own_error), most) - baseline.own_error)
    if not math.isnan(model_error):
        baseline.model_error += weight * (min(abs(model_error), most) - baseline.model_error)
        baseline.follows = baseline.model_error < _FOLLOW_FROM * baseline.own_error


@kernel
def learn(
    baseline: Row,
    pattern: Singles,
    phase: int,
    limits: Row,
    reference: Reference,
    moves: Row,
    value: float,
    error: float,
    own_error: float,
    model_error: float,
) -> None:
    """Learn from a value, which has been counted. `error` is on the baseline's scale, and the others in the series'."""
    _learn_peaks(baseline, limits, value)
    baseline.episodes *= 1 - 1 / EPISODE_MEMORY
    own, size = reference.own, max(baseline.size, reference.own.sigma)
    baseline.since += baseline.since < 2**30
    baseline.largest, whole = (
        max(baseline.largest, abs(reference.centre + error)),
        reference.centre + error - own.centre,
    )
    # The first cycle has nothing to be held against, so whatever it shows is taken for its pattern.
    first = (
        limits.first_cycle and limits.warm_up < baseline.count <= len(pattern) // 2 and abs(whole) > _CLIP * own.sigma
    )
    if first:
        _adopt(baseline, pattern, phase, clip((own.centre + whole - baseline.level) / size, _MOST_DEPARTURE))
    elif baseline.holding and baseline.side and baseline.count > len(pattern) // 2 > 1:
        _learn_repeat(baseline, pattern, phase, (own.centre + error - baseline.level) / size)
    if baseline.holding and baseline.age > _TEACHING:
        return
    warm = baseline.count > limits.warm_up
    guarded = clip(error, _CLIP * reference.sigma) if warm else error
    _learn_spread(baseline, reference, error, guarded)
    if baseline.holding:
        return
    _compare(baseline, warm, own_error, model_error)
    if not reference.unusual and baseline.count > 8:
        _learn_shares(baseline, reference, moves, guarded)
    if moves.holding:
        return
    step = guarded + (
        clip(reference.centre - own.centre, _MOST_MOVE * own.scale) if warm else reference.centre - own.centre
    )
    if len(pattern) > 2 and not first:
        _learn_pattern(baseline, pattern, phase, (own.centre + step - baseline.level) / size)
    baseline.level += max(1 / baseline.count, limits.gain) * step
    if baseline.signed:
        baseline.size += max(1 / baseline.count, _SPREAD_GAIN / 2) * (abs(own.centre + step) - baseline.size)
    else:
        baseline.level *= value != 0 or baseline.level > _DEAD * baseline.largest
        baseline.size = max(baseline.level, 0.0)
