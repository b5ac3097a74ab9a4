"""Forecasts and their intervals for the periods ahead."""

import math
from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.closing.annotate import annotate
from trigg.daemon.engine.contract.records import LATEST
from trigg.daemon.engine.forecast import effects
from trigg.daemon.engine.state.layout import CLOSED, CLOSURE
from trigg.daemon.engine.state.state import FeedState
from trigg.models.recursion import project
from trigg.monitors.calibration.calibration import expect, interval
from trigg.numeric.arrays import Floats, Ints, Table
from trigg.numeric.jit import compiled


class Forecasts(NamedTuple):
    """A row for each series and a column for each lead. NaN where a series has no forecast yet."""

    times: Ints
    """Under "event" they are a guess, from the series' usual interval."""
    value: Floats
    lower: Floats
    upper: Floats


@compiled
def _forecast(
    flow: bool, statuses: Table, calibrations: Table, arena: Floats, learned: Table, future: Table, result: Floats
) -> None:
    for i in range(len(future)):
        row = future[i, 0].row
        status, calibration, steps = statuses[row], calibrations[row], 1
        for entry in future[i]:
            steps += entry.turns
        means, responses = np.empty(steps), np.empty(steps)
        project(arena[status.offset : status.offset + status.width], means, responses)
        taken, variance = 0, 0.0
        for lead in range(future.shape[1]):
            entry = future[i, lead]
            for _ in range(entry.turns):
                variance += responses[taken] ** 2
                taken += 1
            mean = means[taken - 1 if entry.turns else taken]
            if mean < 0 and not calibration.signed:
                mean = 0.0
            if entry.occasion:
                mean = effects.adjust(learned[row, entry.occasion - 1], calibration, mean)
            lower, upper = mean, mean
            if entry.flags & CLOSURE and flow:
                mean = lower = upper = 0.0 * mean
            elif not math.isnan(mean):
                # The error at lead l is the sum of l one-step errors, each weighted by its ψ.
                lower, upper = interval(calibration, expect(calibration, mean, entry.phase, lead == 0))
                widening = math.sqrt(max(variance, 1.0))
                lower, upper = mean - widening * (mean - lower), mean + widening * (upper - mean)
            result[0, i, lead], result[2, i, lead] = mean, upper
            result[1, i, lead] = 0.0 if lower < 0 and not calibration.signed else lower


def future_periods(state: FeedState, rows: Ints, horizon: int) -> Table:
    """The next periods of each series, as the calendar sees them."""
    arrays, future = state.arrays, np.zeros((len(rows), horizon), CLOSED)
    status, leads = arrays["status"], np.arange(1, horizon + 1)
    future["row"] = rows[:, None]
    if state.plan.periods.event:
        pace = arrays["gathering"]["usual_interval"][rows].astype(np.int64)
        future["period"] = np.minimum(status["period"][rows, None] + pace[:, None] * leads, LATEST)
    else:
        last = np.where(status["count"][rows] > 0, status["period"][rows], arrays["gathering"]["next"][rows] - 1)
        future["period"] = last[:, None] + leads
    annotate(state, future.reshape(-1), future=True)
    return future


def forecasts(state: FeedState, future: Table) -> Forecasts:
    """The forecasts for those periods."""
    arrays, result = state.arrays, np.empty((3, *future.shape))
    flow = bool(state.plan.rules["flow"][0])
    _forecast(flow, arrays["status"], arrays["calibration"], arrays["arena"], arrays["effects"], future, result)
    return Forecasts(state.plan.times(future["period"].reshape(-1)).reshape(future.shape), *result)
