"""When a feed's query is evaluated.

Each period is cut into one slot, or into several for a mean, a minimum or a maximum. A query looks back in time, so a
slot's value is the query's at the slot's end. It is dated at the slot's start, which puts it in the right period.
"""

import numpy as np

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.records import SECOND
from trigg.daemon.engine.time.periods import Periods, duration
from trigg.daemon.engine.time.zones import MINUTE
from trigg.numeric.arrays import Ints

_MOST_SLOTS = 60  # in a period. More would cost the server more than they tell


class Schedule:
    """The slots of one feed. A time here is always the edge of a slot, unless it is `now`."""

    def __init__(self, feed: FeedConfig) -> None:
        self.periods = periods = Periods.of(feed)
        self.grace = duration(feed.grace or "0", "grace")
        most = min(periods.length // MINUTE, _MOST_SLOTS) if feed.aggregate in ("mean", "min", "max") else 1
        self._slots = next((count for count in range(most, 1, -1) if periods.length % (count * SECOND) == 0), 1)

    def due(self, now: int, back: int = 0) -> int:
        """The end of the latest period whose late samples have been waited for, or of one so many before that."""
        earliest = self.periods.index_of(0) + 1  # no server has samples from before 1970
        return self.periods.start_of(max(self.periods.index_of(now - self.grace) - back, earliest))

    def next_due(self, since: int) -> int:
        """The time at which the period that holds `since` can be fetched."""
        return self.periods.start_of(self.periods.index_of(since) + 1) + self.grace

    def last_slot(self, until: int) -> Ints:
        """The edges of the last slot of the period that ends at `until`."""
        return self.edges(self.periods.start_of(self.periods.index_of(until - 1)), until, self._slots)[-2:]

    def edges(self, since: int, until: int, most: int) -> Ints:
        """`since`, then the ends of up to `most` slots. They are of one length, since a request has one step."""
        first = self.periods.index_of(since)
        last = min(first + most // self._slots + 2, self.periods.index_of(until))
        starts = self.periods.start(np.arange(first, last + 2))
        within = np.diff(starts)[:, None] // 1000 * np.arange(self._slots) // self._slots * 1000
        ends = np.unique(starts[:-1, None] + within)
        edges = np.r_[since, ends[(ends > since) & (ends <= until)][:most]]
        lengths = np.diff(edges)
        other = np.flatnonzero(lengths != lengths[0])
        return np.asarray(edges[: other[0] + 1] if len(other) else edges)
