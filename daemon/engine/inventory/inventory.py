"""What a planner asks of a series of demand, and the alarm that its stock will not last."""

from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.alarms import announce, wording
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.inventory.demand import PROBABILITIES, lead_time_demand
from trigg.daemon.engine.state.state import Diagnosis, FeedState
from trigg.numeric.arrays import Floats, Ints


class Inventory(NamedTuple):
    """For some series of demand. NaN where the history is too short, or no stock level is known."""

    lead_time: int
    """In periods."""
    probabilities: tuple[float, ...]
    demand: Floats
    """The mean over the lead time."""
    quantiles: Floats
    """Of that demand: a row for each series, a column for each probability."""
    reorder_point: Floats
    stock: Floats
    cover: Floats
    """The periods that the stock lasts at the forecast demand; infinite if there is none."""
    stockout_chance: Floats
    """Of running out within the lead time."""


def assess(state: FeedState, rows: Ints, stock: Floats) -> Inventory:
    """The position of some series, given their stock."""
    demand, each = lead_time_demand(state, rows)
    return Inventory(
        state.plan.lead_time,
        PROBABILITIES,
        demand.mean.round(9),
        np.column_stack([demand.quantile(probability) for probability in PROBABILITIES]),
        demand.quantile(state.plan.inventory.service_level),
        stock,
        np.where(np.isnan(demand.mean), np.nan, _cover(each, stock)),
        demand.chance_above(stock),
    )


def watch_stock(state: FeedState, rows: Ints) -> None:
    """Raise or resolve the stockout alarm of those series whose latest period has not had its stock looked at."""
    status, alarms, threshold = state.arrays["status"], state.metadata.stockouts, state.plan.inventory.alarm_at
    rows = rows[status["stock_due"][rows] & (status["waiting"][rows] == 0)]
    if not len(rows):
        return
    status["stock_due"][rows], stock = False, status["stock"][rows].astype(np.float64)
    demand, each = lead_time_demand(state, rows)
    chance, cover = demand.chance_above(stock), _cover(each, stock)
    for i in np.flatnonzero((chance >= threshold) | np.isin(rows, list(alarms))).tolist():
        row, level = int(rows[i]), float(stock[i])
        if chance[i] < threshold / 2:  # and not at once, or a level that hovers would flap
            announce.resolve(
                state,
                row,
                state.now(row),
                alarms.pop(row),
                Ending("recovered", f"Stock is back to {wording.number(level)}"),
            )
        elif chance[i] >= threshold:
            diagnosis = alarms.setdefault(row, Diagnosis("stockout", state.now(row), "", "down"))
            diagnosis.observed, diagnosis.expected = level, float(demand.mean[i])
            diagnosis.size = level - diagnosis.expected
            diagnosis.summary = wording.stockout(state.plan.periods, level, float(cover[i]), float(chance[i]))
            announce.alarm(state, row, state.now(row), diagnosis)


def _cover(each: Floats, stock: Floats) -> Floats:
    """Past the lead time, demand is taken to go on at its mean over the lead time."""
    left = np.maximum(stock, 0)[:, None] - (np.cumsum(each, axis=1) - each)
    with np.errstate(divide="ignore", invalid="ignore"):
        within = np.where(left > 0, np.minimum(left / each, 1), 0).sum(axis=1)
        beyond = left[:, -1] - each[:, -1]
        return np.asarray(within + np.where(beyond > 0, beyond / each.mean(axis=1), 0) + 0 * stock)
