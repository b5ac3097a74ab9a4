"""Several monitors that share one false-alarm budget, and hold a series to it.

Limits are worked out for independent normal scores. Calibration makes most errors so, but bursts and regimes remain.
They show long before they cause alarms, as large errors that come together or charts that spend too much time above
a lower mark, and the series' limits are then inflated.
So these charts hear small changes where they can, and give way where they cannot. Gross changes are left to the
baseline.

A series' charts are one row of floats: the shared slots below, each monitor's signal (its statistic over its limit),
and then each monitor's state.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from trigg.monitors import bursts
from trigg.monitors.monitor import Chart, Monitor, Sees
from trigg.monitors.reading import SCORE_VARIANCE
from trigg.monitors.registry import DEFAULT, MONITORS
from trigg.numeric.arrays import Floats, Row, Table
from trigg.numeric.dispatch import choice
from trigg.numeric.jit import kernel
from trigg.numeric.naming import Named, build

VERSION = 2
"""Raise it when a stored row of charts would mean something else. They are then rebuilt from the history."""
INFLATION, USUAL_SCORE_VARIANCE, BURSTS = range(3)
SIGNALS = BURSTS + bursts.WIDTH

_OVERLAP = 1.25  # charts often signal together, so their rates may add up to this much of the budget
_MARK_EVERY = 100.0  # periods between passes of the lower mark, were all as assumed
_INFLATION = 0.03  # for each pass of the mark. More adapts sooner to a rough series, and jitters on a smooth one
_TOLERANCE = 1.2  # limits inflate if charts are above their marks this much more than they should be
_SLACK, _MOST_INFLATION = 0.2, 4.0  # what chance may give, which is not acted on, and what anything may
_BURSTY, _FOR_BURSTS = 2.7, 0.7  # the test statistic from which large errors come together, and the inflation for that
_SETTLED = 700.0  # periods. A younger series sets records too often to be given more
_FOR_RECORDS = 2.3  # the log of ten: from a tenth of the budget to all of it
_SINGLE_VALUES = 0.5  # of the inflation applies to a chart of single values, whose limit is further out in the tail
_FOR_TIES = 0.22  # ties leave part of the budget unspent, so limits narrow by this much of the score variance's root

_RECORDS = int(Sees.RECORDS)

_LAYOUT = np.dtype(
    [(name, "i8") for name in ("code", "start", "end", "sees")]
    + [(name, "f8") for name in ("parameter", "limit", "mark", "step", "easing")]
    + [("fixed", "?"), ("resets", "?")],
    align=True,
)
# A series' turn to be checked.
TURN = np.dtype(
    [
        ("row", "i8"),  # of its charts
        ("adapt", "?"),  # without this, limits stay as worked out
        ("learn", "?"),  # and without this, as they are
        ("score", "f8"),  # the result: its largest signal
        *((name, "f8") for name in ("statistic", "for_ties", "widening")),  # room to work in
    ],
    align=True,
)


@functools.lru_cache(maxsize=256)
def _limit(monitor: Monitor, periods: float) -> float:
    return monitor.limit or monitor.limit_for(periods)


class Panel:
    """The monitors that settings name, or the default ones. Raises ValueError for a bad setting."""

    def __init__(self, settings: Sequence[Named] | None, false_alarm_every: float) -> None:
        settings = DEFAULT if settings is None else settings
        self._monitors = [build("monitor", setting, MONITORS) for setting in settings]
        self._budget = false_alarm_every
        self.names = tuple(setting if isinstance(setting, str) else setting["name"] for setting in settings)
        if repeated := [name for name in self.names if self.names.count(name) > 1]:
            raise ValueError(f'monitor "{repeated[0]}" is named twice. Keep one.')
        self.signals = slice(SIGNALS, SIGNALS + len(settings))
        """Where the signals are in a row."""
        start = [0.0] * self.signals.stop
        for monitor in self._monitors:
            start += monitor.chart.start
        self.start = np.array(start)
        """The row of charts that have seen nothing."""

    def reset(self, charts: Floats) -> None:
        """Start a series' charts afresh after a signal, leaving the signals to be read."""
        reset(self.layout, self.start, charts)

    @functools.cached_property
    def layout(self) -> Table:
        """What `check` needs to know of each monitor. The first use works out the limits."""
        budgeted = [monitor.chart for monitor in self._monitors if not monitor.limit]
        claims = sum(chart.share for chart in budgeted) or 1.0
        budget = self._budget / (1 + (_OVERLAP - 1) * min(max(len(budgeted) - 1, 0) / (len(DEFAULT) - 1), 1))
        rows, start = [], self.signals.stop
        for monitor in self._monitors:
            chart, periods = monitor.chart, budget * claims / monitor.chart.share
            end, mark_every = start + len(chart.start), min(_MARK_EVERY, periods / 2)
            mark = _limit(monitor, mark_every) if chart.lingers else math.inf
            step, easing = (
                (_INFLATION / chart.lingers, _INFLATION * _TOLERANCE / mark_every) if chart.lingers else (0, 0)
            )
            numbers = (monitor.parameter(self._budget), _limit(monitor, periods), mark, step, easing)
            rows.append((chart.code, start, end, chart.sees, *numbers, bool(monitor.limit), chart.resets))
            start = end
        return np.array(rows, dtype=_LAYOUT)


@kernel
def reset(layout: Table, start: Floats, charts: Floats) -> None:
    """`Panel.reset`, for compiled code."""
    for position in range(len(layout)):
        monitor = layout[position]
        for slot in range(monitor.start, monitor.end if monitor.resets else 0):
            charts[slot] = start[slot]


@kernel
def loudest(layout: Table, charts: Floats) -> int:
    """The position of the monitor with the largest signal."""
    best = 0
    for position in range(len(layout)):
        best = position if charts[SIGNALS + position] > charts[SIGNALS + best] else best
    return best


def _showing(chart: Chart) -> Callable[[Row, Floats, Table, Floats], None]:
    """A kernel that shows each reading to its series' chart of this kind."""
    check_one, width = chart.check, len(chart.start)

    @kernel
    def show(monitor: Row, charts: Floats, turns: Table, readings: Floats) -> None:
        first, parameter = monitor.start, monitor.parameter
        for k in range(len(turns)):
            turns[k].statistic = check_one(charts[turns[k].row, first : first + width], parameter, readings[k])

    return show


_show = choice({each.chart.code: _showing(each.chart) for each in MONITORS.values()})


@kernel
def widening(charts: Floats) -> float:
    """The factor by which a series' limits are inflated."""
    bursty = min(max(bursts.burstiness(charts[BURSTS:SIGNALS]) - _BURSTY, 0.0), 1.0)
    return float(1 + max(charts[INFLATION] - _SLACK, _FOR_BURSTS * bursty))


@kernel
def _limit_now(monitor: Row, charts: Floats, turn: Row) -> float:
    """A monitor's limit for a series, whose inflation it brings up to date."""
    if not turn.adapt or monitor.fixed:
        return float(monitor.limit)
    if monitor.sees == _RECORDS:  # records keep their rate on any series, so they spend what the others cannot
        spare = min((turn.widening - 1) / _FOR_BURSTS, 1.0) * min(charts[BURSTS + bursts.COUNT] / _SETTLED, 1.0)
        return float(max(monitor.limit - _FOR_RECORDS * spare, 1.0))
    if not monitor.easing:
        return float(monitor.limit * (1 + _SINGLE_VALUES * (turn.widening - 1)))
    if turn.learn:
        charts[INFLATION] += turn.widening * (
            monitor.step * (turn.statistic > turn.widening * monitor.mark) - monitor.easing
        )
    return float(monitor.limit * turn.widening * turn.for_ties)


@kernel
def check(layout: Table, charts: Floats, turns: Table, readings: Floats) -> None:
    """Show each reading to every chart of its series. There is a TURN for each, and no series may have two.

    The series take each step together, since the processor can overlap their work but not one series' steps.
    """
    for k in range(len(turns)):
        turn, own = turns[k], charts[turns[k].row]
        if turn.adapt and turn.learn:
            bursts.learn(own[BURSTS:SIGNALS], readings[k])
        own[INFLATION] = min(max(own[INFLATION], 0.0), _MOST_INFLATION)
        own[USUAL_SCORE_VARIANCE] += 0.01 * (readings[k, SCORE_VARIANCE] + 1e-12 - own[USUAL_SCORE_VARIANCE])
        turn.for_ties, turn.score, turn.widening = (
            1 - _FOR_TIES * math.sqrt(own[USUAL_SCORE_VARIANCE]),
            0.0,
            widening(own),
        )
    for position in range(len(layout)):
        _show(layout[position].code, (layout[position], charts, turns, readings))
        for k in range(len(turns)):
            turn, own = turns[k], charts[turns[k].row]
            signal = turn.statistic / _limit_now(layout[position], own, turn)
            own[SIGNALS + position], turn.score = signal, max(turn.score, signal)
