"""Reading the cohorts of one feed. In a cluster, the first partition has them, and each partition some members."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.cohorts import episodes, totals
from trigg.daemon.engine.cohorts.gate import Gate
from trigg.daemon.engine.cohorts.membership import cohort_id, shared_labels
from trigg.daemon.engine.contract.records import labels_of, series_key
from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.daemon.engine.policy.oversight import Oversight
from trigg.daemon.engine.state.layout import NEVER
from trigg.daemon.engine.state.state import Diagnosis, FeedState
from trigg.numeric.arrays import Flags, Floats, Ints, Table

_CELLS = 12_000_000
"""Members times periods in a total's past, which bounds how long the engine is held for it."""
_SHORTEST_PAST, _LONGEST_PAST = 60, 2000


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
        self.summed = bool(state.plan.rules["flow"][0])
        """Its values are amounts, which add up. Those of a gauge are averaged."""

    def __len__(self) -> int:
        return len(self.rows())

    @property
    def keys(self) -> list[str]:
        """The shared labels of each row, as a series key. This is the engine's own list, not to be changed."""
        return self._state.metadata.cohorts.keys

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

    def ids(self, rows: Ints) -> Table:
        return np.asarray(self._state.arrays["cohort_status"]["id"][rows])

    def sizes(self, rows: Ints) -> Ints:
        return self._state.arrays["cohort_status"]["members"][rows].astype(np.int64)

    def by_concern(self, rows: Ints) -> Ints:
        """These rows, those with something wrong first, and then the largest."""
        troubled = np.isin(rows, [row for row, _ in self._state.metadata.cohorts.diagnoses()])
        return np.asarray(rows[np.lexsort((rows, -self.sizes(rows), ~troubled))])

    def state_counts(self) -> dict[str, int]:
        rows, cohorts = self.rows(), self._state.metadata.cohorts
        calm = rows[~np.isin(rows, [*cohorts.stale, *cohorts.episodes])]
        warm, stale = int(self._warm(calm).sum()), len(cohorts.stale)
        troubled = len(rows) - len(calm) - stale
        return {"warming": len(calm) - warm, "in_control": warm, "out_of_control": troubled, "stale": stale}

    def _warm(self, rows: Ints | int) -> Flags:
        counts = self._state.arrays["cohort_baseline"]["count"][rows]
        return np.asarray(counts > self._state.plan.cohort_limits["warm_up"][0])

    def state(self, row: int) -> str:
        cohorts = self._state.metadata.cohorts
        if row in cohorts.stale or row in cohorts.episodes:
            return "stale" if row in cohorts.stale else "out_of_control"
        return "in_control" if self._warm(row) else "warming"

    def muted_until(self, row: int) -> int | None:
        until = int(self._state.arrays["cohort_status"]["muted_until"][row])
        return until if until > -NEVER and until > episodes.now(self._state, row) else None

    def diagnoses(self, row: int) -> list[Diagnosis]:
        """What is now wrong with a cohort. One whose `alarm` is None is muted, or too small to matter."""
        return self._gate.judge.diagnoses(row)

    @property
    def oversight(self) -> Oversight:
        """What operators have said of them."""
        return Oversight(self._gate.judge, self._state.metadata.cohorts.annotations)

    def open_alarms(self) -> list[tuple[int, Diagnosis]]:
        """Each alarm that is not resolved, with its cohort's row."""
        return [(row, diagnosis) for row, diagnosis in self._state.metadata.cohorts.diagnoses() if diagnosis.alarm]

    def history(self, row: int) -> CohortHistory:
        positions, periods = episodes.kept(self._state, row)
        return self._columns(self._state.arrays["cohort_history"][row, positions], periods)

    def latest(self, rows: Ints) -> CohortHistory:
        """The last period of each of these cohorts."""
        positions = (self._state.arrays["cohort_status"]["count"][rows] - 1) % self._state.plan.cohort_history
        steps = self._state.arrays["cohort_history"][rows, positions]
        return self._columns(steps, np.array(steps["period"]))

    def _columns(self, steps: Table, periods: Ints) -> CohortHistory:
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

    def overlaps(self, members: Ints) -> tuple[Table, Ints, Ints]:
        """The ids of the cohorts that these series are in, how many of them each has, and how many others here."""
        membership = self._gate.membership
        every = membership.of(np.flatnonzero(self._state.arrays["gathering"]["id"]))
        shared, in_all = (
            np.bincount(numbers[numbers >= 0], minlength=len(membership.ids))
            for numbers in (membership.of(members), every)
        )
        found = np.flatnonzero(shared)
        return membership.ids[found], shared[found], (in_all - shared)[found]

    def containing(self, labels: dict[str, str]) -> list[int]:
        """The rows of the cohorts that a series with these labels belongs to."""
        shared = (each for each in shared_labels(labels, self._state.plan.cohorts) if each is not None)
        return [row for each in shared if (row := self.find(self.id_of(each))) is not None]

    def span(self, row: int) -> tuple[totals.Span, Ints]:
        """The periods of a cohort's total, and their times."""
        plan, last = self._state.plan, self._state.arrays["cohort_status"]["period"].item(row)
        past = min(max(_CELLS // max(self.size(row), 1), _SHORTEST_PAST), _LONGEST_PAST, plan.history)
        span = totals.Span(last, past, self.settings.horizon)
        return span, plan.times(np.arange(last - past + 1, last + span.ahead + 1))

    def tally(self, members: Ints, span: totals.Span, forecasts: Callable[[Ints, int], Forecasts]) -> Floats:
        """What these series add to a total, given the `forecasts` of their feed's view."""
        return totals.tally(self._state, members, span, forecasts)

    def surplus(self, rows: Ints) -> Floats:
        """How far these series have lately been from their own baselines, in their units a period."""
        return np.asarray(self._state.arrays["baseline"]["surplus"][rows], np.float64)
