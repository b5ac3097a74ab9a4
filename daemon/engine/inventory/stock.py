"""Linking a feed of stock levels to a feed of demand, series by series with the same labels.

The stock feed notes its last reading in each of the demand feed's periods. A period of demand then knows its stock
whether it closes before or after the stock feed's own, and whatever period that has.
"""

import math

import numpy as np

from trigg.daemon.engine.contract.records import Observations, Outcome
from trigg.daemon.engine.state.arena import grow
from trigg.daemon.engine.state.layout import SHELF, UNSEEN
from trigg.daemon.engine.state.state import FeedState
from trigg.daemon.engine.time.periods import Periods
from trigg.numeric.arrays import Floats, Ints, Table
from trigg.numeric.jit import kernel


@kernel
def _note(shelves: Table, levels: Table, rows: Ints, times: Ints, periods: Ints, values: Floats) -> None:
    kept = levels.shape[1]
    for i in range(len(rows)):
        shelf, period = shelves[rows[i]], periods[i]
        if not shelf.known:
            shelf.known, shelf.first, shelf.period, shelf.time = True, period, period, times[i]
        if times[i] >= shelf.time:
            for between in range(max(shelf.period + 1, period - kept), period):
                levels[rows[i], between % kept] = shelf.level
            levels[rows[i], period % kept] = shelf.level = values[i]
            shelf.period, shelf.time = period, times[i]


@kernel
def _look_up(shelves: Table, levels: Table, rows: Ints, periods: Ints, found: Floats) -> None:
    for i in range(len(rows)):
        found[i] = math.nan
        if 0 <= rows[i] < len(shelves) and shelves[rows[i]].known:
            shelf = shelves[rows[i]]
            if periods[i] >= shelf.period:
                found[i] = shelf.level
            elif periods[i] >= max(shelf.first, shelf.period + 1 - levels.shape[1]):
                found[i] = levels[rows[i], periods[i] % levels.shape[1]]


class StockLink:
    """A demand feed's way to its stock levels."""

    def __init__(self, demand: FeedState, stock: FeedState) -> None:
        self._demand, self.stock = demand, stock
        self._periods: Periods = demand.plan.periods
        shape = f"{' '.join(self._periods.settings)} {demand.plan.history}"
        if stock.metadata.shelved_for != shape:
            stock.metadata.shelved_for = shape
            stock.arrays["shelves"] = np.zeros(0, SHELF)
            stock.arrays["levels"] = np.zeros((0, demand.plan.history), np.float32)

    def note(self, batch: Observations, outcomes: Table) -> None:
        """Take the readings that the stock feed has just accepted."""
        arrays, accepted = self.stock.arrays, outcomes == Outcome.ACCEPTED
        if accepted.any():
            grow(arrays, "shelves", len(arrays["status"]))
            grow(arrays, "levels", len(arrays["status"]))
            rows = np.array([self.stock.rows.get(key, -1) for key in batch.keys], np.int64)[batch.series[accepted]]
            times, values = batch.times[accepted].astype(np.int64), batch.values[accepted].astype(np.float64)
            _note(arrays["shelves"], arrays["levels"], rows, times, self._periods.index(times), values)

    def levels(self, rows: Ints, periods: Ints) -> Floats:
        """The stock of some demand series at the end of these periods, or now if that is sooner. NaN if unknown."""
        keys, found = self._demand.metadata.keys, np.empty(len(rows))
        shelves = np.array([self.stock.rows.get(keys[row], -1) for row in rows.tolist()], np.int64)
        _look_up(self.stock.arrays["shelves"], self.stock.arrays["levels"], shelves, np.array(periods), found)
        return found

    def mark(self, closed: Table) -> None:
        """Give closed periods of demand their stock. Sales in one that began or ended with none understate demand."""
        closed["stock"] = at_end = self.levels(closed["row"], closed["period"])
        closed["flags"][(at_end <= 0) | (self.levels(closed["row"], closed["period"] - 1) <= 0)] |= UNSEEN
