"""Driving complete periods through the groups of one setting. Those of a group that waits for a fit are held."""

from collections.abc import Callable
from typing import Any

import numpy as np

from trigg.daemon.engine.fits import Reason
from trigg.daemon.engine.groups import advance, episodes, fits
from trigg.daemon.engine.groups.fits import GroupJob
from trigg.daemon.engine.groups.layout import ENTRY
from trigg.daemon.engine.groups.state import GroupState
from trigg.daemon.engine.layout import STEP, UNJUDGED
from trigg.daemon.engine.lifecycle import OUT_OF_CONTROL
from trigg.daemon.engine.records import Command
from trigg.numeric.arrays import Table

_ARRAYS = ("life", "members", "calibration", "charts", "moments", "history", "shares", "charted", "arena")


class GroupStepper:
    """A group's periods and fits happen in one order however long the fits take, so timing changes no result.

    `report` is told of the entries that have been stepped, and of their steps.
    """

    def __init__(self, state: GroupState, defer_fits: bool, report: Callable[[Table, Table], None] | None) -> None:
        self._state, self._defer, self._report = state, defer_fits, report
        self._work = fits.new_work(len(state.plan.members))
        self._queued = dict.fromkeys(np.flatnonzero(state.arrays["life"]["waiting"]).tolist())
        self._running: dict[int, GroupJob] = {}
        self._held: dict[int, list[Table]] = {}
        self.backlog = 0
        """Members' periods that are complete, and wait for a fit."""
        self.advance()

    @property
    def fits_waiting(self) -> int:
        return len(self._queued) + len(self._running)

    def arrays(self) -> dict[str, Table]:
        """The state's arrays, with the periods that wait for a fit put back among those pending."""
        parts = [self._state.arrays["pending"], *(part for parts in self._held.values() for part in parts)]
        return {**self._state.arrays, "pending": np.concatenate(parts, dtype=ENTRY)}

    def advance(self) -> None:
        """Step every period that is complete."""
        arrays = self._state.arrays
        pending = arrays["pending"]
        complete = pending["period"] < arrays["life"]["joined"][pending["group"]]
        if complete.any():
            entries, arrays["pending"] = pending[complete], pending[~complete]
            self._step(entries[np.lexsort((entries["period"], entries["group"]))])

    def request(self, row: int, reason: Reason) -> None:
        """Have a group fitted before its next period."""
        self._state.arrays["life"]["waiting"][row] = reason
        if self._defer:
            self._queued[row] = None
        else:
            self._fit_now(row)

    def take(self, limit: int, urgent: bool) -> list[GroupJob]:
        """Up to `limit` fits to run, of those that are urgent or of the rest."""
        waiting, jobs = self._state.arrays["life"]["waiting"], []
        for row in list(self._queued) if limit > 0 else ():
            if (int(waiting[row]) in (Reason.LOSS, Reason.ORDER)) == urgent:
                del self._queued[row]
                jobs.append(self._running.setdefault(row, fits.prepare(self._state, row)))
                if len(jobs) == limit:
                    break
        return jobs

    def finish(self, job: GroupJob) -> None:
        """Take back a fit that has been run. One that is not ours, or was overtaken meanwhile, is dropped."""
        if self._running.get(job.row) is job:
            del self._running[job.row]
            fits.conclude(self._state, job)
            self._release(job.row)

    def settle(self, row: int | None = None) -> None:
        """Run at once whatever fits a group waits for, or all groups do."""
        for each in [*self._queued, *self._running] if row is None else [row]:
            while self._state.arrays["life"]["waiting"][each]:
                self._queued.pop(each, None)
                self._running.pop(each, None)
                self._fit_now(each)
                self._release(each)

    def remove(self, row: int, why: str) -> None:
        """Drop a group, resolving its alarm."""
        self.settle(row)
        episodes.close(self._state, row, why)
        self._state.remove(row)

    def obey(self, row: int, command: Command) -> None:
        """Carry out an operator's command. A group lives as long as its members, so `forget` starts it afresh."""
        self.settle(row)
        state = self._state
        life = state.arrays["life"][row]
        if command.action == "forget":
            self._restart(row, "Forgotten at an operator's request")
        elif command.action == "accept" and life["state"] == OUT_OF_CONTROL:
            episodes.start_afresh(state, row)
            episodes.close(state, row, "The new pattern was accepted")
        elif command.action == "mute" and command.until is not None:
            life["muted_until"] = command.until
            if command.until > state.now(row):
                episodes.resolve(state, row, f"Muted until {state.plan.feed.periods.text(command.until)}")
        elif command.action == "exclude" and command.since is not None and command.until is not None:
            self._exclude(row, command.since, command.until)
        elif command.action == "refit" and life["count"]:
            self.request(row, Reason.ORDER)

    def _exclude(self, row: int, since: int, until: int) -> None:
        state, periods = self._state, self._state.plan.feed.periods
        life, first, end = state.arrays["life"][row], periods.index_of(since), periods.index_of(until - 1) + 1
        if end > life["period"] + 1:
            life["excluded_from"], life["excluded_until"] = first, end
        positions, numbers = state.recent(row)
        if len(inside := positions[(first <= numbers) & (numbers < end)]):
            state.arrays["history"]["marks"][row, inside] |= UNJUDGED
            episodes.close(state, row, "The stretch was excluded")
            self.request(row, Reason.ORDER)

    def _step(self, entries: Table) -> None:
        plan, results, position = self._state.plan, np.zeros(len(entries), STEP), 0
        while True:
            arrays = map(self._state.arrays.get, _ARRAYS)
            arguments: list[Any] = [plan.rules, plan.limits, *arrays, self._work, entries, results, position]
            position, need = advance.advance(*arguments)
            if need == advance.DONE:
                break
            self._attend(int(entries["group"][position]), need)
        done = entries["done"]
        if self._report:
            self._report(entries[done], results[done])
        held = entries[~done]
        rows, firsts = np.unique(held["group"], return_index=True)
        for row, part in zip(rows.tolist(), np.split(held, firsts[1:]), strict=False):
            self._held.setdefault(row, []).append(part)
        self.backlog += len(held)

    def _release(self, row: int) -> None:
        if parts := self._held.pop(row, None):
            self.backlog -= sum(map(len, parts))
            self._step(np.concatenate(parts, dtype=ENTRY))

    def _attend(self, row: int, need: int) -> None:
        if need == advance.TO_RESTART:
            self._restart(row, "Started afresh after a long gap")
        elif need == advance.BROKE_DOWN:
            episodes.note_refit(self._state, row, "The model gave no finite forecast, and was started again")
            self._restart(row, "No longer judged, as its model broke down")
        elif reason := Reason.GROWTH if need == advance.TO_FIT else episodes.review(self._state, row):
            self.request(row, reason)

    def _restart(self, row: int, why: str) -> None:
        episodes.close(self._state, row, why)
        self._state.restart(row)

    def _fit_now(self, row: int) -> None:
        job = fits.prepare(self._state, row)
        job.run()
        fits.conclude(self._state, job)
