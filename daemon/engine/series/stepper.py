"""Driving closed periods through their series, and holding back those of a series that waits for a fit."""

import numpy as np

from trigg.daemon.engine.alarms import announce, episodes
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.forecast.steps import Steps, steps_of
from trigg.daemon.engine.inventory.inventory import watch_stock
from trigg.daemon.engine.policy.failures import Failures
from trigg.daemon.engine.policy.fit_queue import FitQueue
from trigg.daemon.engine.series import advance, fits, salvage, series
from trigg.daemon.engine.series.fits import FitJob
from trigg.daemon.engine.state import tasks
from trigg.daemon.engine.state.annotations import Annotations
from trigg.daemon.engine.state.layout import CLOSED, HELD, QUIET, SILENCE, STEP
from trigg.daemon.engine.state.state import Diagnosis, FeedState
from trigg.daemon.engine.thresholds.watch import watch_thresholds
from trigg.monitors.baseline.reference import MOVES
from trigg.numeric.arrays import Ints, Table

_MOST_TASKS = 512
_NO_MOVES = np.zeros(1, MOVES)


class Stepper(FitQueue[FitJob]):
    """Steps the series of one feed, and implements commands.Commanded."""

    def __init__(
        self,
        state: FeedState,
        defer_fits: bool,
        failures: Failures,
        steps: list[Steps] | None,
        held: Table | None = None,
    ) -> None:
        super().__init__(state.arrays, defer_fits, failures, CLOSED, "row")
        self._state, self._steps, self._scratch = state, steps, advance.new_scratch()
        if held is not None:
            self._hold(held)
        self._resume_fits()

    def advance(self, closed: Table, moves: Table = _NO_MOVES) -> None:
        """Take closed periods, and the moves of their cohorts, to which they point."""
        try:
            self._advance_in_rounds(closed, moves)
        except Exception as error:
            if not self._failures.tolerated:
                raise
            self._advance_apart(closed, moves, error)

    def _advance_apart(self, closed: Table, moves: Table, error: Exception) -> None:
        """Find the series on which a kernel fails, by taking each one's remaining periods by themselves."""
        status, before = self._arrays["status"], len(self._failures)
        status["busy"][closed["row"]] = False
        closed = closed[(closed["period"] > status["period"][closed["row"]]) | (status["count"][closed["row"]] == 0)]
        closed["flags"] &= ~np.uint16(HELD)
        for row in np.unique(closed["row"]).tolist():
            with self._guarding(row):
                self._advance_in_rounds(closed[closed["row"] == row], moves)
        if len(self._failures) == before:
            self._failures.note(self._state.plan.feed.name, "", error)

    def _advance_in_rounds(self, closed: Table, moves: Table) -> None:
        plan = self._state.plan
        if not (plan.inventory.stock or (plan.feed.thresholds and not (closed["flags"] & QUIET).all())):
            self._advance(closed, moves)
            return
        # Stock and thresholds are looked at after each period, so take each series' first, then each one's second...
        order = np.argsort(closed["row"], kind="stable")
        rows = closed["row"][order]
        rounds = np.arange(len(rows)) - np.searchsorted(rows, rows)
        by_round = closed[order[np.argsort(rounds, kind="stable")]]
        for part in np.split(by_round, np.cumsum(np.bincount(rounds))[:-1]):
            self._advance(part, moves)
            self._watch(part["row"])

    def _watch(self, rows: Ints) -> None:
        if self._state.plan.inventory.stock:
            watch_stock(self._state, rows)
        if self._state.plan.feed.thresholds:
            watch_thresholds(self._state, rows)

    def forget(self, row: int, why: Ending) -> None:
        """Remove a series, resolving its alarms."""
        self.settle(row)
        series.end_all(self._state, row, self._state.now(row), why)
        self._failures.clear(*self._identity(row))
        self._state.remove(row)

    def accept(self, row: int) -> None:
        episodes.accept(self._state, row)

    def disregard(self, row: int) -> None:
        episodes.disregard(self._state, row)

    @property
    def annotations(self) -> dict[int, Annotations]:
        return self._state.metadata.annotations

    def diagnoses(self, row: int) -> list[Diagnosis]:
        return series.diagnoses(self._state, row)

    def alarm(self, row: int, diagnosis: Diagnosis) -> None:
        announce.alarm(self._state, row, self._state.now(row), diagnosis)

    def resolve(self, row: int, why: Ending) -> None:
        for diagnosis in series.diagnoses(self._state, row):
            announce.resolve(self._state, row, self._state.now(row), diagnosis, why)

    def end_episode(self, row: int, why: Ending) -> None:
        episodes.close(self._state, row, why)

    def _advance(self, closed: Table, moves: Table) -> None:
        state, position = self._state, 0
        plan, steps = state.plan, np.empty(0 if self._steps is None else len(closed), STEP)
        while position < len(closed):
            left = np.zeros(min(len(closed), _MOST_TASKS), tasks.TASK)
            try:
                position, need, count = advance.advance(
                    plan.rules,
                    plan.limits,
                    plan.panel.layout,
                    *state.stepped(),
                    state.arrays["effects"],
                    *self._scratch,
                    closed,
                    moves,
                    steps,
                    left,
                    position,
                )
            except Exception as error:
                if not (found := salvage.finish_the_rest(state, self._scratch, closed, steps, left)):
                    raise
                (row, position, count), need = found, tasks.DONE
                self._set_aside(row, error)
            if count:
                self._attend(closed, steps, left[:count])
            if need != tasks.DONE:
                with self._guarding(int(closed["row"][position])):
                    series.prepare(state, closed[position], need)
        flags = closed["flags"]
        if self._steps is not None and (done := flags & (HELD | SILENCE) == 0).any():
            self._steps.append(steps_of(state, closed["row"][done], closed["period"][done], steps[done]))
        if (self._defer or self._failures) and (held := flags & HELD != 0).any():
            flags[held] &= ~np.uint16(HELD)
            closed["moves"][held] = 0
            self._hold(closed[held])

    def _attend(self, closed: Table, steps: Table, left: Table) -> None:
        """Do the tasks that some periods have left, and amend their steps."""
        state, for_review = self._state, tasks.FOR_REVIEW[left["need"]]
        if len(reviewed := left[for_review]):
            episodes.see_to(state, reviewed, on_failure=self._set_aside)
            left[for_review] = reviewed
        for row, need, position in left[left["need"] != tasks.DONE].tolist():
            with self._guarding(row):
                if reason := series.attend(state, closed[position], need):
                    self._fit(row, reason)
        if len(steps):
            latest = (state.arrays["status"]["count"][left["row"]] - 1) % state.plan.history
            steps["marks"][left["position"]] = state.arrays["history"]["marks"][left["row"], latest]

    def _set_aside(self, row: int, error: Exception) -> None:
        """Its model goes too, or a scrape that asked it for forecasts might fail as well."""
        super()._set_aside(row, error)
        self._state.adopt(row, self._state.plan.model_name, self._state.plan.model.start())

    def _identity(self, row: int) -> tuple[str, str]:
        return self._state.plan.feed.name, self._state.id(row)

    def _prepare(self, row: int) -> FitJob:
        return fits.prepare(self._state, row)

    def _conclude(self, job: FitJob) -> None:
        fits.conclude(self._state, job)

    def _resume(self, row: int, entries: Table) -> None:
        self._watch(np.array([row]))
        if len(entries):
            self.advance(entries)
