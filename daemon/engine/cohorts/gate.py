"""Holding closed periods until their siblings have closed theirs, and then stepping them a period at a time.

The horizon is the first period that some series has yet to close. It moves only with the records, never with the
timing of fits. A period that closes behind it, as when history is sent one series at a time, is judged alone.
"""

import heapq

import numpy as np

from trigg.daemon.engine.cohorts import exchange
from trigg.daemon.engine.cohorts.judge import Judge
from trigg.daemon.engine.cohorts.membership import FEWEST_MEMBERS, Membership
from trigg.daemon.engine.cohorts.round import Round
from trigg.daemon.engine.contract.records import SECOND, Moves, Part
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.series.stepper import Stepper
from trigg.daemon.engine.state.layout import CLOSED, NEVER
from trigg.daemon.engine.state.state import FeedState
from trigg.numeric.arrays import Table

MOST_WAITING = 4_000_000
"""Periods that wait for siblings, or four for each series if that is more. Beyond this the oldest wait no longer."""


class Gate:
    """Stands between the closing of a feed's periods and its stepper."""

    def __init__(self, state: FeedState, stepper: Stepper, waiting: Table | None = None) -> None:
        self._state, self._stepper = state, stepper
        self.membership, self.judge = Membership(state), Judge(state)
        self._waiting: dict[int, list[Table]] = {}
        self._periods: list[int] = []  # a heap
        self._count = self._laggard = 0
        self._round: Round | None = None
        self._said: tuple[int | None, int, bool] | None = None
        if waiting is not None and len(waiting):
            self._hold(waiting)

    @property
    def backlog(self) -> int:
        """The periods that wait here, if it is for a fit."""
        return self._count if self._is_due() and self._stepper.fits_waiting else 0

    @property
    def due(self) -> int:
        """How many periods of the feed have closed, and wait only for a fit or for other partitions."""
        return sum(period < self._state.metadata.horizon for period in self._periods) if self._is_due() else 0

    def waiting(self) -> Table:
        """All the periods that wait."""
        return np.concatenate(
            [np.zeros(0, CLOSED), *(part for parts in self._waiting.values() for part in parts)], dtype=CLOSED
        )

    def take(self, closed: Table) -> None:
        """Take closed periods. The array is reused."""
        state = self._state
        if state.plan.cohorts == () or not (self._count or state.partition or len(state.rows) >= FEWEST_MEMBERS):
            self._stepper.advance(closed)
            return
        late = closed["period"] < state.metadata.horizon
        if late.any():
            if self._is_due():  # or a series' later period could overtake its earlier one
                self._release(np.unique(closed["row"][late]), state.metadata.horizon)
            self._stepper.advance(closed[late])
        if not late.all():
            self._hold(closed[~late] if late.any() else closed.copy())

    def follow(self, *, closed_until: int | None = None, clock: int | None = None) -> None:
        """Move the horizon after a record, and step what that allows.

        `closed_until` is a period before which a file has closed all. `clock` is the one that the feed's clock has
        reached: series that are heard but have not closed it are waited for as long as a quiet one would be.
        """
        state, metadata = self._state, self._state.metadata
        if state.plan.cohorts == () or metadata.latest is None or not (self._count or state.partition):
            return
        horizon = max(metadata.horizon, self._slowest(clock) if closed_until is None else closed_until)
        if clock is not None and (metadata.deadline is None or metadata.deadline[1] <= metadata.uptime):
            horizon = max(horizon, metadata.deadline[0] if metadata.deadline else horizon)
            metadata.deadline = (clock, metadata.uptime + state.plan.quiet + SECOND) if clock > horizon else None
        metadata.horizon = horizon
        if self._count > (most := max(MOST_WAITING, 4 * len(state.rows))):
            later = sorted((period for period in self._waiting if period >= horizon), reverse=True)
            counts = np.cumsum([sum(map(len, self._waiting[period])) for period in later])
            metadata.horizon = later[int(np.argmax(counts > most))] + 1 if counts[-1:].sum() > most else horizon
        self.run()

    def run(self, *, now: bool = False) -> None:
        """Step the periods before the horizon, up to one with a series that waits for a fit. `now` runs such fits."""
        state = self._state
        while self._is_due() and (waiting := self._next_round(now)):
            if state.partition:
                break
            moves = self.judge.judge(
                self._periods[0], waiting.quiet, waiting.sums, waiting.cohort_key, waiting.series_key
            )
            self._step(waiting.tell(moves))
        if state.partition and state.plan.cohorts != () and (self._round or not self._is_due()):
            period = self._periods[0] if self._round else None
            few = len(state.rows) < FEWEST_MEMBERS
            said = period, state.metadata.horizon if period is None or few else 0, few
            if said != self._said and state.metadata.horizon > -NEVER:
                self._said = said
                state.reports[:] = [each for each in state.reports if not isinstance(each, Part)]
                state.reports.append(exchange.part_of(state, state.partition, period, self._round))

    def take_part(self, part: Part) -> None:
        """In the first partition, take another's word."""
        state = self._state
        if state.partition and (moves := exchange.take_part(state, self.judge, part, state.partition.among)):
            state.reports.append(moves)

    def take_moves(self, record: Moves) -> None:
        """Step a period with the moves that the first partition has found, and any before it without."""
        metadata = self._state.metadata
        metadata.horizon = max(metadata.horizon, record.period + 1)
        while self._periods and self._periods[0] <= record.period and (waiting := self._next_round(now=True)):
            self._step(waiting.tell(exchange.moves_in(record)[: None if self._periods[0] == record.period else 0]))
        self.run()

    def release(self, rows: Table | None = None) -> None:
        """Have some series, or all, wait for siblings no longer. What is due is stepped with its cohorts first."""
        self.run(now=True)
        self._release(rows, NEVER)
        self.run()

    def _release(self, rows: Table | None, before: int) -> None:
        if not self._count:
            return
        if not self._state.partition:
            self.run(now=True)
        entries = self.waiting()
        freed = (entries["period"] < before) & (True if rows is None else np.isin(entries["row"], rows))
        if freed.any():
            self._waiting, self._periods, self._count, self._round, self._said = {}, [], 0, None, None
            self._hold(entries[~freed])
            self._stepper.advance(entries[freed][np.argsort(entries["period"][freed], kind="stable")])

    def _is_due(self) -> bool:
        return bool(self._periods) and self._periods[0] < self._state.metadata.horizon

    def _slowest(self, clock: int | None) -> int:
        """The first period that a series has not closed, or that a new one might yet bring."""
        state, gathering = self._state, self._state.arrays["gathering"]
        horizon, laggard = state.metadata.horizon, gathering[self._laggard : self._laggard + 1]
        if len(laggard) and laggard["count"][0] and laggard["next"][0] <= horizon:
            return horizon
        slowest = state.plan.periods.index_of((state.metadata.latest or 0) - state.plan.grace)
        slowest = max(slowest, slowest if clock is None else clock)
        if slowest > horizon and len(gathering):
            periods = np.where(gathering["count"] > 0, gathering["next"], NEVER)
            self._laggard = int(periods.argmin())
            return min(slowest, periods.item(self._laggard))
        return slowest

    def _hold(self, closed: Table) -> None:
        periods, parts = closed["period"], [closed]
        if np.count_nonzero(periods != periods[:1]):
            closed = closed[np.argsort(periods, kind="stable")]
            parts = np.split(closed, np.flatnonzero(np.diff(closed["period"])) + 1)
        for part in filter(len, parts):
            if (period := part["period"].item(0)) not in self._waiting:
                heapq.heappush(self._periods, period)
            self._waiting.setdefault(period, []).append(part)
        self._count += len(closed)

    def _next_round(self, now: bool) -> Round | None:
        parts, waiting = self._waiting[self._periods[0]], self._state.arrays["status"]["waiting"]
        if len(parts) > 1:
            parts[:] = [np.concatenate(parts, dtype=CLOSED)]
        if self._stepper.fits_waiting:
            reasons = waiting[parts[0]["row"]]
            for row in parts[0]["row"][(reasons != 0) & (reasons != Reason.FAILED)].tolist():
                if not now:
                    return None
                self._stepper.settle(row)
        self._round = self._round or Round(self._state, self.membership, parts[0])
        return self._round

    def _step(self, told: Table) -> None:
        (closed,), self._round = self._waiting.pop(heapq.heappop(self._periods)), None
        self._count -= len(closed)
        self._stepper.advance(closed, told)
