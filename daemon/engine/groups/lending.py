"""A group lends its forecasts to its members: they stand in the members' steps and views wherever the group has one.

A member's own forecast stays where the group has none, and for known events and closures, which a group leaves alone.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from trigg.daemon.engine import outlook
from trigg.daemon.engine.groups import episodes
from trigg.daemon.engine.groups.state import GroupState
from trigg.daemon.engine.groups.views import GroupView
from trigg.daemon.engine.layout import CLOSURE, STEP
from trigg.daemon.engine.outlook import Forecasts
from trigg.daemon.engine.state import FeedState
from trigg.daemon.engine.steps import Steps, bounds, scores
from trigg.daemon.engine.views import FeedView, Latest
from trigg.numeric.arrays import Flags, Ints, Table

Lenders = Callable[[Ints], Sequence[tuple[GroupState, Ints, Ints, Ints]]]
"""For some series of a feed: each setting that forecasts any, with their positions, their groups and their members."""


def _lend(columns: Steps | Latest, positions: Ints, lent: Table) -> Ints:
    """Write a group's steps over a member's where they have a forecast, and return the positions of those."""
    used = ~np.isnan(lent["forecast"])
    positions, lent = positions[used], lent[used]
    (columns.forecast if isinstance(columns, Steps) else columns.expected)[positions] = lent["forecast"]
    columns.lower[positions], columns.upper[positions] = bounds(lent)
    columns.score[positions] = np.fmax(columns.score[positions], scores(lent))
    return np.asarray(positions)


def _kept(state: GroupState, groups: Ints, members: Ints, periods: Ints) -> Table:
    """Members' steps from their groups' history, with no forecast for a period that is not in it."""
    life = state.arrays["life"][groups]
    age = life["period"] - periods
    lent = state.arrays["history"][groups, (life["count"] - 1 - age) % state.plan.history, members]
    lent["forecast"][(age < 0) | (age >= np.minimum(life["count"], state.plan.history))] = np.nan
    return np.asarray(lent)


class GroupedFeedView(FeedView):
    """The view of a feed that has groups."""

    def __init__(self, state: FeedState, lenders: Lenders) -> None:
        super().__init__(state)
        self._lenders = lenders

    def model(self, row: int) -> str:
        found = self._lender(row)
        return GroupView(found[0]).model(found[1]) if found else super().model(row)

    def describe(self, row: int) -> str:
        if found := self._lender(row):
            return f'forecast in the group "{found[0].plan.group.name}": {episodes.describe(*found)}'
        return super().describe(row)

    def latest(self, rows: Ints) -> Latest:
        latest, periods = super().latest(rows), self._state.arrays["life"]["period"][rows]
        for state, positions, groups, members in self._lenders(rows):
            _lend(latest, positions, _kept(state, groups, members, periods[positions]))
        return latest

    def history(self, row: int) -> Steps:
        steps = super().history(row)
        periods, each = self._state.periods(row, len(steps)), np.ones(len(steps), np.int64)
        for state, _, groups, members in self._lenders(np.array([row])):
            lent = _kept(state, groups * each, members * each, periods)
            for position in _lend(steps, np.arange(len(steps)), lent).tolist():
                steps.model[position] = state.notes.models[lent["model"][position]]
        return steps

    def forecasts(self, rows: Ints, horizon: int | None = None) -> Forecasts:
        own = super().forecasts(rows, horizon)
        future = outlook.future_periods(self._state, rows, own.value.shape[1])
        ordinary = (future["occasion"] == 0) & (future["flags"] & CLOSURE == 0)
        for state, positions, groups, members in self._lenders(rows):
            view, level = GroupView(state), state.arrays["life"]["period"][groups] + 1 == future["period"][positions, 0]
            joint = {group: view.forecasts(group, future.shape[1]) for group in set(groups[level].tolist())}
            for position, group, member in zip(positions[level], groups[level].tolist(), members[level], strict=True):
                used = ordinary[position] & ~np.isnan(joint[group].value[member])
                for mine, lent in zip(own[1:], joint[group][1:], strict=True):
                    np.copyto(mine[position], lent[member], where=used)
        return own

    def _lender(self, row: int) -> tuple[GroupState, int] | None:
        for state, _, groups, members in self._lenders(np.array([row])):
            if state.arrays["members"]["active"][groups[0], members[0]]:
                return state, int(groups[0])
        return None


class StepLender:
    """Holds back members' steps until their groups have stepped the same periods."""

    def __init__(self) -> None:
        self._held: list[Steps] = []
        self._lent: defaultdict[tuple[str, str], dict[int, tuple[Any, str]]] = defaultdict(dict)

    def note(self, state: GroupState, lenders: Lenders, entries: Table, results: Table) -> None:
        """Keep what groups have made of their members' periods."""
        members = state.arrays["members"][entries["group"], entries["member"]]
        usable = state.plan.lends[entries["member"]] & ~np.isnan(results["forecast"]) & (members["series"] != 0)
        rows, keys, models = np.where(usable, members["row"], -1), state.feed.notes.keys, state.notes.models
        for used in (positions for lender, positions, _, _ in lenders(rows) if lender is state):
            times, lent = state.plan.feed.times(entries["period"][used]), results[used]
            columns = (column.tolist() for column in (rows[used], times, lent, lent["model"]))
            for row, time, step, model in zip(*columns, strict=True):
                self._lent[state.plan.group.name, keys[row]][time] = step, models[model]

    def release(self, steps: list[Steps], feeds: Callable[[str], tuple[FeedState, Lenders] | None]) -> list[Steps]:
        """Of these steps and those held before, the ones that are complete, with their groups' forecasts."""
        released: list[Steps] = []
        waiting, self._held = self._held + steps, []
        for part in waiting:
            found = feeds(part.feed)
            ready = self._complete(part, *found) if found else np.ones(len(part), dtype=bool)
            for chosen, to in ((ready, released), (~ready, self._held)):
                if chosen.any():
                    to.append(part if chosen.all() else _select(part, chosen))
        return released

    def _complete(self, steps: Steps, feed: FeedState, lenders: Lenders) -> Flags:
        ready, periods = np.ones(len(steps), dtype=bool), feed.plan.periods.index(steps.times)
        for state, positions, groups, _ in lenders(np.array([feed.rows.get(key, -1) for key in steps.keys])):
            life = state.arrays["life"][groups]
            ready[positions] = done = periods[positions] < np.where(life["waiting"], life["period"] + 1, life["joined"])
            found = {}
            for position, time in zip(positions[done].tolist(), steps.times[positions[done]].tolist(), strict=True):
                if lent := self._lent[state.plan.group.name, steps.keys[position]].pop(time, None):
                    found[position], steps.model[position] = lent
            _lend(steps, np.array(list(found), np.int64), np.array(list(found.values()), STEP))
        return ready


def _select(steps: Steps, chosen: Flags) -> Steps:
    columns: dict[str, Any] = {}
    for field in dataclasses.fields(steps):
        if isinstance(column := getattr(steps, field.name), np.ndarray):
            columns[field.name] = column[chosen]
        elif isinstance(column, list):
            columns[field.name] = [column[position] for position in np.flatnonzero(chosen).tolist()]
    return dataclasses.replace(steps, **columns)
