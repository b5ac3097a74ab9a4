"""Whether a period shows a change: the baseline's own signals, and those of the charts that it bears out."""

from typing import NamedTuple

from trigg.daemon.engine.state import tasks as t
from trigg.monitors import panel
from trigg.monitors.baseline import recovery
from trigg.monitors.baseline.confirmation import confirms, side_of
from trigg.monitors.baseline.state import collapsed
from trigg.monitors.baseline.watch import take, weigh
from trigg.numeric.arrays import Floats, Row, Singles, Table
from trigg.numeric.jit import kernel

_NO_SIGNAL = 0.999  # the most that is shown as the score of a period that is found to be in control


class Series(NamedTuple):
    """The records of one series."""

    status: Row
    calibration: Row
    charts: Floats
    baseline: Row
    pattern: Singles


@kernel
def weigh_period(
    limits: Row,
    layout: Table,
    series: Series,
    moves: Row,
    place: int,
    charted: float,
    error: float,
    work: Row,
) -> None:
    """Show a usable period to the baseline. `charted` is the charts' largest signal, and `error` the normal score.

    It leaves in `work` the period's score, any task for a review, and whether the calibration may learn from it.
    """
    status, calibration, charts, baseline, pattern = series
    weighed = weigh(baseline, pattern, place, limits, calibration, moves, work.value, work.forecast)
    teaches = not (baseline.holding and baseline.side)
    if work.charted and work.turn >= 0:
        side = weighed.side
        if side and limits.signals:
            work.task, status.monitor, teaches = t.CONFIRMED, len(layout), False
        elif charted >= 1:
            work.task, status.monitor = t.SIGNALLED, panel.loudest(layout, charts)
            monitor = layout[status.monitor]
            if side or not baseline.holding:
                side = side or side_of(monitor.sees, error)
                unasked = monitor.fixed or not limits.signals
                if unasked or confirms(baseline, weighed, work.value, monitor.sees, side, panel.widening(charts)):
                    work.task = t.CONFIRMED
                    teaches &= not collapsed(baseline, work.value)
        if work.task == t.CONFIRMED:
            recovery.hold(baseline, limits, side, weighed.stopped)
        work.score = max(charted, baseline.signal * limits.signals)
        if not baseline.holding:
            work.score = min(work.score, _NO_SIGNAL)
    take(baseline, pattern, place, limits, moves, weighed, work.value, work.forecast)
    if work.task == t.DONE and work.score >= 0 and recovery.has_recovered(baseline, limits):
        work.task = t.TO_REVIEW
    work.teaches = teaches and work.turn >= 0 and not (status.frozen or moves.holding)
