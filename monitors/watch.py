"""Monitors for one stream of errors, without an engine."""

import math
from collections.abc import Sequence

import numpy as np

from trigg.monitors import reading
from trigg.monitors.calibration import calibration
from trigg.monitors.panel import TURN, Panel, check
from trigg.numeric.naming import Named


class Watch:
    """Control charts on forecast errors, which together signal falsely about once in `false_alarm_every` errors.

    `monitors` are named as in the configuration file. Errors are taken to be independent and standard normal, unless
    `calibrate` is set: then their distribution is learned as they come.
    """

    def __init__(
        self, monitors: Sequence[Named] | None = None, *, false_alarm_every: float = 1000, calibrate: bool = False
    ) -> None:
        if not 10 <= false_alarm_every <= 1e9:
            raise ValueError(f"false_alarm_every must be from 10 to 1e9, not {false_alarm_every}")
        self._panel = Panel(monitors, false_alarm_every)
        self._charts = self._panel.start.copy()
        self._turn = np.zeros(1, TURN)
        self._turn["adapt"] = self._turn["learn"] = calibrate
        self._memory = calibration.memory_for(false_alarm_every)
        self._calibration = np.zeros(1, calibration.CALIBRATION) if calibrate else None

    @property
    def limits(self) -> dict[str, float]:
        """Each monitor's limit, in the units of its statistic."""
        return dict(zip(self._panel.names, self._panel.layout["limit"].tolist(), strict=True))

    def update(self, error: float) -> dict[str, float]:
        """Take an error and return each statistic over its limit. 1 or more signals, and starts the charts afresh.

        NaN is a missing error, and changes nothing.
        """
        if not math.isnan(error):
            row = self._read(min(max(float(error), -1e100), 1e100))
            check(self._panel.layout, self._charts[None], self._turn, row[None])
            if self._turn["score"][0] >= 1:
                self._panel.reset(self._charts)
        return dict(zip(self._panel.names, self._charts[self._panel.signals].tolist(), strict=True))

    def _read(self, error: float) -> np.ndarray:
        row = np.empty(reading.WIDTH)
        if self._calibration is None:
            reading.read(row, error, error, error, False)
        else:
            record = self._calibration[0]
            outlook = calibration.expect(record, 0.0, 0, True)
            calibration.judge(record, outlook, error, row)
            calibration.learn(record, outlook, error, self._memory)
        return row
