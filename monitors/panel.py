"""Several monitors that share one false-alarm budget, and hold a series to it.

Limits are worked out for independent normal scores. Calibration makes most errors so, but bursts and regimes remain.
They show long before they cause alarms, as a chart that spends too much time above a lower mark: it is under strain,
and its limit is widened until it is not. A series with much strain, or bursts, is rough, and there the budget
passes from the charts that rely on the scores to those that assume nothing.

A series' charts are one row of floats: the shared slots below, each monitor's signal (its statistic over its limit),
and then for each monitor its strain and its state.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from trigg.monitors import roughness
from trigg.monitors.monitor import Chart, Monitor
from trigg.monitors.reading import SCORE_VARIANCE
from trigg.monitors.registry import DEFAULT, MONITORS
from trigg.numeric.arrays import Floats, Row, Table
from trigg.numeric.dispatch import choice
from trigg.numeric.jit import kernel
from trigg.numeric.naming import Named, build

VERSION = 1
"""Raise it when a stored row of charts would mean something else. They are then rebuilt from the history."""
ECHO, USUAL_SCORE_VARIANCE, ROUGHNESS, BURSTS = range(4)
SIGNALS = BURSTS + roughness.WIDTH

_OVERLAP = 1.25  # charts often signal together, so their rates may add up to this much of the budget
_MARK_EVERY = 100.0  # periods between passes of the lower mark, were all as assumed
_STRAIN = 0.045  # for each pass of the mark
_TOLERANCE = 1.2  # strain builds up if a chart is above its mark this much more than it should be
_SLACK, _MOST_STRAIN = 0.25, 4.0  # what chance may give one chart, and what anything may
_ROUGH_STRAIN, _ROUGH_BURSTS = 0.8, 3.0  # a series is rough from these, and wholly so at a quarter more
_SMOOTHS = 0.9995
_HANDED_OVER, _INHERITED = 20.0, 13.5  # on a rough series, how much rarer and commoner each sort of chart may signal
_ECHO, _ECHO_FADES = 0.15, 0.985  # limits widen after a signal, so that its aftermath is no second alarm
_FOR_TIES = (
    0.22  # ties leave part of the budget unspent, so limits narrow by this much of the root of the score variance
)

_LAYOUT = np.dtype(
    [("code", "i8"), ("strain", "i8"), ("end", "i8")]
    + [(name, "f8") for name in ("parameter", "limit", "rough_limit", "mark", "step", "easing")]
    + [("fixed", "?"), ("resets", "?")],
    align=True,
)
# A series' turn to be checked.
TURN = np.dtype(
    [
        ("row", "i8"),  # of its charts
        ("adapt", "?"),  # without this, limits stay as worked out
        ("score", "f8"),  # the result: its largest signal
        *((name, "f8") for name in ("statistic", "for_ties", "strain")),  # room to work in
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
            start += [0.0, *monitor.chart.start]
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
        handed_over = _HANDED_OVER if any(chart.inherits for chart in budgeted) else 1.0
        rows, strain = [], self.signals.stop
        for monitor in self._monitors:
            chart, periods = monitor.chart, budget * claims / monitor.chart.share
            end, mark_every = strain + 1 + len(chart.start), min(_MARK_EVERY, periods / 2)
            limit = _limit(monitor, periods)
            rough_limit = _limit(monitor, max(budget / _INHERITED, 10) if chart.inherits else periods * handed_over)
            mark = _limit(monitor, mark_every) if chart.lingers else math.inf
            step, easing = (_STRAIN / chart.lingers, _STRAIN * _TOLERANCE / mark_every) if chart.lingers else (0, 0)
            numbers = (monitor.parameter(self._budget), limit, rough_limit, mark, step, easing)
            rows.append((chart.code, strain, end, *numbers, bool(monitor.limit), chart.resets))
            strain = end
        return np.array(rows, dtype=_LAYOUT)


@kernel
def reset(layout: Table, start: Floats, charts: Floats) -> None:
    """`Panel.reset`, for compiled code."""
    for position in range(len(layout)):
        monitor = layout[position]
        for slot in range(monitor.strain + 1, monitor.end if monitor.resets else 0):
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
        first, parameter = monitor.strain + 1, monitor.parameter
        for k in range(len(turns)):
            turns[k].statistic = check_one(charts[turns[k].row, first : first + width], parameter, readings[k])

    return show


_show = choice({each.chart.code: _showing(each.chart) for each in MONITORS.values()})


@kernel
def _limit_now(monitor: Row, charts: Floats, turn: Row) -> float:
    """A monitor's limit for a series, whose strain it brings up to date."""
    if not turn.adapt or monitor.fixed:
        return float(monitor.limit)
    limit = (monitor.limit + charts[ROUGHNESS] * (monitor.rough_limit - monitor.limit)) * (1 + charts[ECHO])
    if monitor.easing:
        strain = charts[monitor.strain]
        widening = 1 + max(strain - _SLACK, 0.0)
        limit *= widening * turn.for_ties
        strain += widening * (monitor.step * (turn.statistic > widening * monitor.mark) - monitor.easing)
        charts[monitor.strain] = min(max(strain, 0.0), _MOST_STRAIN)
        turn.strain += strain
    return float(limit)


@kernel
def check(layout: Table, charts: Floats, turns: Table, readings: Floats) -> None:
    """Show each reading to every chart of its series. There is a TURN for each, and no series may have two.

    The series take each step together, since the processor can overlap their work but not one series' steps.
    """
    for k in range(len(turns)):
        turn, own = turns[k], charts[turns[k].row]
        own[ECHO] = _ECHO_FADES * own[ECHO] if own[ECHO] > 1e-6 else 0.0
        own[USUAL_SCORE_VARIANCE] += 0.01 * (readings[k, SCORE_VARIANCE] + 1e-12 - own[USUAL_SCORE_VARIANCE])
        turn.for_ties, turn.score, turn.strain = 1 - _FOR_TIES * math.sqrt(own[USUAL_SCORE_VARIANCE]), 0.0, 0.0
        if turn.adapt:
            roughness.learn(own[BURSTS:SIGNALS], readings[k])
    for position in range(len(layout)):
        _show(layout[position].code, (layout[position], charts, turns, readings))
        for k in range(len(turns)):
            turn, own = turns[k], charts[turns[k].row]
            signal = turn.statistic / _limit_now(layout[position], own, turn)
            own[SIGNALS + position], turn.score = signal, max(turn.score, signal)
    for k in range(len(turns)):
        turn, own = turns[k], charts[turns[k].row]
        if turn.adapt:
            evidence = max(turn.strain / _ROUGH_STRAIN, roughness.burstiness(own[BURSTS:SIGNALS]) / _ROUGH_BURSTS)
            own[ROUGHNESS] = max(min(4 * (evidence - 1), 1.0), _SMOOTHS * own[ROUGHNESS] - 1e-6, 0.0)
            own[ECHO] = _ECHO if turn.score >= 1 else own[ECHO]
