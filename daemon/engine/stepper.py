"""Driving closed periods through their series, and holding back those of a series that waits for a fit."""

from collections import defaultdict

import numpy as np

from trigg.daemon.engine import advance, episodes, fits, series, tasks
from trigg.daemon.engine.fits import FitJob, Reason
from trigg.daemon.engine.inventory import watch_stock
from trigg.daemon.engine.layout import CLOSED, HELD, SILENCE, STEP
from trigg.daemon.engine.state import FeedState
from trigg.daemon.engine.steps import Steps, steps_of
from trigg.numeric.arrays import Table

_MOST_TASKS = 512


class Stepper:
    """A series' periods and fits happen in one order however long the fits take, so timing changes no result."""

    def __init__(
        self, state: FeedState, defer_fits: bool, steps: list[Steps] | None, held: Table | None = None
    ) -> None:
        self._state, self._defer, self._steps = state, defer_fits, steps
        self._desk = advance.new_desk()
        self._held: defaultdict[int, bytearray] = defaultdict(bytearray)
        self.backlog = 0
        """Closed periods that wait for a fit."""
        self._urgent: dict[int, None] = {}
        self._routine: dict[int, None] = {}
        self._running: dict[int, FitJob] = {}
        if held is not None:
            self._hold(held)
        waiting = state.arrays["life"]["waiting"]
        for row in np.flatnonzero(waiting).tolist():
            self.request(row, Reason(waiting[row]))

    @property
    def fits_waiting(self) -> int:
        return len(self._urgent) + len(self._routine) + len(self._running)

    def held(self) -> Table:
        """All the periods that wait."""
        return np.frombuffer(bytearray().join(self._held.values()), CLOSED)

    def advance(self, closed: Table) -> None:
        """Take closed periods."""
        if not self._state.plan.inventory.stock:
            self._advance(closed)
            return
        # Stock is set against the forecast after each period, so take each series' first, then each one's second...
        order = np.argsort(closed["row"], kind="stable")
        rows = closed["row"][order]
        rounds = np.arange(len(rows)) - np.searchsorted(rows, rows)
        by_round = closed[order[np.argsort(rounds, kind="stable")]]
        for part in np.split(by_round, np.cumsum(np.bincount(rounds))[:-1]):
            self._advance(part)
            watch_stock(self._state, part["row"])

    def _advance(self, closed: Table) -> None:
        state, position = self._state, 0
        plan, steps = state.plan, np.empty(0 if self._steps is None else len(closed), STEP)
        while position < len(closed):
            left = np.empty(min(len(closed), _MOST_TASKS), tasks.TASK)
            position, need, count = advance.advance(
                plan.rules,
                plan.panel.layout,
                *state.stepped(),
                state.arrays["effects"],
                *self._desk,
                closed,
                steps,
                left,
                position,
            )
            if count:
                self._attend(closed, steps, left[:count])
            if need != tasks.DONE:
                series.prepare(state, closed[position], need)
        flags = closed["flags"]
        if self._steps is not None and (done := flags & (HELD | SILENCE) == 0).any():
            self._steps.append(steps_of(state, closed["row"][done], closed["period"][done], steps[done]))
        if self._defer and (held := flags & HELD != 0).any():
            self._hold(closed[held])

    def _attend(self, closed: Table, steps: Table, left: Table) -> None:
        """Do the tasks that some periods have left, and amend their steps."""
        state, for_review = self._state, left["need"] >= tasks.SIGNALLED
        if len(reviewed := left[for_review]):
            episodes.see_to(state, reviewed)
            left[for_review] = reviewed
        for row, need, position in left[left["need"] != tasks.DONE].tolist():
            if reason := series.attend(state, closed[position], need):
                self._fit(row, reason)
        if len(steps):
            latest = (state.arrays["life"]["count"][left["row"]] - 1) % state.plan.history
            steps["marks"][left["position"]] = state.arrays["history"]["marks"][left["row"], latest]

    def request(self, row: int, reason: Reason) -> None:
        """Have a series fitted, between periods."""
        self._fit(row, reason)
        self._release(row)

    def take(self, limit: int, urgent: bool) -> list[FitJob]:
        """Up to `limit` fits to run, of those that are urgent or of the rest."""
        queue, jobs = self._urgent if urgent else self._routine, []
        for row in [row for row, _ in zip(queue, range(limit), strict=False)]:
            del queue[row]
            job = self._running[row] = fits.prepare(self._state, row)
            jobs.append(job)
        return jobs

    def finish(self, job: FitJob) -> None:
        """Take back a fit that has been run. One that was overtaken meanwhile is dropped."""
        if self._running.get(job.row) is job:
            del self._running[job.row]
            fits.conclude(self._state, job)
            self._release(job.row)

    def settle(self, row: int | None = None) -> None:
        """Run at once whatever fits a series waits for, or all series do."""
        for each in [*self._urgent, *self._routine, *self._running] if row is None else [row]:
            while self._state.arrays["life"]["waiting"][each]:
                for queue in (self._urgent, self._routine, self._running):
                    queue.pop(each, None)
                self._fit_now(each)
                self._release(each)

    def _fit(self, row: int, reason: Reason) -> None:
        self._state.arrays["life"]["waiting"][row] = reason
        if self._defer:
            (self._urgent if reason in (Reason.LOSS, Reason.ORDER) else self._routine)[row] = None
        else:
            self._fit_now(row)

    def _fit_now(self, row: int) -> None:
        job = fits.prepare(self._state, row)
        job.run()
        fits.conclude(self._state, job)

    def _hold(self, closed: Table) -> None:
        closed["flags"] &= ~np.uint16(HELD)
        for row, entry in zip(closed["row"].tolist(), closed.view(f"V{CLOSED.itemsize}").tolist(), strict=True):
            self._held[row] += entry
        self.backlog += len(closed)

    def _release(self, row: int) -> None:
        if self._state.plan.inventory.stock:
            watch_stock(self._state, np.array([row]))
        if not self._state.arrays["life"]["waiting"][row] and (entries := self._held.pop(row, None)):
            closed = np.frombuffer(entries, CLOSED)
            self.backlog -= len(closed)
            self.advance(closed)
