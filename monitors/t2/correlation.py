"""The chart of correlation: whether the whitened errors have come to favour some directions.

T² cannot see a correlation that grows, since its mean stays the same.
"""

import math

from trigg.monitors.t2 import state
from trigg.monitors.t2.state import MEMORY, SPARE, TAIL_MEMORY, matrix
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

_TIED = (
    2.0  # whitening magnifies the variance that ties leave in a score, by about this much for well correlated members
)
_UNLEARNED = 20.0  # habits: a rise so far may be a change on its way to the limit, and must not become the habit
_SWAY_PRIOR = 100.0  # periods


@kernel
def leaning_of(chart: Floats, white: Floats, score_variances: Floats, smoothing: float) -> float:
    """The squared length of the smoothed p·v·vᵀ − I less its usual value, over its mean; 0 for fewer than two members.

    v is the direction of the whitened errors. Their size is not used, so heavy tails and spread leave it alone.
    Errors that are small beside their score variance, as when no member sold anything, have no direction to speak of.
    """
    p, present, length, score_variance = len(white), 0, 0.0, 0.0
    for i in range(p):
        if not math.isnan(white[i]):
            present, length, score_variance = present + 1, length + white[i] ** 2, score_variance + score_variances[i]
    if present < 2 or length == 0:
        return 0.0
    usual, leaning = matrix(chart, state.USUAL), matrix(chart, state.LEANING)
    chart[state.DIRECTIONS] = count = min(chart[state.DIRECTIONS] + 1, MEMORY)
    weight = smoothing if count > SPARE else 0.0
    scatter = total = 0.0
    for i in range(p):
        for j in range(p):
            at = i * p + j
            departure = (present * white[i] * white[j] - (i == j) * length) / (length + _TIED * score_variance) - usual[
                at
            ]
            if math.isnan(departure):
                departure = 0.0
            usual[at] += departure / count
            leaning[at] += weight * (departure - leaning[at])
            scatter += departure**2
            total += leaning[at] ** 2
    normal = present * (present - 1)  # the scatter of normal errors
    chart[state.SCATTER] += (scatter / normal - chart[state.SCATTER]) / count
    chart[state.PRESENT] += (present - chart[state.PRESENT]) * max(smoothing, 1 / count)
    chart[state.PAIRS] += (normal - chart[state.PAIRS]) * max(smoothing * (2 - smoothing), 1 / count)
    return float(total * (2 - smoothing) / smoothing / chart[state.PAIRS] / max(chart[state.SCATTER], 0.25))


@kernel
def steadied(chart: Floats, leaning: float, members: int) -> float:
    """The correlation statistic, with its rise above 1 scaled down if it has a habit of rising further than χ² does.

    It does when a few members or periods make most of the scatter, as with lumpy demand.
    """
    rise = max(leaning - 1, 0.0)
    habit = max((chart[state.SWAYS] * chart[state.SWAY] + _SWAY_PRIOR) / (chart[state.SWAYS] + _SWAY_PRIOR), 1.0)
    # χ²/ν has the variance 2/ν, and about 0.6 of that lies above its mean.
    sway = rise**2 * (members - 1) * (members + 2) / 2.4
    if sway < _UNLEARNED * habit:
        chart[state.SWAYS] = min(chart[state.SWAYS] + 1, TAIL_MEMORY)
        chart[state.SWAY] += (min(sway, 10 * habit) - chart[state.SWAY]) / chart[state.SWAYS]
    return leaning - rise + rise / math.sqrt(habit)
