"""The cohorts of one feed, in the engine that raises their alarms. In a cluster that is the first partition's."""

from collections.abc import Callable

import numpy as np

from trigg.daemon.engine.cohorts import episodes, watching
from trigg.daemon.engine.cohorts.episodes import KeyOf
from trigg.daemon.engine.cohorts.membership import FEWEST_MEMBERS, MOST_COHORTS
from trigg.daemon.engine.cohorts.moves import moves_of
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.contract.records import Command
from trigg.daemon.engine.policy import commands
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.state.annotations import Annotations
from trigg.daemon.engine.state.arena import grow
from trigg.daemon.engine.state.layout import NEVER
from trigg.daemon.engine.state.state import BY_COHORT, Diagnosis, FeedState
from trigg.monitors.baseline.reference import MOVES
from trigg.monitors.baseline.state import SLOTS
from trigg.monitors.calibration.calibration import CALIBRATION
from trigg.numeric.arrays import Ints, Table

_SWEEP = 64  # periods between two looks for cohorts that are gone


def in_limits(sums: Table) -> Table:
    """Without the cohorts that are too small, and those of a label that has too many."""
    wanted = sums["members"] >= FEWEST_MEMBERS
    if len(sums) > MOST_COHORTS:
        wanted &= (np.bincount(sums["slot"], minlength=SLOTS) <= MOST_COHORTS)[sums["slot"]]
    return sums if wanted.all() else sums[wanted]


class Judge:
    """Implements commands.Commanded and commands.Kept."""

    def __init__(self, state: FeedState) -> None:
        self._state = state
        self._rows = {each: row for row, each in enumerate(state.arrays["cohort_status"]["id"].tolist()) if each}
        self._known: tuple[bytes, Ints] = b"", np.zeros(0, np.int64)
        self._scratch = np.zeros(1, CALIBRATION), np.zeros(1, MOVES)

    def find(self, cohort_id: str) -> int | None:
        """The row of the cohort with this id."""
        try:
            return self._rows.get(int(cohort_id, 16)) if f"{int(cohort_id, 16):016x}" == cohort_id else None
        except ValueError:
            return None

    def judge(self, period: int, quiet: bool, sums: Table, labels_key: Callable[[int], str], key_of: KeyOf) -> Table:
        """Take the sums of a period, in order of id, and return the moves. `labels_key` gives a cohort's key by id."""
        state, plan, moves = self._state, self._state.plan, moves_of(sums)
        earlier, state.metadata.cohorts.judged = state.metadata.cohorts.judged, period
        if earlier // _SWEEP != period // _SWEEP:
            status = state.arrays["cohort_status"]
            for row in np.flatnonzero((status["id"] != 0) & (status["period"] < period - plan.longest_gap)).tolist():
                self.forget(row, Ending("removed", "Its members are gone"))
        if not len(sums):
            return moves
        rows, news = self._rows_of(sums, labels_key), np.zeros(len(sums), np.int64)
        order = np.lexsort((sums["slot"], -sums["members"]))
        place = plan.places(np.array([period])).item(0)
        status, history, baselines, patterns = (state.arrays[name] for name in BY_COHORT)
        cohorts = status, history, baselines, patterns
        watching.watch(
            plan.rules, plan.cohort_limits, *cohorts, period, place, sums, moves, rows, order, *self._scratch, news
        )
        for i in order[news[order] != 0].tolist():
            row = int(rows[i])
            status["quiet"][row] = quiet
            episodes.tell(state, row, int(news[i]), sums[i], key_of)
        return moves

    def obey(self, row: int, command: Command) -> None:
        commands.obey(self, self, self._state.plan.periods, row, command)

    def retire(self, why: Ending) -> None:
        """Drop every cohort."""
        for row in sorted(self._rows.values()):
            self.forget(row, why)

    @property
    def arrays(self) -> dict[str, Table]:
        return {name: self._state.arrays[f"cohort_{name}"] for name in ("status", "history")}

    def now(self, row: int) -> int:
        return episodes.now(self._state, row)

    def kept(self, row: int) -> tuple[Ints, Ints]:
        return episodes.kept(self._state, row)

    def settle(self, row: int) -> None:
        """A cohort waits for no fit."""

    def request(self, row: int, reason: Reason) -> None:
        """It has no model of its own to fit."""

    def forget(self, row: int, why: Ending) -> None:
        """It is made anew in the next period that has enough of its members."""
        state, cohorts = self._state, self._state.metadata.cohorts
        self.resolve(row, why)
        del self._rows[state.arrays["cohort_status"]["id"].item(row)]
        for by_row in (cohorts.episodes, cohorts.stale, cohorts.annotations):
            by_row.pop(row, None)
        for name in BY_COHORT:
            state.arrays[name][row] = np.zeros((), state.arrays[name].dtype)
        cohorts.keys[row], self._known = "", (b"", self._known[1])

    def accept(self, row: int) -> None:
        state = self._state
        state.arrays["cohort_status"]["accepted"][row] = True
        episodes.resolve(
            state, row, state.metadata.cohorts.episodes.pop(row, None), Ending("accepted", "The new level was accepted")
        )

    def disregard(self, row: int) -> None:
        """Its move never grows old enough to be the new normal."""
        self._state.arrays["cohort_status"]["began"][row] = NEVER // 2

    @property
    def annotations(self) -> dict[int, Annotations]:
        return self._state.metadata.cohorts.annotations

    def diagnoses(self, row: int) -> list[Diagnosis]:
        cohorts = self._state.metadata.cohorts
        return [by_row[row] for by_row in (cohorts.episodes, cohorts.stale) if row in by_row]

    def alarm(self, row: int, diagnosis: Diagnosis) -> None:
        episodes.alarm(self._state, row, diagnosis)

    def resolve(self, row: int, why: Ending) -> None:
        for diagnosis in self.diagnoses(row):
            episodes.resolve(self._state, row, diagnosis, why)

    def end_episode(self, row: int, why: Ending) -> None:
        episodes.end(self._state, row, why)

    def _rows_of(self, sums: Table, labels_key: Callable[[int], str]) -> Ints:
        """New cohorts get one as long as there is room; the others -1."""
        ids = sums["id"].tobytes()
        if ids != self._known[0]:
            state, keys = self._state, self._state.metadata.cohorts.keys
            new = [each for each in sums["id"].tolist() if each not in self._rows]
            new = new[: SLOTS * MOST_COHORTS - len(self._rows)]
            free = [row for row, key in enumerate(keys) if not key][: len(new)] if new else []
            free += range(len(keys), len(keys) + len(new) - len(free))
            keys += [""] * (max(free, default=-1) + 1 - len(keys))
            for name in BY_COHORT:
                grow(state.arrays, name, len(keys))
            for identity, row in zip(new, free, strict=True):
                keys[row], self._rows[identity] = labels_key(identity), row
                state.arrays["cohort_status"][["id", "muted_until"]][row] = identity, -NEVER
            self._known = ids, np.array([self._rows.get(each, -1) for each in sums["id"].tolist()], np.int64)
        return self._known[1]
