"""Several monitors that share one false-alarm budget.

A series' charts are one row of floats: each monitor's latest signal (its statistic over its limit), then their states.
"""

import functools
from collections.abc import Sequence

import numpy as np

from trigg.monitors.monitor import Monitor
from trigg.monitors.registry import DEFAULT, MONITORS
from trigg.numeric.arrays import Floats, Table
from trigg.numeric.jit import kernel
from trigg.numeric.naming import Named, build
from trigg.numeric.switchboard import FLOAT, FLOATS, Switchboard

_LAYOUT = np.dtype([("code", "i8"), ("first", "i8"), ("end", "i8"), ("parameter", "f8"), ("limit", "f8")])
_checks = Switchboard("check", FLOAT, FLOATS, FLOAT, FLOATS)
_check = _checks.call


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
        self.fixed = any(monitor.limit for monitor in self._monitors)
        """Whether the user has set a limit directly."""
        self.start = np.array([0.0] * len(settings) + [x for monitor in self._monitors for x in monitor.chart.start])
        """The row of charts that have seen nothing."""

    @functools.cached_property
    def layout(self) -> Table:
        """What `check` needs to know of each monitor. The first use works out the limits and loads the kernels."""
        claims = sum(monitor.chart.share for monitor in self._monitors if not monitor.limit) or 1.0
        rows, first = [], len(self._monitors)
        for monitor in self._monitors:
            chart = monitor.chart
            _checks.connect(chart.code, chart.check)
            limit = _limit(monitor, self._budget * claims / chart.share)
            rows.append((chart.code, first, first + len(chart.start), monitor.parameter, limit))
            first += len(chart.start)
        return np.array(rows, dtype=_LAYOUT)


@kernel
def check(layout: Table, charts: Floats, reading: Floats, widening: float) -> float:
    """Show a reading to every chart, and return the largest signal. Limits are multiplied by `widening`."""
    largest = 0.0
    for position in range(len(layout)):
        monitor = layout[position]
        statistic = _check(monitor.code, (charts[monitor.first : monitor.end], monitor.parameter, reading))
        charts[position] = statistic / (monitor.limit * widening)
        largest = max(largest, charts[position])
    return largest


@kernel
def reset(layout: Table, charts: Floats, start: Floats) -> None:
    """Start the charts afresh after a signal, leaving the signals to be read."""
    for slot in range(len(layout), len(charts)):
        charts[slot] = start[slot]
