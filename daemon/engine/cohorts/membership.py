"""Which cohorts each series belongs to. It follows from the series' labels, so it is not stored."""

import numpy as np

from trigg.daemon.engine.contract.records import digest, labels_of, series_key
from trigg.daemon.engine.state.arena import grow
from trigg.daemon.engine.state.state import FeedState
from trigg.monitors.baseline.state import SLOTS
from trigg.numeric.arrays import Ints, Table

FEWEST_MEMBERS = 5
"""With a value in a period, for a cohort to have a move. With fewer, one or two faults would be its move."""
MOST_COHORTS = 20_000
"""For one label, or set of labels, in one period. One with more values forms no cohorts."""


def cohort_id(feed: str, key: str) -> int:
    return digest(feed, key, "\0cohort") or 1


def shared_labels(labels: dict[str, str], sets: tuple[tuple[str, ...], ...] | None) -> list[dict[str, str] | None]:
    """For each slot, the labels that a series shares with a cohort; None where it has no such cohort."""
    if sets is None:  # a cohort of all of a series' labels would be that series alone
        return [{}, *({name: labels[name]} for name in sorted(labels)[: SLOTS - 1 if len(labels) > 1 else 0])]
    return [{name: labels[name] for name in names} if labels.keys() >= set(names) else None for names in sets]


class Membership:
    """A cohort is known here by a number, and elsewhere by its id."""

    def __init__(self, state: FeedState) -> None:
        self._state, self._generation = state, -1
        self._forget()

    def of(self, rows: Ints) -> Table:
        """For each of these series and each slot, the number of its cohort, or -1."""
        state, arrays = self._state, self._arrays
        if self._sets != state.plan.cohorts or len(self.keys) > 2 * SLOTS * len(state.rows) + 1000:
            self._forget()
            arrays = self._arrays
        ids = state.arrays["gathering"]["id"]
        if self._generation != state.generation:
            self._generation = state.generation
            for name in ("series", "cohorts"):
                grow(arrays, name, len(ids))
            for row in np.flatnonzero((ids != arrays["series"][: len(ids)]) & (ids != 0)).tolist():
                self._place(row)
            arrays["series"][: len(ids)] = ids
        return np.asarray(arrays["cohorts"][rows])

    @property
    def ids(self) -> Table:
        """By number."""
        return self._arrays["ids"][: len(self.keys)]

    def _place(self, row: int) -> None:
        numbers = [-1] * SLOTS
        for slot, labels in enumerate(shared_labels(labels_of(self._state.metadata.keys[row]), self._sets)):
            if labels is not None:
                if (shared := tuple(labels.items())) not in self._numbers:
                    self._numbers[shared] = len(self.keys)
                    self.keys.append(series_key(labels))
                    grow(self._arrays, "ids", len(self.keys))
                    self._arrays["ids"][len(self.keys) - 1] = cohort_id(self._state.plan.feed.name, self.keys[-1])
                numbers[slot] = self._numbers[shared]
        self._arrays["cohorts"][row] = numbers

    def _forget(self) -> None:
        self._sets, self._generation = self._state.plan.cohorts, -1
        self._numbers: dict[tuple[tuple[str, str], ...], int] = {}
        self.keys: list[str] = []
        """By number, each cohort's labels as a series key."""
        self._arrays: dict[str, Table] = {
            "series": np.zeros(0, np.uint64),
            "cohorts": np.zeros((0, SLOTS), np.int32),
            "ids": np.zeros(0, np.uint64),
        }
