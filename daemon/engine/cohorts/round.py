"""One period of the series that an engine has, on its way to their cohorts and back."""

import numpy as np

from trigg.daemon.engine.cohorts.membership import FEWEST_MEMBERS, MOST_COHORTS, Membership
from trigg.daemon.engine.cohorts.moves import tell_members
from trigg.daemon.engine.cohorts.sums import ERROR, SUMS, add_up
from trigg.daemon.engine.state.layout import QUIET
from trigg.daemon.engine.state.state import FeedState
from trigg.monitors.baseline.reference import MOVES
from trigg.monitors.baseline.state import SLOTS
from trigg.numeric.arrays import Ints, Row, Table
from trigg.numeric.jit import kernel


@kernel
def _count(numbers: Table, counts: Ints, slots: Ints) -> None:
    for i in range(len(numbers)):
        for slot in range(SLOTS):
            if numbers[i, slot] >= 0:
                slots[numbers[i, slot]] = min(slots[numbers[i, slot]], slot) if counts[numbers[i, slot]] else slot
                counts[numbers[i, slot]] += 1


class Round:
    """`closed` has one period of each of some series, none of which waits for a fit."""

    def __init__(self, state: FeedState, membership: Membership, closed: Table) -> None:
        self._state, self._membership, self.closed = state, membership, closed
        self.quiet = bool((closed["flags"] & QUIET).all())
        numbers, ids, arrays = membership.of(closed["row"]), membership.ids, state.arrays
        counts, slots = np.zeros((2, len(ids) + 1), np.int64)
        _count(numbers, counts, slots)
        self.crowded = np.bincount(slots[counts > 0], minlength=SLOTS) > MOST_COHORTS
        """By slot: there are too many cohorts for any to count."""
        present = np.flatnonzero((counts >= (1 if state.partition else FEWEST_MEMBERS)) & ~self.crowded[slots])
        self._numbers = present = present[np.argsort(ids[present])]
        self.sums = np.zeros(len(present), SUMS)
        self.sums["id"], self.sums["slot"] = ids[present], slots[present]
        place_of = np.full(len(counts), -1)  # the last stays so, for the number -1
        place_of[present] = np.arange(len(present))
        self._places, self._errors = place_of[numbers], np.zeros(len(closed), ERROR)
        series = arrays["gathering"], arrays["status"], arrays["calibration"], arrays["baseline"], arrays["pattern"]
        add_up(state.plan.rules, *series, closed, self._places, self._errors, self.sums)

    def cohort_key(self, identity: int) -> str:
        return self._membership.keys[int(self._numbers[np.searchsorted(self.sums["id"], np.uint64(identity))])]

    def series_key(self, top: Row) -> str:
        return self._state.metadata.keys[int(top["row"])]

    def keys(self) -> dict[int, str]:
        """Of all the cohorts and series in the sums, by id."""
        top, keys = self.sums["top"][self.sums["top"]["amount"] > 0], self._state.metadata.keys
        cohorts = zip(
            self.sums["id"].tolist(), map(self._membership.keys.__getitem__, self._numbers.tolist()), strict=True
        )
        return dict(cohorts) | {identity: keys[row] for _, identity, row in top.tolist()}

    def tell(self, moves: Table) -> Table:
        """What the series are to be stepped with, given the moves of any cohorts in order of id."""
        told, places = np.zeros(len(self.closed) + 1, MOVES), self._places
        if len(moves) != len(self.sums) or self._state.partition:
            found = np.searchsorted(moves["id"], self.sums["id"])
            there = np.append(moves["id"], np.uint64(0))[found] == self.sums["id"]
            places = np.append(np.where(there, found, -1), -1)[places]
        tell_members(self.closed, places, self._errors, moves, told)
        return told
