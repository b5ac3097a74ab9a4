"""The periods at the ends of a file that it covers only in part, so that their totals fall short."""

import numpy as np

from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.time.periods import Periods
from trigg.numeric.arrays import Ints

_MOST_PERIODS = 400  # at each end, to learn from
_ENOUGH = 8  # periods, for their quartiles to say how much they vary
_LEAST_SHORTFALL = 0.02  # of a period: less than a day of a month, and more than the jitter of a schedule


def partial_periods(times: Ints, feed: Feed) -> tuple[int, ...]:
    """The first period, if the sorted times start unusually late in it, and the last, if they stop unusually early.

    What is usual is learned from the other periods. So a shop's opening hours, or a week without Sundays, leave
    nothing uncovered, and nor does a single row for each period, wherever in it that is dated.
    """
    periods = Periods.of(feed)
    if periods.event or feed.aggregate not in ("sum", "count", "delta"):
        return ()
    first, last = periods.index(times[[0, -1]]).tolist()
    if first == last:
        return ()
    heads, _ = _margins(times, periods, np.arange(first, min(first + _MOST_PERIODS, last) + 1))
    _, tails = _margins(times, periods, np.arange(max(last - _MOST_PERIODS, first), last + 1))
    ends = ((first, heads), (last, tails[::-1]))
    return tuple(index for index, margins in ends if _stands_out(margins, periods.length))


def _margins(times: Ints, periods: Periods, indexes: Ints) -> tuple[Ints, Ints]:
    """By the wall clock, how long each period that has times runs before its first and after its last."""
    starts, ends = periods.start(indexes), periods.start(indexes + 1)
    lows, highs = np.searchsorted(times, starts), np.searchsorted(times, ends)
    filled, local = highs > lows, periods.zone.local
    firsts, lasts = times[lows[filled]], times[highs[filled] - 1]
    if 2 * np.count_nonzero(lasts > firsts) < len(firsts) - 1:
        return firsts[:0], lasts[:0]
    return local(firsts) - local(starts[filled]), local(ends[filled]) - local(lasts)


def _stands_out(margins: Ints, length: int) -> bool:
    if len(margins) < 3:
        return False
    low, high, longest = np.quantile(margins[1:], (0.25, 0.75, 0.95), method="higher")
    spread = high - low if len(margins) > _ENOUGH else np.ptp(margins[1:])
    return bool(margins[0] > longest + max(spread, _LEAST_SHORTFALL * length))
