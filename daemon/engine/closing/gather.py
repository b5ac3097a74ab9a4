"""From observations to closed periods. Both kernels stop when `closed` is full, and can be called again to go on."""

import math

from trigg.daemon.engine.closing.overdue import note_arrival, note_watermark, report_overdue
from trigg.daemon.engine.contract.records import ELSEWHERE, Outcome
from trigg.daemon.engine.state.layout import EMPTY, NEVER, QUIET, RESTART, UNSEEN
from trigg.daemon.engine.state.plan import COUNT, DELTA, HOLD, LAST, MAX, MEAN, MIN, ZERO
from trigg.numeric.arrays import Floats, Ints, Row, Table
from trigg.numeric.jit import kernel

_ACCEPTED, _LATE, _MISSING = int(Outcome.ACCEPTED), int(Outcome.LATE), int(Outcome.MISSING)
_DIP = 0.9  # a counter that keeps this share of its reading has dipped, not reset
_LEAP = 4.0  # times its largest gain so far: more than a counter can have climbed from 0 between two readings


@kernel
def _emit(closed: Table, filled: int, row: int, period: int, value: float, flags: int) -> int:
    entry = closed[filled]
    entry.row, entry.period, entry.value, entry.flags = row, period, value, flags
    return filled + 1


@kernel
def _increase(series: Row, reading: float, time: int) -> float:
    """What a counter has gained. Its first reading gives NaN, and one that is overtaken or has dipped gives 0.

    Meters read 0 while they restart or sleep. One that then leaps back to about where it was has not been reset.
    """
    before = series.counter
    if math.isnan(reading) or math.isnan(before):
        series.counter = before if math.isnan(reading) else reading
        return math.nan
    if time < series.last_time:
        return 0.0
    if reading == 0 and before > 0:
        series.zeroed = True
        return 0.0
    if series.zeroed and not (_DIP * before <= reading < 2 * before and reading > _LEAP * series.largest_gain):
        series.counter = before = 0.0
    series.zeroed = False
    if before - (1 - _DIP) * abs(before) <= reading < before:
        return 0.0
    gain = float(reading - before if reading >= before else max(reading, 0.0))
    series.counter, series.largest_gain = reading, max(series.largest_gain, gain)
    return gain


@kernel
def _add(aggregate: int, period: Row, value: float, time: int) -> None:
    if period.count == 0 or (aggregate == LAST and time >= period.time):
        period.value, period.time = value, time
    elif aggregate == MIN:
        period.value = min(period.value, value)
    elif aggregate == MAX:
        period.value = max(period.value, value)
    elif aggregate != LAST:
        period.value += value
    period.count += 1


@kernel
def _close(rules: Row, series: Row, ring: Table, row: int, until: int, closed: Table, filled: int) -> int:
    """Close a series' periods before `until`. They are all closed if series.next has reached it."""
    while series.next < until and filled < len(closed):
        index = series.next
        period = ring[index % len(ring)]
        # A first value or two from the distant past are a clock that was not set, and start no run of gaps.
        stray = series.count < 3 and until - series.last_filled > 4 * rules.longest_gap
        too_long = stray or index - series.last_filled > rules.longest_gap
        if period.touched:
            value = period.value / (period.count if rules.aggregate == MEAN else 1) if period.count else math.nan
            restart = index - series.last_filled > rules.longest_gap + 1
            filled = _emit(closed, filled, row, index, value, period.flags | (RESTART if restart else 0))
            series.held, series.last_filled = value, index
            period.touched, period.count, period.flags = False, 0, 0
        elif not too_long:
            value = 0.0 if rules.gap == ZERO else series.held if rules.gap == HOLD else math.nan
            filled = _emit(closed, filled, row, index, value, EMPTY | (QUIET if series.quiet else 0))
        elif index > series.newest:
            index = until - 1
        series.next = index + 1
    if series.next >= until:
        series.open_from = max(series.open_from, until)
    return filled


@kernel
def _begin(series: Row, index: int, open_from: int, time: int) -> None:
    series.next = series.last_filled = series.newest = series.counter_period = index
    series.open_from, series.last_time, series.overdue_from = open_from, time, time
    series.held = series.counter = math.nan
    series.largest_gain, series.zeroed = 0.0, False


@kernel
def gather(
    rules_row: Table,
    pulse_row: Table,
    gathering: Table,
    rings: Table,
    rows: Ints,
    times: Ints,
    indexes: Ints,
    open_from: Ints,
    values: Floats,
    quiet: bool,
    outcomes: Table,
    start: int,
    closed: Table,
) -> tuple[int, int]:
    """Take in the observations from `start` on whose outcome is still ACCEPTED.

    `indexes` are their periods, and `open_from` the earliest period that each leaves open. Returns how far it got, and
    how many periods it closed.
    """
    rules, pulse, filled = rules_row[0], pulse_row[0], 0
    for i in range(start, len(rows)):
        if outcomes[i] != _ACCEPTED:
            if outcomes[i] == ELSEWHERE and rules.event:
                note_watermark(pulse, times[i])
            continue
        row, index, time, value = rows[i], indexes[i], times[i], values[i]
        series = gathering[row]
        if series.count == 0 and math.isnan(value):
            outcomes[i] = _MISSING
            continue
        if series.count == 0:
            _begin(series, index, open_from[i], time)
        if index < series.open_from:
            outcomes[i], series.heard = _LATE, NEVER
            continue
        series.quiet |= quiet
        if rules.event:
            if filled + 2 > len(closed):
                return i, filled
            filled = report_overdue(rules, pulse, series, row, time, closed, filled)
            note_arrival(rules, pulse, series, time)
        elif open_from[i] > series.open_from:
            filled = _close(rules, series, rings[row], row, open_from[i], closed, filled)
            if series.next < open_from[i]:
                return i, filled
        flags = QUIET if quiet else 0
        if math.isnan(value):
            outcomes[i] = _MISSING
        elif rules.aggregate == COUNT:
            value = 1.0
        elif rules.aggregate == DELTA:
            value = _increase(series, value, time)
            if not rules.event and rules.gap != ZERO and index > series.counter_period + 1:
                flags |= UNSEEN  # it holds the gain of the silent periods too
            series.counter_period = max(series.counter_period, index)
        if rules.event:
            filled = _emit(closed, filled, row, time, value, flags)
            series.open_from = time
        else:
            period = rings[row, index % rings.shape[1]]
            period.touched = True
            period.flags |= flags
            if not math.isnan(value):
                _add(rules.aggregate, period, value, time)
            series.next, series.newest = min(series.next, index), max(series.newest, index)
        series.last_time, series.heard, series.quiet = max(series.last_time, time), NEVER, quiet
        series.count = min(series.count + 1, 1000)
    return len(rows), filled


@kernel
def sweep(
    rules_row: Table,
    pulse_row: Table,
    gathering: Table,
    rings: Table,
    until: int,
    heard_by: int,
    quiet: bool,
    start: int,
    closed: Table,
) -> tuple[int, int]:
    """Close the periods before `until` of each series, from row `start` on, that has been quiet since `heard_by`.

    Under "event", `until` is a time, and series that are overdue by then are reported. Returns as `gather` does.
    """
    rules, filled = rules_row[0], 0
    for row in range(start, len(gathering)):
        series = gathering[row]
        if series.count == 0 or series.heard > heard_by:
            continue
        series.quiet = quiet or (series.quiet and series.next <= series.newest and not rules.event)
        if rules.event:
            if filled == len(closed):
                return row, filled
            filled = report_overdue(rules, pulse_row[0], series, row, until, closed, filled)
        elif until > series.open_from:
            filled = _close(rules, series, rings[row], row, until, closed, filled)
            if series.next < until:
                return row, filled
    return len(gathering), filled
