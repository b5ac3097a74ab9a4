"""One feed at work: its observations and its clock close periods, which are then stepped."""

import math
from collections.abc import Callable

import numpy as np

from trigg.daemon.engine.closing import silence
from trigg.daemon.engine.closing.annotate import annotate
from trigg.daemon.engine.closing.duplicates import mark_repeats
from trigg.daemon.engine.closing.gather import gather, sweep
from trigg.daemon.engine.cohorts.gate import Gate
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.contract.records import (
    EARLIEST,
    ELSEWHERE,
    LATEST,
    Close,
    Command,
    Observations,
    Outcome,
    Tick,
    Watermark,
)
from trigg.daemon.engine.partitioning import watermarks
from trigg.daemon.engine.policy import commands
from trigg.daemon.engine.series.stepper import Stepper
from trigg.daemon.engine.state.layout import CLOSED, NEVER
from trigg.daemon.engine.state.state import FeedState
from trigg.numeric.arrays import Flags, Floats, Ints, Table
from trigg.numeric.jit import kernel

_LEAST_BUFFER, _MOST_BUFFER = 1 << 6, 1 << 15  # closed periods
_ACCEPTED, _DUPLICATE, _MISSING, _REJECTED = map(
    int, (Outcome.ACCEPTED, Outcome.DUPLICATE, Outcome.MISSING, Outcome.REJECTED)
)


@kernel
def _screen(rows: Ints, sound: Flags, values: Floats, outcomes: Table, valued: Flags) -> None:
    """Settle the outcomes of the observations that cannot be gathered, and say which of the rest have a value."""
    for i in range(len(rows)):
        missing = math.isnan(values[i])
        if outcomes[i] == _ACCEPTED and (rows[i] < 0 or not sound[i]):
            outcomes[i] = _MISSING if missing and sound[i] else _REJECTED
        valued[i] = outcomes[i] == _ACCEPTED and not missing


def _plain(column: Table, kind: type) -> Table:
    """A column as the kernels were compiled to take it."""
    return column if column.dtype == kind and column.flags.carray else np.array(column, kind)


class FeedEngine:
    """The part of the engine that belongs to one feed."""

    def __init__(
        self, state: FeedState, stepper: Stepper, share: Callable[[str, Table], None], waiting: Table | None
    ) -> None:
        """`share` sees closed periods before they are stepped. The array is reused, so it must copy what it keeps."""
        self.state, self.stepper, self._share = state, stepper, share
        self.gate = Gate(state, stepper, waiting)
        self._closed = np.zeros(_LEAST_BUFFER, CLOSED)

    def observe(self, batch: Observations) -> Table:
        """Take observations, and return the Outcome of each."""
        state, sound, copies = self.state, batch.sound(), self._copies(batch)
        times, values = _plain(batch.times, np.int64), _plain(batch.values, np.float64)
        rows = self._rows(batch, sound)
        outcomes, valued = np.zeros(len(rows), np.uint8), np.empty(len(rows), bool)
        if copies:
            outcomes[copies] = _DUPLICATE
        _screen(rows, sound, values, outcomes, valued)
        if batch.ids is not None and valued.any():
            prints = (batch.ids ^ state.arrays["gathering"]["id"][rows]) * (valued & (batch.ids != 0))
            mark_repeats(state.arrays, prints, outcomes, state.partition.among if state.partition else 1)
        heard = (outcomes == _ACCEPTED) | (outcomes == _MISSING)
        if state.metadata.rhythm.plural_from == NEVER:
            silence.note_series(
                state, batch.watermark.firsts if batch.watermark else watermarks.first_series(batch, heard)
            )
        if batch.watermark:
            outcomes = self._gather_with(batch.watermark, rows, times, values, outcomes, heard, batch.quiet)
        elif np.count_nonzero(heard):
            self._gather(rows, times, values, outcomes, heard, batch.quiet)
        for outcome, count in enumerate(np.bincount(outcomes).tolist()):
            state.metadata.outcomes[outcome] += count
        self.gate.follow()
        return outcomes

    def tick(self, tick: Tick) -> None:
        """Let wall time pass: close what the feed's clock has passed, and drop series that have long been idle."""
        metadata, plan, heard = self.state.metadata, self.state.plan, self.state.arrays["gathering"]["heard"]
        metadata.uptime += tick.elapsed
        heard[heard == NEVER] = metadata.uptime
        del heard
        if metadata.latest_heard is None:
            metadata.latest_heard = metadata.uptime
        if metadata.latest is None or not tick.drained:
            return
        clock = min(metadata.latest + metadata.uptime - metadata.latest_heard, tick.now)
        self._close_before(clock - plan.grace, metadata.uptime - plan.quiet, quiet=False)
        if metadata.uptime > plan.retention:
            gathering = self.state.arrays["gathering"]
            idle = (gathering["heard"] < metadata.uptime - plan.retention) & (gathering["id"] != 0)
            if len(rows := np.flatnonzero(idle)):
                self.gate.release(rows)
            for row in rows.tolist():
                self.stepper.forget(row, Ending("removed", "Dropped after being idle"))

    def close(self, close: Close) -> None:
        """Close what a file says is complete."""
        latest, plan = self.state.metadata.latest, self.state.plan
        if latest is None:
            return
        if close.until is not None:
            self._close_before(min(max(close.until, EARLIEST), LATEST) - plan.grace, NEVER, close.quiet)
        else:
            end = latest if plan.periods.event else plan.time(plan.periods.index_of(latest) + 1)
            self._close_before(end, NEVER, close.quiet)

    def obey(self, row: int, command: Command) -> None:
        """Carry out a command on a series."""
        self.gate.run(now=True)
        if command.action == "forget":
            self.gate.release(np.array([row]))
        commands.obey(self.stepper, self.state, self.state.plan.periods, row, command)

    def _gathering(self) -> tuple[Table, Table, Table, Table]:
        arrays = self.state.arrays
        return self.state.plan.rules, arrays["pulse"], arrays["gathering"], arrays["open"]

    def _rows(self, batch: Observations, sound: Flags) -> Ints:
        """The row of each observation's series, or -1. Those with a sound value make one, if the feed has room."""
        rows = self.state.index.rows_of(batch.keys)[batch.series]
        if len(unknown := (rows < 0).nonzero()[0]):
            founding = sound[unknown] & ~np.isnan(batch.values[unknown])
            keys = np.array([batch.keys[position] for position in batch.series[unknown].tolist()], dtype=object)
            self.state.add(list(dict.fromkeys(keys[founding].tolist())))
            rows[unknown] = self.state.index.rows_of(keys.tolist())
        return rows

    def _copies(self, batch: Observations) -> list[int]:
        """The positions of the retained observations whose series is known."""
        if batch.retained is None:
            return []
        positions = np.flatnonzero(batch.retained).tolist()
        return [position for position in positions if batch.keys[batch.series[position]] in self.state.rows]

    def _gather(self, rows: Ints, times: Ints, values: Floats, outcomes: Table, heard: Flags, quiet: bool) -> None:
        """Move the clock, add to the open periods, and pass on those that close."""
        plan = self.state.plan
        if np.count_nonzero(heard) < len(heard):
            times = np.where(heard, times, times[heard.argmax()])  # the rest must move no clock
        indexes = open_from = times
        if not plan.periods.event:
            indexes, open_from = plan.periods.index(times), plan.periods.index(times - plan.grace)
        self._follow(times, indexes, quiet)
        position = 0
        while position < len(rows):
            rules, pulse, gathering, rings = self._gathering()
            columns = (rows, times, indexes, open_from, values, quiet, outcomes)
            position, filled = gather(rules, pulse, gathering, rings, *columns, position, self._closed)
            self._pass_on(filled)

    def _gather_with(
        self, watermark: Watermark, rows: Ints, times: Ints, values: Floats, outcomes: Table, heard: Flags, quiet: bool
    ) -> Table:
        """The same, with the whole feed's times in their places among the observations. Returns the outcomes."""
        own = np.ones(len(rows) + len(watermark.times), dtype=bool)
        own[watermark.places + np.arange(len(watermark.places))] = False

        def woven(ours: Table, theirs: object) -> Table:
            column = np.empty(len(own), ours.dtype)
            column[own], column[~own] = ours, theirs
            return column

        outcomes = woven(outcomes, ELSEWHERE)
        silence.hear_elsewhere(self.state, watermark.times[watermark.places == 0])
        self._gather(
            woven(rows, -1), woven(times, watermark.times), woven(values, 0), outcomes, woven(heard, True), quiet
        )
        silence.hear_elsewhere(self.state, watermark.times)
        return np.asarray(outcomes[own])

    def _follow(self, times: Ints, indexes: Ints, quiet: bool) -> None:
        """Move the feed's clock, and its record of when it is heard."""
        metadata, latest = self.state.metadata, int(times.max())
        if metadata.latest is not None and latest <= metadata.latest:
            return
        before = indexes[0] - 1 if metadata.latest is None else metadata.rhythm.heard
        earlier, metadata.latest, metadata.latest_heard = (
            times[0] if metadata.latest is None else metadata.latest,
            latest,
            None,
        )
        if not self.state.plan.periods.event and indexes.max() > before:
            reached = np.maximum.accumulate(np.maximum(indexes, before))
            moves = np.flatnonzero(np.diff(reached, prepend=before))
            silence.hear(self.state, reached[moves], np.maximum.accumulate(np.r_[earlier, times])[moves], quiet)

    def _close_before(self, time: int, heard_by: int, quiet: bool) -> None:
        periods, until, position = self.state.plan.periods, time, 0
        if not periods.event:
            until = periods.index_of(time)
            if (self.state.metadata.latest_heard or 0) <= heard_by:
                silence.pass_silence(self.state, until, self.state.metadata.latest or 0, quiet)
        while position < len(self.state.arrays["gathering"]):
            position, filled = sweep(*self._gathering(), until, heard_by, quiet, position, self._closed)
            self._pass_on(filled)
        silence.forget_old(self.state)
        if heard_by == NEVER:
            self.gate.follow(closed_until=until)
        else:
            self.gate.follow(clock=until)

    def _pass_on(self, filled: int) -> None:
        if filled:
            closed = self._closed[:filled]
            if self.state.plan.periods.event:
                silence.follow_events(self.state, closed)
            silence.mark(self.state, closed)
            annotate(self.state, closed)
            self._share(self.state.plan.feed.name, closed)
            self.gate.take(closed)
            if len(self._closed) < min(2 * filled, _MOST_BUFFER):
                self._closed = np.zeros(8 * len(self._closed), CLOSED)
