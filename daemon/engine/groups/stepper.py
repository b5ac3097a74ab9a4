"""Driving complete periods through the groups of one setting. Those of a group that waits for a fit are held."""

from collections.abc import Callable
from typing import Any

import numpy as np

from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.groups import advance, episodes, fits
from trigg.daemon.engine.groups.fits import GroupJob
from trigg.daemon.engine.groups.layout import ENTRY
from trigg.daemon.engine.groups.state import GroupState
from trigg.daemon.engine.policy.failures import Failures
from trigg.daemon.engine.policy.fit_queue import FitQueue, Reason
from trigg.daemon.engine.state.annotations import Annotations
from trigg.daemon.engine.state.layout import STEP
from trigg.daemon.engine.state.lifecycle import OUT_OF_CONTROL
from trigg.daemon.engine.state.state import Diagnosis
from trigg.numeric.arrays import Table

_ARRAYS = ("status", "members", "calibration", "charts", "moments", "history", "shares", "charted", "arena")


class GroupStepper(FitQueue[GroupJob]):
    """Implements commands.Commanded. `report` is told of the entries that have been stepped, and of their steps."""

    def __init__(
        self, state: GroupState, defer_fits: bool, failures: Failures, report: Callable[[Table, Table], None] | None
    ) -> None:
        super().__init__(state.arrays, defer_fits, failures, ENTRY, "group")
        self._state, self._report = state, report
        self._work = fits.new_work(len(state.plan.members))
        self._resume_fits()
        self.advance()

    def arrays(self) -> dict[str, Table]:
        """The state's arrays, with the periods that wait for a fit put back among those pending."""
        return {**self._arrays, "pending": np.concatenate([self._arrays["pending"], self.held()], dtype=ENTRY)}

    def advance(self) -> None:
        """Step every period that is complete."""
        arrays = self._state.arrays
        pending = arrays["pending"]
        complete = pending["period"] < arrays["status"]["joined"][pending["group"]]
        if complete.any():
            entries, arrays["pending"] = pending[complete], pending[~complete]
            self._step(entries[np.lexsort((entries["period"], entries["group"]))])

    def remove(self, row: int, why: Ending) -> None:
        """Drop a group, resolving its alarm."""
        self.settle(row)
        episodes.close(self._state, row, why)
        self._failures.clear(*self._identity(row))
        self._state.remove(row)

    def forget(self, row: int, why: Ending) -> None:
        """A group lives as long as its members, so this starts it afresh."""
        episodes.close(self._state, row, why)
        self._failures.clear(*self._identity(row))
        self._arrays["status"]["waiting"][row] = 0
        self._state.restart(row)

    def accept(self, row: int) -> None:
        if self._arrays["status"]["state"][row] == OUT_OF_CONTROL:
            episodes.start_afresh(self._state, row)
            episodes.close(self._state, row, Ending("accepted", "The new pattern was accepted"))

    def disregard(self, row: int) -> None:
        """A group's episode goes on as it would have."""

    @property
    def annotations(self) -> dict[int, Annotations]:
        return self._state.metadata.annotations

    def diagnoses(self, row: int) -> list[Diagnosis]:
        return [episode.diagnosis] if (episode := self._state.metadata.episodes.get(row)) else []

    def alarm(self, row: int, diagnosis: Diagnosis) -> None:
        episodes.alarm(self._state, row, diagnosis)

    def resolve(self, row: int, why: Ending) -> None:
        episodes.resolve(self._state, row, why)

    def end_episode(self, row: int, why: Ending) -> None:
        episodes.close(self._state, row, why)

    def _step(self, entries: Table) -> None:
        plan, results, position = self._state.plan, np.zeros(len(entries), STEP), 0
        while True:
            arrays = map(self._state.arrays.get, _ARRAYS)
            arguments: list[Any] = [plan.rules, plan.limits, *arrays, self._work, entries, results, position]
            position, need = advance.advance(*arguments)
            if need == advance.DONE:
                break
            with self._guarding(row := int(entries["group"][position])):
                self._attend(row, need)
        done = entries["done"]
        if self._report:
            self._report(entries[done], results[done])
        self._hold(entries[~done])

    def _attend(self, row: int, need: int) -> None:
        if need == advance.TO_RESTART:
            self.forget(row, Ending("restarted", "Started afresh after a long gap"))
        elif need == advance.BROKE_DOWN:
            episodes.note_refit(self._state, row, "The model gave no finite forecast, and was started again")
            self.forget(row, Ending("restarted", "No longer judged, as its model broke down"))
        elif reason := Reason.GROWTH if need == advance.TO_FIT else episodes.review(self._state, row):
            self._fit(row, reason)

    def _identity(self, row: int) -> tuple[str, str]:
        return self._state.plan.group.feed, self._state.id(row)

    def _prepare(self, row: int) -> GroupJob:
        return fits.prepare(self._state, row)

    def _conclude(self, job: GroupJob) -> None:
        fits.conclude(self._state, job)

    def _resume(self, row: int, entries: Table) -> None:
        if len(entries):
            self._step(entries)
