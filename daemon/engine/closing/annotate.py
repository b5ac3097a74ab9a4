"""Telling each closed or future period what the calendar says of it."""

import numpy as np

from trigg.daemon.engine.contract.records import labels_of
from trigg.daemon.engine.state.layout import CLOSURE, EFFECT, EMPTY
from trigg.daemon.engine.state.state import FeedState
from trigg.numeric.arrays import Table


def annotate(state: FeedState, closed: Table, *, future: bool = False) -> None:
    """Fill in turns, phases, occasions and closures. For `future` periods the state is left as it is."""
    plan, indexes = state.plan, closed["period"]
    distinct = indexes if np.count_nonzero(indexes != indexes[:1]) else indexes[:1]  # mostly they are all the same
    closed["turns"], closed["phase"] = 1 if plan.even else plan.turns(distinct), plan.phases(distinct)
    closed["place"], closed["moves"], closed["occasion"], closed["stock"] = plan.places(distinct), 0, 0, np.nan
    if plan.calendar.empty:
        return
    for occasion, touched, covered in plan.calendar.touching(indexes):
        if occasion.labels:
            rows = np.unique(closed["row"][touched]).tolist()
            concerned = [row for row in rows if occasion.concerns(labels_of(state.metadata.keys[row]))]
            touched = touched & np.isin(closed["row"], concerned)
        if occasion.closed:  # a period that is closed only in part has an effect to learn, like any other
            closed["flags"][touched & covered] |= CLOSURE
            touched = touched & ~covered
        if touched.any():
            closed["occasion"][touched] = _number(state, occasion.name, add=not future)
    shut = closed["flags"] & CLOSURE != 0
    closed["occasion"][shut] = 0
    closed["value"][shut & (closed["flags"] & EMPTY != 0)] = np.nan


def _number(state: FeedState, name: str, add: bool) -> int:
    """The number, from 1, under which an event's effects are kept; 0 if they are not."""
    names = state.metadata.occasions
    if name not in names and add:
        names.append(name)
        effects = state.arrays["effects"]
        state.arrays["effects"] = np.concatenate([effects, np.zeros((len(effects), 1), EFFECT)], axis=1)
    return names.index(name) + 1 if name in names else 0
