"""A series' steady trend, read from its history.

A model is chosen for how it does one period ahead, and to it a disk that gains 2% a day looks flat from minute to
minute. So the rises over a lag are compared, for lags from 4 periods up. A trend is steady if nearly all those rises
agree, which a step, a spike or a wandering series does not bring about.
"""

import math

import numpy as np

from trigg.numeric.arrays import Floats, Ints, Table
from trigg.numeric.jit import compiled, kernel

TREND = np.dtype([(name, "f8") for name in ("level", "slope", "reach", "noise", "lowest", "highest")])
"""The level now, the rise in a period or 0, the periods ahead for which that is trusted, the standard deviation about
the trend, and the range of the kept values."""

_SAMPLES = 24  # rises that are compared for one lag
_SHORTEST_LAG = 4
_LATEST = 11  # values. With more, an alarm outlasts its cause for longer
_AGREEMENT = 0.35  # of the median rise. More finds a noisy trend sooner, and takes more random walks for one
_REACH = 6  # lags ahead, which is twice as far as the evidence goes back
_MAD = 1.4826  # standard deviations of a normal variable in its median absolute deviation


@kernel
def _median(numbers: Floats, count: int) -> float:
    """Of the first so many, which it sorts."""
    for i in range(1, count):
        number, j = numbers[i], i
        while j > 0 and numbers[j - 1] > number:
            numbers[j], j = numbers[j - 1], j - 1
        numbers[j] = number
    return float(numbers[(count - 1) // 2] + numbers[count // 2]) / 2 if count else math.nan


@kernel
def _deviation(numbers: Floats, count: int, centre: float) -> float:
    """A robust standard deviation of the first so many, which it overwrites."""
    for i in range(count):
        numbers[i] = abs(numbers[i] - centre)
    return _MAD * _median(numbers, count)


@kernel
def _rises(past: Floats, lag: int, first: int, span: int, scratch: Floats) -> int:
    """Put in `scratch` some rises over a lag, that ended from `first` to `first + span` periods ago. Says how many."""
    count, samples = 0, min(span, _SAMPLES)
    for sample in range(samples):
        ago = first + sample * span // samples
        if ago + lag < len(past) and not math.isnan(past[ago] - past[ago + lag]):
            scratch[count] = past[ago] - past[ago + lag]
            count += 1
    return count


@kernel
def _steady_rise(past: Floats, lag: int, span: int, scratch: Floats) -> float:
    """The usual rise over a lag, or 0 unless it is steady and goes on to this day."""
    count = _rises(past, lag, 0, span, scratch)
    if count < 2 * min(span, _SAMPLES) // 3:
        return 0.0
    rise = _median(scratch, count)
    side, stray = math.copysign(1.0, rise), count // 10
    if side * scratch[stray if rise > 0 else count - 1 - stray] <= (1 - _AGREEMENT) * abs(rise):
        return 0.0
    spread = max(_deviation(scratch, count, rise), 0.02 * abs(rise))
    latest = _median(scratch, _rises(past, lag, 0, 3, scratch))
    return 0.0 if side * (rise - latest) > 4 * spread else rise


@kernel
def _recurs(past: Floats, lag: int, rise: float, seasons: Ints, scratch: Floats) -> bool:
    """Whether a season ago the series rose in the same way, to about the same level, as traffic does each morning."""
    for season in seasons:
        if season > lag:
            then = _median(scratch, _rises(past, lag, season, 2 * lag, scratch))
            gained = _median(scratch, _rises(past, season, 0, 2 * lag, scratch))
            if then / rise > 0.3 and gained / rise < 0.5 * season / lag:
                return True
    return False


@kernel
def _noise(past: Floats, count: int, scratch: Floats) -> float:
    """Given so many values without their trend in `scratch`, the latest first.

    Their spread covers a slow swing, but also an earlier level that the series has left. So it counts only up to three
    times what the latest values and the steps between values show.
    """
    few = min(count, _LATEST)
    centre = _median(scratch, few)
    for i in range(few):
        scratch[count + i] = scratch[i]
    lately = _deviation(scratch[count:], few, centre)
    spread, steps = _deviation(scratch, count, _median(scratch, count)), _rises(past, 1, 0, _SAMPLES, scratch)
    if steps:
        lately = max(lately, _deviation(scratch, steps, _median(scratch, steps)) / math.sqrt(2))
    return max(lately, min(spread, 3 * lately)) * (1 + 10 / max(count, 1))  # few values tell little


@compiled
def find_trends(history: Table, rows: Ints, counts: Ints, seasons: Ints, trends: Table) -> None:
    """Fill in a TREND for each of these rows of the history. `seasons` may be guesses."""
    length, scratch = history.shape[1], np.empty(2 * _SAMPLES + _LATEST)
    for i in range(len(rows)):
        trend, past = trends[i], np.empty(min(counts[i], length))  # the latest first
        trend.lowest, trend.highest, place = math.inf, -math.inf, counts[i] % length
        for ago in range(len(past)):
            place = place - 1 if place else length - 1
            past[ago] = history[rows[i], place].value
            if not math.isnan(past[ago]):
                trend.lowest, trend.highest = min(trend.lowest, past[ago]), max(trend.highest, past[ago])
        trend.slope = trend.reach = 0.0
        lag = len(past) // 2
        while lag >= _SHORTEST_LAG:
            # Over a whole season the season cancels, so that lag is tried as soon as there are two.
            shorter, span = 1, 2 * lag if 3 * lag <= len(past) else 0
            while 2 * shorter < lag:
                shorter *= 2
            for season in seasons:
                shorter = max(shorter, season if season < lag else 0)
                span = min(2 * lag, len(past) - lag) if season == lag else span
            rise = _steady_rise(past, lag, span, scratch) if span else 0.0
            quicker = rise != 0 and (trend.slope == 0 or not 0 < rise / lag / trend.slope < 1.5)
            if quicker and not _recurs(past, lag, rise, seasons, scratch):
                trend.slope, trend.reach = rise / lag, _REACH * lag
            lag = shorter
        count = 0
        for ago in range(min(len(past), 2 * _SAMPLES)):
            if not math.isnan(past[ago]):
                scratch[count] = past[ago] + trend.slope * ago
                count += 1
        latest, level = scratch[0], _median(scratch, min(count, 5))
        trend.noise = _noise(past, count, scratch)
        # Earlier values, carried forward, must not run ahead of a series that has stopped.
        trend.level = min(level, latest + trend.noise) if trend.slope > 0 else max(level, latest - trend.noise)
