"""When some series will pass their feed's thresholds: by their steady trend, or sooner by their model's forecast."""

from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.closing.annotate import annotate
from trigg.daemon.engine.contract.records import LATEST
from trigg.daemon.engine.contract.settings import MAX_HORIZON
from trigg.daemon.engine.forecast import outlook
from trigg.daemon.engine.state.layout import CLOSED, CLOSURE, UNJUDGED
from trigg.daemon.engine.state.lifecycle import IN_CONTROL
from trigg.daemon.engine.state.state import FeedState
from trigg.daemon.engine.thresholds.trend import TREND, find_trends
from trigg.numeric.arrays import Flags, Floats, Ints, Table

LOOKING = 2  # times `within`, which is how far the model is asked
_PACED_BY = 20  # the latest steps of an "event" series
_FORECASTS_AT_ONCE = 1 << 18


class Crossings(NamedTuple):
    """For some series, after their latest period."""

    value: Floats
    """NaN if it is missing, or may be incomplete."""
    trends: Table
    pace: Floats
    """The length of a step, in microseconds."""
    steps: Floats
    """Until `above` is passed, and in a second row `below`: 0 if it is, infinite if none is foreseen."""


def bounds_of(state: FeedState) -> tuple[float, float]:
    """The upper and the lower threshold. One that is not set is infinite."""
    set_ = state.plan.feed.thresholds
    assert set_
    return np.inf if set_.above is None else set_.above, -np.inf if set_.below is None else set_.below


def crossings(state: FeedState, rows: Ints) -> Crossings:
    """Of series that have closed a period."""
    plan, history, counts = state.plan, state.arrays["history"], state.arrays["status"]["count"][rows]
    latest, trends = history[rows, (counts - 1) % plan.history], np.zeros(len(rows), TREND)
    value = np.where(plan.rules["flow"][0] & (latest["marks"] & UNJUDGED != 0), np.nan, latest["value"])
    find_trends(history, rows, counts, np.array(plan.seasons.lengths, np.int64), trends)
    pace, (above, below) = _pace(state, rows, counts), bounds_of(state)
    sides, bounds = np.array([[1.0], [-1.0]]), np.array([[above], [below]])
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.maximum(np.floor((bounds - trends["level"]) / trends["slope"] + 1e-9) + 1, 1)
    steps[~((sides * trends["slope"] > 0) & (steps <= trends["reach"]))] = np.inf
    # A forecast is not looked for further from all the kept values than those are from each other.
    margin = trends["highest"] - trends["lowest"]
    near = (trends["highest"] + margin > above) | (trends["lowest"] - margin < below)
    asked = np.flatnonzero(near & (state.arrays["status"]["state"][rows] == IN_CONTROL))
    if plan.within and len(asked):
        leads = np.minimum(np.ceil(LOOKING * plan.within / pace[asked]), MAX_HORIZON).astype(np.int64)
        at_once = _FORECASTS_AT_ONCE // leads.max()
        for start in range(0, len(asked), at_once):
            part, most = asked[start : start + at_once], leads[start : start + at_once]
            passes = _forecast_passes(state, rows[part], pace[part], trends[part], most)
            steps[:, part] = np.minimum(steps[:, part], np.where(passes.any(axis=2), passes.argmax(axis=2) + 1, np.inf))
    steps[sides * (value - bounds) > 0] = 0
    return Crossings(value, trends, pace, steps)


def time_left(state: FeedState, rows: Ints) -> Floats:
    """Microseconds from the latest period to the first that is past a threshold. NaN before there is a period."""
    left, begun = np.full(len(rows), np.nan), state.arrays["status"]["count"][rows] > 0
    found = crossings(state, rows[begun])
    left[begun] = found.steps.min(axis=0) * found.pace
    return left


def _pace(state: FeedState, rows: Ints, counts: Ints) -> Floats:
    if not state.plan.periods.event:
        return np.full(len(rows), float(state.plan.periods.length))
    times, back, length = state.arrays["times"], np.minimum(counts - 1, _PACED_BY), state.plan.history
    span = times[rows, (counts - 1) % length] - times[rows, (counts - 1 - back) % length]
    return np.asarray(np.maximum(span / np.maximum(back, 1), 1.0))


def _forecast_passes(state: FeedState, rows: Ints, pace: Floats, trends: Table, most: Ints) -> Flags:
    """By side, series and lead, up to each series' own most leads.

    Far ahead, a model that has missed a season takes a morning's rise for a trend. So beyond the feed's horizon it is
    believed only in a known event, or if a season earlier the series was about as far out, allowing for its trend.
    """
    plan, status, leads = state.plan, state.arrays["status"], np.arange(1, most.max() + 1)
    future, last = np.zeros((len(rows), len(leads)), CLOSED), status["period"][rows, None]
    future["row"] = rows[:, None]
    future["period"] = np.minimum(last + pace[:, None] * leads, LATEST) if plan.periods.event else last + leads
    annotate(state, future.reshape(-1), future=True)
    ahead, bounds = outlook.forecasts(state, future), np.reshape(bounds_of(state), (2, 1, 1))
    sides, counts = np.reshape((1.0, -1.0), (2, 1, 1)), status["count"][rows, None]
    passes = (sides * (ahead.value - bounds) > 0) & (leads <= most[:, None]) & (future["flags"] & CLOSURE == 0)
    believed = np.tile((leads <= plan.feed.horizon) | (future["occasion"] != 0), (2, 1, 1))
    for season in plan.seasons.lengths if passes.any() else ():
        ago = -leads % season
        earlier = state.arrays["history"]["value"][rows[:, None], (counts - 1 - ago) % plan.history]
        gained = trends["slope"][:, None] * np.minimum(ago + leads, trends["reach"][:, None])
        beyond = sides * (earlier + gained - bounds)
        believed |= (ago < np.minimum(counts, plan.history)) & (beyond > (ahead.lower - ahead.upper)[:, :1] / 2)
    return np.asarray(passes & believed)
