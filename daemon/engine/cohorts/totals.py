"""A cohort's total: the sum of its members' values and forecasts, with an interval for errors that move together.

If the members' errors have spreads s and one correlation r, the total's error has the variance

    Σs² + r ((Σs)² - Σs²)

The spreads come from the members' own intervals, and r from the total's errors in earlier periods. All that is needed
of the members is a few sums for each period, so each partition adds up its own.

One member's interval can be absurdly wide, as when an item sells again after months of zeros, and would swamp all the
rest. So a spread counts for no more than the member's forecast or its largest error so far, whichever is greater.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.daemon.engine.state.state import FeedState
from trigg.numeric.arrays import Floats, Ints, Table
from trigg.numeric.jit import compiled

# The columns of a tally, which has a row for each period. VALUES and FORECASTS count members.
VALUES, OBSERVED, FORECASTS, EXPECTED, SPREAD, VARIANCE, NEGATIVE = range(7)
_COLUMNS = NEGATIVE + 1

_Z = 1.959964
_FEWEST_ERRORS = 8  # until then the members are taken to move as one, which gives the widest interval
_MEMORY = 60  # periods: more would give a steadier width, and follow a change more slowly
_CLIP = 3.5  # standard deviations, so that a fault does not widen the interval much
_NARROWEST = 0.01  # of the variance that independent members would give
_CHUNK = 10_000  # members forecast at a time


class Span(NamedTuple):
    """The periods of a total: so many up to the one numbered `last`, and so many after it."""

    last: int
    past: int
    ahead: int


class Total(NamedTuple):
    """By period, oldest first. NaN where no member has a value, or a forecast."""

    times: Ints
    members: Ints
    """How many had a value."""
    value: Floats
    forecast: Floats
    lower: Floats
    upper: Floats


@compiled
def _add_kept(statuses: Table, histories: Table, rows: Ints, first: int, last: int, sums: Floats) -> Floats:
    """Returns each member's largest error, which is infinite if it has too few to tell."""
    length, bounds = histories.shape[1], np.empty(len(rows))
    for i, row in enumerate(rows):
        status, largest, errors = statuses[row], 0.0, 0
        start = max(first, status.period - min(status.count, length) + 1)
        position = (status.count - 1 - (status.period - start)) % length
        for period in range(start, min(status.period + 1, first + len(sums))):
            step, at = histories[row, position], period - first
            position = position + 1 if position + 1 < length else 0
            if period <= last:
                if math.isnan(step.value):
                    continue
                sums[at, VALUES] += 1
                sums[at, OBSERVED] += step.value
            if not math.isnan(step.forecast):
                sums[at, FORECASTS] += 1
                sums[at, EXPECTED] += step.forecast
                spread = (np.float64(step.below) + step.above) / (2 * _Z)
                negative = step.below > np.float32(step.forecast)
                if errors >= _FEWEST_ERRORS or (step.forecast > 0 and not negative):
                    spread = min(spread, max(largest, abs(step.forecast)))
                if not math.isnan(step.value):
                    largest, errors = max(largest, abs(step.value - step.forecast)), errors + 1
                if spread < math.inf:
                    sums[at, SPREAD] += spread
                    sums[at, VARIANCE] += spread * spread
                    sums[at, NEGATIVE] += negative
            elif period <= last:  # a newcomer is no surprise
                sums[at, EXPECTED] += step.value
        bounds[i] = largest if errors >= _FEWEST_ERRORS else math.inf
    return bounds


def blank(span: Span) -> Floats:
    """The tally of no members."""
    return np.zeros((span.past + span.ahead, _COLUMNS))


def tally(state: FeedState, rows: Ints, span: Span, forecasts: Callable[[Ints, int], Forecasts]) -> Floats:
    """The sums of these members. Those of several partitions may be added up."""
    sums, first = blank(span), span.last - span.past + 1
    status = state.arrays["status"]
    largest = _add_kept(status, state.arrays["history"], rows, first, span.last, sums)
    lags, ahead = span.last - status["period"][rows], sums[span.past :]
    for lag in np.unique(lags[(status["count"][rows] > 0) & (-span.ahead < lags) & (lags <= span.ahead)]).tolist():
        level, growth = np.flatnonzero(lags == lag), np.sqrt(np.arange(max(lag, 0), span.ahead + lag) + 1)
        for start in range(0, len(level), _CHUNK):
            chunk = level[start : start + _CHUNK]
            leads = forecasts(rows[chunk], span.ahead + lag)
            value, lower, upper = (each[:, max(lag, 0) :] for each in (leads.value, leads.lower, leads.upper))
            spread = np.minimum((upper - lower) / (2 * _Z), np.maximum(largest[chunk, None], np.abs(value)) * growth)
            spread, into = np.nan_to_num(spread, posinf=0.0), ahead[max(-lag, 0) :]
            columns = FORECASTS, EXPECTED, SPREAD, VARIANCE, NEGATIVE
            for column, terms in zip(columns, (~np.isnan(value), value, spread, spread**2, lower < 0), strict=True):
                into[:, column] += np.nansum(terms, axis=0)
    return sums


class _Dependence:
    """What the total's errors so far say of how its members move together."""

    def __init__(self) -> None:
        self._count, self._previous = 0, 0.0
        self._correlation = self._ratio = self._lagged = self._square = 0.0

    def deviation(self, spread: float, variance: float) -> float:
        """The standard deviation of a total with these sums."""
        if self._count < _FEWEST_ERRORS:
            return spread
        if self._ratio < 1:  # they offset each other, as servers behind one balancer do
            return math.sqrt(max(self._ratio, _NARROWEST) * variance)
        return math.sqrt(variance + max(self._correlation, 0.0) * max(spread * spread - variance, 0.0))

    def reach(self, spread: float, variance: float, inflation: float = 1.0) -> float:
        """Half the interval's width, by Student's t. It is never more than the members' put end to end."""
        freedom = min(max(self._count, _FEWEST_ERRORS), 2 * _MEMORY)
        quantile = _Z + 2.37 / freedom + 3.2 / freedom**2
        return min(quantile * self.deviation(spread, variance) * math.sqrt(inflation), _Z * spread)

    def learn(self, error: float, spread: float, variance: float) -> None:
        deviation, shared = self.deviation(spread, variance), spread * spread - variance
        if not (deviation > 0 and shared > 0 and math.isfinite(error + shared)):
            return
        score = min(max(error / deviation, -_CLIP), _CLIP)
        square, self._count = (score * deviation) * (score * deviation), self._count + 1
        gain = 1 / min(self._count, _MEMORY)
        self._correlation += gain * ((square - variance) / shared - self._correlation)
        self._ratio += gain * (square / variance - self._ratio)
        self._lagged += gain * (score * self._previous - self._lagged)
        self._square += gain * (score * score - self._square)
        self._previous = score

    def inflation(self, lead: int, growth: float) -> float:
        """By how much runs in the total's errors add to its variance at a lead, where the members' has grown so much.

        A shared drift is too faint for a member's model to follow, so the total's errors persist though a member's
        seem not to. The error at a lead is e + ψ (the errors before it), and here those are taken to be AR(1).
        """
        if lead == 1 or growth <= 1 or self._lagged <= 0:
            return 1.0
        psi, lags = math.sqrt((growth - 1) / (lead - 1)), np.arange(1, lead)
        correlations = min(self._lagged / self._square, 1.0) ** lags
        return 1 + 2 * float(correlations @ (psi + psi**2 * (lead - 1 - lags))) / growth


def total(sums: Floats, times: Ints, past: int, *, summed: bool) -> tuple[Total, Forecasts]:
    """The past and the forecast of a tally over these times: of the sum if `summed`, and else of the mean member.

    The interval of each period rests on earlier periods alone.
    """
    dependence, reach = _Dependence(), np.full(len(sums), np.nan)
    for at, each in enumerate(sums.tolist()):
        if each[FORECASTS] and at < past:
            reach[at] = dependence.reach(each[SPREAD], each[VARIANCE])
            dependence.learn(each[OBSERVED] - each[EXPECTED], each[SPREAD], each[VARIANCE])
        elif each[FORECASTS]:
            growth = each[VARIANCE] / (float(sums[past, VARIANCE]) or math.inf)
            reach[at] = dependence.reach(each[SPREAD], each[VARIANCE], dependence.inflation(at - past + 1, growth))
    members = np.concatenate([sums[:past, VALUES], sums[past:, FORECASTS]])
    share = np.where(members > 0, 1.0 if summed else 1 / np.maximum(members, 1), np.nan)
    forecast = np.where(sums[:, FORECASTS] > 0, sums[:, EXPECTED], np.nan) * share
    lower, upper = forecast - reach * share, forecast + reach * share
    lower = np.where(sums[:, NEGATIVE] > 0, lower, np.maximum(lower, np.minimum(forecast, 0)))
    heard = np.flatnonzero(members[:past])
    kept, known = slice(heard[0] if len(heard) else past, past), past + np.flatnonzero(members[past:])
    columns = sums[:, OBSERVED] * share, forecast, lower, upper
    return (
        Total(times[kept], members[kept].astype(np.int64), *(column[kept] for column in columns)),
        Forecasts(times[known], forecast[known], lower[known], upper[known]),
    )
