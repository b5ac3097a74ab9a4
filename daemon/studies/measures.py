"""The measures of a backtest, summed up as its forecasts are made."""

import math
from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.numeric.arrays import Flags, Floats, Ints

COUNT, SQUARED, ABSOLUTE, NONZERO, PERCENT, SIGNED_PERCENT, UNCHANGED, BOUNDED, COVERED, SUMS = range(10)


class Measures(NamedTuple):
    """NaN where a measure has nothing to go on, as MAPE when every value is zero."""

    forecasts: int
    mse: float
    mape: float
    mpe: float
    mase: float
    theil_u: float
    coverage: float


def naive_error(history: Floats, season: int) -> float:
    """MASE's scale: the mean error of repeating the last season or, if that has none, the last value."""
    for lag in (season, 1):
        errors = np.abs(history[lag:] - history[:-lag])
        if np.nansum(errors) > 0:
            return float(np.nanmean(errors))
    return math.nan


class Tally:
    """The sums of one model, for each series and lead."""

    def __init__(self, scales: Floats, horizon: int) -> None:
        self._scales = scales
        self._sums = np.zeros((SUMS, len(scales), horizon))

    def add(self, series: Ints, made: Forecasts, actual: Floats, latest: Floats, scored: Flags) -> None:
        """Count the forecasts from one origin, where `scored`. `latest` is each series' last value by then."""
        errors, nonzero = actual - made.value, scored & (actual != 0)
        shares = 100 * errors / np.where(nonzero, np.abs(actual), np.inf)
        terms = {
            COUNT: scored,
            SQUARED: errors**2,
            ABSOLUTE: np.abs(errors),
            NONZERO: nonzero,
            PERCENT: np.abs(shares),
            SIGNED_PERCENT: shares,
            UNCHANGED: (actual - latest[:, None]) ** 2,
            BOUNDED: np.isfinite(made.lower + made.upper),
            COVERED: (made.lower <= actual) & (actual <= made.upper),
        }
        for which, term in terms.items():
            self._sums[which, series] += np.where(scored, term, 0.0)

    def measures(self, lead: int | None = None) -> Measures:
        """Over all series, at one lead or at all."""
        by_series = self._sums.sum(axis=2) if lead is None else self._sums[:, :, lead - 1]
        total, scaled = by_series.sum(axis=1), np.isfinite(self._scales)
        # A geometric mean, so that neither a large series nor a nearly flat one decides it.
        rated = by_series[UNCHANGED] > 0
        ratios = np.maximum(by_series[SQUARED, rated] / by_series[UNCHANGED, rated], 1e-12)
        return Measures(
            int(total[COUNT]),
            _ratio(total[SQUARED], total[COUNT]),
            _ratio(total[PERCENT], total[NONZERO]),
            _ratio(total[SIGNED_PERCENT], total[NONZERO]),
            _ratio((by_series[ABSOLUTE] / self._scales)[scaled].sum(), by_series[COUNT, scaled].sum()),
            math.exp(_ratio(np.log(ratios).sum(), 2 * len(ratios))),
            100 * _ratio(total[COVERED], total[BOUNDED]),
        )


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below else math.nan
