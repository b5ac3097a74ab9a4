"""Whether the baseline bears out a signal from a chart of the forecast's errors.

Those errors have much in them that is no change of the series' own: a day that moved all its siblings, the rebound of a
forecast that followed that day, a burst in a series that has many.
"""

from trigg.monitors.baseline.reference import share_of
from trigg.monitors.baseline.state import FREQUENT, RECENT, SHARE_MEMORY, SLOTS, collapsed
from trigg.monitors.baseline.watch import Weighed
from trigg.monitors.monitor import Sees
from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

_ONE_VALUE, _LEVEL, _SPREAD = int(Sees.ONE_VALUE), int(Sees.LEVEL), int(Sees.SPREAD)
# Higher figures let fewer of the short upsets of real series through, and hear a small shift later.
_MOST_PEAKS, _RECORD_PEAKS = 2.5, 1.3  # times the ordinary peak, for one value
_LEAN, _RECORD_LEAN = 0.45, 0.6  # standard deviations, for the recent mean error
_FOLLOWER = 0.1  # the variance from cohorts over the rest, above which a series is taken to follow them
_WIDER, _NARROWER, _FEW = 1.6, 0.5, 4  # times the usual error, over so many periods


@kernel
def side_of(sees: int, score: float) -> int:
    """The side of a signal, given the latest normal score: 0 unless it concerns the level."""
    return 0 if sees == _SPREAD else 1 if score > 0 else -1


@kernel
def _scatter(baseline: Row, value: float) -> float:
    """The mean absolute error of the latest few periods, from their differences, so that a shift has none."""
    total, later = 0.0, value - baseline.reference
    for back in range(1, _FEW + 1):
        earlier = baseline.recent[(int(baseline.count) - back) % RECENT]
        total, later = total + abs(later - earlier), earlier
    return float(total / _FEW / 2**0.5)


@kernel
def _explained(baseline: Row) -> float:
    """The variance that a series has from its cohorts' moves, over that which is left."""
    total = 0.0
    for slot in range(SLOTS):
        total += share_of(baseline, slot) ** 2 * baseline.share_xx[slot]
    return float(total / min(baseline.count, SHARE_MEMORY))


@kernel
def confirms(baseline: Row, weighed: Weighed, value: float, sees: int, side: int, inflation: float) -> bool:
    """`inflation` is the factor by which the chart's limit has been inflated."""
    error, lean = side * (value - baseline.reference), side * baseline.lean
    rare = min(baseline.rare, _MOST_PEAKS * baseline.ordinary)
    if sees == _SPREAD:
        scatter = _scatter(baseline, value)
        usual = min(baseline.own_error, baseline.model_error) if baseline.follows else baseline.own_error
        excused = weighed.reference.unusual or baseline.episodes > FREQUENT
        return bool(not excused and (scatter > _WIDER * usual or scatter < _NARROWER * usual))
    if sees == _ONE_VALUE:
        return bool(error > (baseline.ordinary if collapsed(baseline, value) else rare))
    if sees == _LEVEL:
        return bool(lean > _LEAN * inflation**2)
    if _explained(baseline) > _FOLLOWER:  # its records are mostly its cohorts', so it is left to the other monitors
        return bool(error > _MOST_PEAKS * baseline.ordinary)
    return bool(error > _RECORD_PEAKS * baseline.ordinary or lean > _RECORD_LEAN * (0.5 if baseline.follows else 1))
