"""Reading the cohorts of one feed. In a cluster, the first partition has them, and each partition some members."""

from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.cohorts import episodes
from trigg.daemon.engine.cohorts.gate import Gate
from trigg.daemon.engine.cohorts.membership import cohort_id
from trigg.daemon.engine.contract.records import labels_of, series_key
from trigg.daemon.engine.state.layout import NEVER
from trigg.daemon.engine.state.state import Diagnosis, FeedState
from trigg.numeric.arrays import Floats, Ints


class CohortHistory(NamedTuple):
    """A cohort's kept periods, oldest first."""

    times: Ints
    members: Ints
    """How many were judged with it: those with a value, and no episode of their own."""
    observed: Floats
    expected: Floats
    """Their totals: of the values, and of what their baselines expected."""
    move: Floats
    """By what share the typical member was off its baseline."""
    score: Floats
    """1 or more signals. NaN if it was not judged."""


class CohortView:
    """A cohort is known by its row, which may go to another once the engine is used again."""

    def __init__(self, state: FeedState, gate: Gate) -> None:
        self._state, self._gate = state, gate
        self.name, self.periods, self.settings = state.plan.feed.name, state.plan.periods, state.plan.feed

    def __len__(self) -> int:
        return len(self.rows())

    def rows(self) -> Ints:
        """The rows in use, in rising order."""
        return np.flatnonzero(self._state.arrays["cohort_status"]["id"])

    def find(self, identity: str) -> int | None:
        return self._gate.judge.find(identity)

    def id(self, row: int) -> str:
        return f"{self._state.arrays['cohort_status']['id'].item(row):016x}"

    def id_of(self, labels: dict[str, str]) -> str:
        """The id that the cohort with these labels has, if there is one."""
        return f"{cohort_id(self.name, series_key(labels)):016x}"

    def labels(self, row: int) -> dict[str, str]:
        """Those that its members share."""
        return labels_of(self._state.metadata.cohorts.keys[row])

    def size(self, row: int) -> int:
        """How many members it had in its latest period, in all partitions."""
        return int(self._state.arrays["cohort_status"]["members"][row])

    def state(self, row: int) -> str:
        cohorts = self._state.metadata.cohorts
        if row in cohorts.stale or row in cohorts.episodes:
            return "stale" if row in cohorts.stale else "out_of_control"
        warm = self._state.arrays["cohort_baseline"]["count"][row] > self._state.plan.cohort_limits["warm_up"][0]
        return "in_control" if warm else "warming"

    def muted_until(self, row: int) -> int | None:
        until = int(self._state.arrays["cohort_status"]["muted_until"][row])
        return until if until > -NEVER and until > episodes.now(self._state, row) else None

    def diagnoses(self, row: int) -> list[Diagnosis]:
        """What is now wrong with a cohort. One whose `alarm` is None is muted, or too small to matter."""
        cohorts = self._state.metadata.cohorts
        return [each[row] for each in (cohorts.episodes, cohorts.stale) if row in each]

    def open_alarms(self) -> list[tuple[int, Diagnosis]]:
        """Each alarm that is not resolved, with its cohort's row."""
        return [(row, diagnosis) for row, diagnosis in self._state.metadata.cohorts.diagnoses() if diagnosis.alarm]

    def history(self, row: int) -> CohortHistory:
        positions, periods = episodes.kept(self._state, row)
        steps = self._state.arrays["cohort_history"][row, positions]
        move = np.maximum(1 + steps["move"].astype(float), 0) ** 2 - 1
        columns = (
            steps["members"].astype(np.int64),
            steps["observed"],
            steps["expected"],
            move,
            steps["score"].astype(float),
        )
        return CohortHistory(self._state.plan.times(periods), *columns)

    def members(self, labels: dict[str, str]) -> Ints:
        """The rows of this engine's series that belong to the cohort with these labels."""
        rows, membership = np.flatnonzero(self._state.arrays["gathering"]["id"]), self._gate.membership
        numbers = membership.of(rows)
        wanted = np.flatnonzero(membership.ids == np.uint64(cohort_id(self.name, series_key(labels))))
        return np.asarray(rows[(numbers == wanted[0]).any(axis=1)] if len(wanted) else rows[:0])

    def surplus(self, rows: Ints) -> Floats:
        """How far these series have lately been from their own baselines, in their units a period."""
        return np.asarray(self._state.arrays["baseline"]["surplus"][rows], np.float64)
