"""Carrying a feed's state over to new settings."""

import numpy as np

from trigg.daemon.engine import announce, episodes, series
from trigg.daemon.engine.feed import FeedEngine
from trigg.daemon.engine.fits import Reason
from trigg.daemon.engine.plan import Plan
from trigg.daemon.engine.settings import Feed
from trigg.numeric.arrays import Ints, Table


def check_change(old: Feed, new: Feed) -> None:
    """Raise ValueError if the history kept under the old settings would mean something else under the new."""
    for key in ("period", "timezone", "aggregate"):
        if getattr(old, key) != getattr(new, key):
            raise ValueError(
                f'{key} was "{getattr(old, key)}", and the kept history would be wrong under "{getattr(new, key)}". '
                "Change it back, or give the feed a new name to start it afresh; trigg import can then load history."
            )


def change(feed: FeedEngine, plan: Plan) -> None:
    """Put a feed under a new plan."""
    feed.stepper.settle()
    state, old, arrays = feed.state, feed.state.plan, feed.state.arrays
    new_model = (old.model, old.seasons) != (plan.model, plan.seasons)
    if new_model or old.feed.monitors != plan.feed.monitors or plan.history != old.history:
        for row in list(state.notes.episodes):
            episodes.close(state, row, "The feed's settings changed")
    if old.inventory.stock != plan.inventory.stock:
        for row in list(state.notes.stockouts):
            announce.resolve(state, row, state.now(row), state.notes.stockouts.pop(row), "The feed's settings changed")
    if old.feed.monitors != plan.feed.monitors:
        arrays["charts"] = np.tile(plan.panel.start, (len(arrays["life"]), 1))
    if plan.open_periods > arrays["open"].shape[1]:
        first = arrays["gathering"]["open_from"]
        arrays["open"] = _moved(arrays["open"], plan.open_periods, first, first, arrays["open"].shape[1])
    if plan.history != old.history:
        _resize_history(arrays, old.history, plan)
    state.plan, state.notes.feed = plan, plan.feed
    if new_model:
        for row in np.flatnonzero(arrays["life"]["values"]).tolist():
            feed.stepper.request(row, Reason.SETTINGS)


def retire(feed: FeedEngine) -> None:
    """Resolve the alarms of a feed that is being removed."""
    feed.stepper.settle()
    state, why = feed.state, "The feed was removed"
    for row in sorted({*state.notes.episodes, *state.notes.stale, *state.notes.stockouts}):
        series.end_all(state, row, state.now(row), why)
    announce.resolve(state, None, state.notes.latest or 0, state.notes.silence, why)


def _resize_history(arrays: dict[str, Table], old_length: int, plan: Plan) -> None:
    """Keep as many periods as both lengths allow, and number them from 0."""
    life = arrays["life"]
    most = min(old_length, plan.history)
    dropped = np.maximum(life["count"] - most, 0)
    for name in ("history", "times") if plan.periods.event else ("history",):
        arrays[name] = _moved(arrays[name], plan.history, dropped, np.zeros_like(dropped), most)
    life["count"] -= dropped
    life["settled_at"] = life["refit_from"] = 0
    life["fit_at"] = [plan.next_fit(count) for count in life["count"].tolist()]


def _moved(rings: Table, length: int, source: Ints, target: Ints, count: int) -> Table:
    """Rings of a new length, with `count` entries of each copied from one place in the old to another in the new."""
    moved, rows = np.zeros((len(rings), length), rings.dtype), np.arange(len(rings))
    for offset in range(count):
        moved[rows, (target + offset) % length] = rings[rows, (source + offset) % rings.shape[1]]
    return moved
