"""Carrying a feed's state over to new settings."""

import numpy as np

from trigg.daemon.engine.alarms import announce, episodes
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.feed import FeedEngine
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.series import series
from trigg.daemon.engine.series.rebuild import rebuild
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.engine.state.state import blank_arrays
from trigg.daemon.engine.thresholds.watch import drop_outdated
from trigg.daemon.engine.time.periods import Periods
from trigg.numeric.arrays import Ints, Table


def check_change(old: Feed, new: Feed) -> None:
    """Raise ValueError if the history kept under the old settings would mean something else under the new."""
    moved = ("day_starts", "week_starts") if Periods.of(old).settings != Periods.of(new).settings else ()
    for key in ("period", "timezone", "aggregate", *moved):
        if getattr(old, key) != getattr(new, key):
            raise ValueError(
                f'{key} was "{getattr(old, key)}", and the kept history would be wrong under "{getattr(new, key)}". '
                "Change it back, or give the feed a new name to start it afresh; trigg import can then load history."
            )


def change(feed: FeedEngine, plan: Plan) -> None:
    """Put a feed under a new plan."""
    changed = Ending("restarted", "The feed's settings changed")
    if any(getattr(feed.state.plan, name) != getattr(plan, name) for name in ("cohorts", "cycle", "history")):
        feed.gate.release()
        feed.gate.judge.retire(changed)
    feed.gate.run(now=True)
    feed.stepper.settle()
    state, old, arrays = feed.state, feed.state.plan, feed.state.arrays
    new_model = (old.model, old.seasons) != (plan.model, plan.seasons)
    if new_model or old.feed.monitors != plan.feed.monitors or plan.history != old.history:
        for row in list(state.metadata.episodes):
            episodes.close(state, row, changed)
    if old.inventory.stock != plan.inventory.stock:
        for row in list(state.metadata.stockouts):
            announce.resolve(state, row, state.now(row), state.metadata.stockouts.pop(row), changed)
    drop_outdated(state, plan.feed, changed)
    if old.feed.monitors != plan.feed.monitors:
        arrays["charts"] = np.tile(plan.panel.start, (len(arrays["status"]), 1))
    if plan.open_periods > arrays["open"].shape[1]:
        first = arrays["gathering"]["open_from"]
        arrays["open"] = _moved(arrays["open"], plan.open_periods, first, first, arrays["open"].shape[1])
    if plan.history != old.history:
        _resize_history(arrays, old.history, plan)
    state.plan, state.metadata.feed = plan, plan.feed
    if (plan.cycle, plan.cohort_history) != (old.cycle, old.cohort_history):
        blank = blank_arrays(plan)
        for name in ("cohort_history", "cohort_pattern", *["pattern"] * (plan.cycle != old.cycle)):
            arrays[name] = np.zeros((len(arrays[name]), *blank[name].shape[1:]), blank[name].dtype)
    if plan.cycle != old.cycle:
        rebuild(state, np.flatnonzero(arrays["gathering"]["id"]), {"baseline"})
    if new_model:
        for row in np.flatnonzero(arrays["status"]["values"]).tolist():
            feed.stepper.request(row, Reason.SETTINGS)


def retire(feed: FeedEngine) -> None:
    """Resolve the alarms of a feed that is being removed."""
    feed.gate.release()
    feed.stepper.settle()
    state, why = feed.state, Ending("removed", "The feed was removed")
    feed.gate.judge.retire(why)
    for row in sorted({*state.metadata.episodes, *(row for row, _ in state.metadata.diagnoses())}):
        series.end_all(state, row, state.now(row), why)
    announce.resolve(state, None, state.metadata.latest or 0, state.metadata.silence, why)


def _resize_history(arrays: dict[str, Table], old_length: int, plan: Plan) -> None:
    """Keep as many periods as both lengths allow, and number them from 0."""
    status = arrays["status"]
    most = min(old_length, plan.history)
    dropped = np.maximum(status["count"] - most, 0)
    for name in ("history", "times") if plan.periods.event else ("history",):
        arrays[name] = _moved(arrays[name], plan.history, dropped, np.zeros_like(dropped), most)
    status["count"] -= dropped
    status["settled_at"] = status["refit_from"] = 0
    status["fit_at"] = [plan.next_fit(count) for count in status["count"].tolist()]


def _moved(rings: Table, length: int, source: Ints, target: Ints, count: int) -> Table:
    """Rings of a new length, with `count` entries of each copied from one place in the old to another in the new."""
    moved, rows = np.zeros((len(rings), length), rings.dtype), np.arange(len(rings))
    for offset in range(count):
        moved[rows, (target + offset) % length] = rings[rows, (source + offset) % rings.shape[1]]
    return moved
