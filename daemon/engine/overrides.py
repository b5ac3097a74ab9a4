"""A group's forecasts override its members' own, in their steps and views wherever the group has one.

A member's own forecast stays where the group has none, and for known events and closures, which a group leaves alone.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from trigg.daemon.engine.forecast import outlook
from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.daemon.engine.forecast.steps import Steps, bounds, scores
from trigg.daemon.engine.groups import episodes
from trigg.daemon.engine.groups.state import GroupState
from trigg.daemon.engine.groups.views import GroupView
from trigg.daemon.engine.state.layout import CLOSURE, STEP
from trigg.daemon.engine.state.state import FeedState
from trigg.daemon.engine.views import FeedView, Latest
from trigg.numeric.arrays import Flags, Ints, Table

Forecasters = Callable[[Ints], Sequence[tuple[GroupState, Ints, Ints, Ints]]]
"""For some series of a feed: each setting that forecasts any, with their positions, their groups and their members."""


def _override(columns: Steps | Latest, positions: Ints, joint_steps: Table) -> Ints:
    """Write a group's steps over a member's where they have a forecast, and return the positions of those."""
    used = ~np.isnan(joint_steps["forecast"])
    positions, joint_steps = positions[used], joint_steps[used]
    (columns.forecast if isinstance(columns, Steps) else columns.expected)[positions] = joint_steps["forecast"]
    columns.lower[positions], columns.upper[positions] = bounds(joint_steps)
    columns.score[positions] = np.fmax(columns.score[positions], scores(joint_steps))
    return np.asarray(positions)


def _kept(state: GroupState, groups: Ints, members: Ints, periods: Ints) -> Table:
    """Members' steps from their groups' history, with no forecast for a period that is not in it."""
    status = state.arrays["status"][groups]
    age = status["period"] - periods
    joint_steps = state.arrays["history"][groups, (status["count"] - 1 - age) % state.plan.history, members]
    joint_steps["forecast"][(age < 0) | (age >= np.minimum(status["count"], state.plan.history))] = np.nan
    return np.asarray(joint_steps)


class GroupedFeedView(FeedView):
    """The view of a feed that has groups."""

    def __init__(self, state: FeedState, forecasters: Forecasters) -> None:
        super().__init__(state)
        self._forecasters = forecasters

    def model(self, row: int) -> str:
        found = self._overrider(row)
        return GroupView(found[0]).model(found[1]) if found else super().model(row)

    def describe(self, row: int) -> str:
        if found := self._overrider(row):
            return f'forecast in the group "{found[0].plan.group.name}": {episodes.describe(*found)}'
        return super().describe(row)

    def latest(self, rows: Ints) -> Latest:
        latest, periods = super().latest(rows), self._state.arrays["status"]["period"][rows]
        for state, positions, groups, members in self._forecasters(rows):
            _override(latest, positions, _kept(state, groups, members, periods[positions]))
        return latest

    def history(self, row: int) -> Steps:
        steps = super().history(row)
        periods, each = self._state.periods(row, len(steps)), np.ones(len(steps), np.int64)
        for state, _, groups, members in self._forecasters(np.array([row])):
            joint_steps = _kept(state, groups * each, members * each, periods)
            for position in _override(steps, np.arange(len(steps)), joint_steps).tolist():
                steps.model[position] = state.metadata.models[joint_steps["model"][position]]
        return steps

    def forecasts(self, rows: Ints, horizon: int | None = None) -> Forecasts:
        own = super().forecasts(rows, horizon)
        future = outlook.future_periods(self._state, rows, own.value.shape[1])
        ordinary = (future["occasion"] == 0) & (future["flags"] & CLOSURE == 0)
        for state, positions, groups, members in self._forecasters(rows):
            view, level = (
                GroupView(state),
                state.arrays["status"]["period"][groups] + 1 == future["period"][positions, 0],
            )
            joint = {group: view.forecasts(group, future.shape[1]) for group in set(groups[level].tolist())}
            for position, group, member in zip(positions[level], groups[level].tolist(), members[level], strict=True):
                used = ordinary[position] & ~np.isnan(joint[group].value[member])
                for mine, joint_steps in zip(own[1:], joint[group][1:], strict=True):
                    np.copyto(mine[position], joint_steps[member], where=used)
        return own

    def _overrider(self, row: int) -> tuple[GroupState, int] | None:
        for state, _, groups, members in self._forecasters(np.array([row])):
            if state.arrays["members"]["active"][groups[0], members[0]]:
                return state, int(groups[0])
        return None


class StepOverrides:
    """Holds back members' steps until their groups have stepped the same periods."""

    def __init__(self) -> None:
        self._held: list[Steps] = []
        self._joint_steps: defaultdict[tuple[str, str], dict[int, tuple[Any, str]]] = defaultdict(dict)

    def note(self, state: GroupState, forecasters: Forecasters, entries: Table, results: Table) -> None:
        """Keep what groups have made of their members' periods."""
        members = state.arrays["members"][entries["group"], entries["member"]]
        usable = state.plan.overrides[entries["member"]] & ~np.isnan(results["forecast"]) & (members["series"] != 0)
        rows, keys, models = np.where(usable, members["row"], -1), state.feed.metadata.keys, state.metadata.models
        for used in (positions for forecaster, positions, _, _ in forecasters(rows) if forecaster is state):
            times, joint_steps = state.plan.feed.times(entries["period"][used]), results[used]
            columns = (column.tolist() for column in (rows[used], times, joint_steps, joint_steps["model"]))
            for row, time, step, model in zip(*columns, strict=True):
                self._joint_steps[state.plan.group.name, keys[row]][time] = step, models[model]

    def release(self, steps: list[Steps], feeds: Callable[[str], tuple[FeedState, Forecasters] | None]) -> list[Steps]:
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

    def _complete(self, steps: Steps, feed: FeedState, forecasters: Forecasters) -> Flags:
        ready, periods = np.ones(len(steps), dtype=bool), feed.plan.periods.index(steps.times)
        for state, positions, groups, _ in forecasters(np.array([feed.rows.get(key, -1) for key in steps.keys])):
            status = state.arrays["status"][groups]
            ready[positions] = done = periods[positions] < np.where(
                status["waiting"], status["period"] + 1, status["joined"]
            )
            found = {}
            for position, time in zip(positions[done].tolist(), steps.times[positions[done]].tolist(), strict=True):
                if joint_steps := self._joint_steps[state.plan.group.name, steps.keys[position]].pop(time, None):
                    found[position], steps.model[position] = joint_steps
            _override(steps, np.array(list(found), np.int64), np.array(list(found.values()), STEP))
        return ready


def _select(steps: Steps, chosen: Flags) -> Steps:
    columns: dict[str, Any] = {}
    for field in dataclasses.fields(steps):
        if isinstance(column := getattr(steps, field.name), np.ndarray):
            columns[field.name] = column[chosen]
        elif isinstance(column, list):
            columns[field.name] = [column[position] for position in np.flatnonzero(chosen).tolist()]
    return dataclasses.replace(steps, **columns)
