"""Reading the groups of one setting. As with a feed, a row may go to another group once the engine is used again."""

from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.contract.records import labels_of
from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.daemon.engine.forecast.steps import bounds
from trigg.daemon.engine.groups import episodes
from trigg.daemon.engine.groups.state import GroupState
from trigg.daemon.engine.policy.oversight import Oversight
from trigg.daemon.engine.state.layout import NEVER
from trigg.daemon.engine.state.lifecycle import STATES
from trigg.daemon.engine.state.state import Diagnosis
from trigg.models.joint import recursion
from trigg.monitors.calibration.calibration import expect, interval
from trigg.monitors.t2.settings import NAMES
from trigg.monitors.t2.state import RISING, SIGNALS
from trigg.numeric.arrays import Floats, Ints, Table
from trigg.numeric.jit import kernel


class Membership(NamedTuple):
    """A place in a group."""

    name: str
    feed: str
    labels: dict[str, str]
    series: str | None
    """The id of the series that fills it, if one has been heard of."""
    active: bool
    """False while it has been missing or constant, and so is left out of the model and the chart."""


class GroupHistory(NamedTuple):
    """A group's kept periods, oldest first. From `shares` on there is a column for each member. NaN is no figure."""

    times: Ints
    t2: Floats
    limit: Floats
    score: Floats
    """The largest of all the monitors' statistics over its limit."""
    state: list[str]
    shares: Floats
    """By how much T² would fall without the member. Shares need not sum to T²."""
    value: Floats
    forecast: Floats
    lower: Floats
    upper: Floats


class GroupView:
    """One [[group]] setting, which makes a group for each value of its `by` labels. A group is known by its row."""

    def __init__(self, state: GroupState) -> None:
        self._state, self.settings, self.periods = state, state.plan.group, state.plan.feed.periods
        self.name, self.feed = self.settings.name, self.settings.feed
        self.member_names = [member.name for member in state.plan.members]
        self._charted = np.flatnonzero(~np.isinf(state.plan.limits.fixed[:, -1]))
        self.monitors = tuple(NAMES[each] for each in self._charted)

    def __len__(self) -> int:
        return len(self._state.rows)

    def rows(self) -> Ints:
        """The rows in use, in rising order."""
        return np.flatnonzero(self._state.arrays["status"]["id"])

    def find(self, group_id: str) -> int | None:
        return self._state.by_id.get(group_id)

    def id(self, row: int) -> str:
        return self._state.id(row)

    def labels(self, row: int) -> dict[str, str]:
        """The `by` labels."""
        return labels_of(self._state.metadata.keys[row])

    def state(self, row: int) -> str:
        return str(STATES[self._state.arrays["status"]["state"][row]])

    def state_counts(self) -> dict[str, int]:
        states = self._state.arrays["status"]["state"][self.rows()]
        return dict(zip(STATES, np.bincount(states, minlength=len(STATES)).tolist(), strict=True))

    def model(self, row: int) -> str:
        return str(self._state.metadata.models[self._state.arrays["status"]["model"][row]])

    def describe(self, row: int) -> str:
        """The model in plain words."""
        return episodes.describe(self._state, row)

    def muted_until(self, row: int) -> int | None:
        until = int(self._state.arrays["status"]["muted_until"][row])
        return until if until > -NEVER and until > self._state.now(row) else None

    def members(self, row: int) -> list[Membership]:
        state, found = self._state, []
        for i, (place, member) in enumerate(zip(state.plan.members, state.arrays["members"][row], strict=True)):
            series = f"{int(member['series']):016x}" if member["series"] else None
            labels = episodes.member_labels(state, row, i)
            found.append(Membership(place.name, place.feed, labels, series, bool(member["active"])))
        return found

    def diagnoses(self, row: int) -> list[Diagnosis]:
        """What is now wrong with a group. One whose `alarm` is None is muted, or being handled by a refit."""
        return [self._state.metadata.episodes[row].diagnosis] if row in self._state.metadata.episodes else []

    def responsible(self, row: int) -> dict[str, str] | None:
        """The labels of the member most responsible for the present diagnosis."""
        return self._state.metadata.episodes[row].member if row in self._state.metadata.episodes else None

    @property
    def oversight(self) -> Oversight:
        """What operators have said of them."""
        return Oversight(self._state, self._state.metadata.annotations)

    def open_alarms(self) -> list[tuple[int, Diagnosis]]:
        """Each alarm that is not resolved, with its group's row."""
        return [(row, each.diagnosis) for row, each in self._state.metadata.episodes.items() if each.diagnosis.alarm]

    def signals(self, rows: Ints) -> Floats:
        """Each monitor's statistic over its limit, in the order of `monitors`."""
        return np.asarray(self._state.arrays["charts"][rows, SIGNALS:RISING][:, self._charted])

    def history(self, row: int) -> GroupHistory:
        state = self._state
        positions, periods = state.kept(row)
        charted, steps, shares = (state.arrays[name][row, positions] for name in ("charted", "history", "shares"))
        return GroupHistory(
            state.plan.feed.times(periods),
            charted["t2"].astype(float),
            np.where(np.isinf(charted["limit"]), np.nan, charted["limit"].astype(float)),
            charted["score"].astype(float),
            [STATES[number] for number in charted["state"].tolist()],
            shares.astype(float),
            steps["value"],
            steps["forecast"],
            *bounds(steps),
        )

    def forecasts(self, row: int, horizon: int | None = None) -> Forecasts:
        """A row for each member and a column for each lead. NaN for a member that the group does not forecast."""
        state, plan = self._state, self._state.plan.feed
        status, moments = state.arrays["status"][row], state.arrays["moments"][row]
        periods = int(status["period"]) + np.arange(1, (horizon or plan.feed.horizon) + 1)
        result = np.full((3, moments.shape[1], len(periods)), np.nan)
        if status["width"]:
            model, turns = state.arena.row(row), plan.turns(periods)
            leads = np.cumsum(turns) - (turns > 0)
            means = recursion.project(model, int(leads[-1]) + 1)[leads]
            variances = recursion.variances(model, int(leads[-1]) + 1, moments[:-1])[leads]
            _bound(state.arrays["calibration"][row], means, variances, moments[-1], plan.phases(periods), result)
        return Forecasts(np.broadcast_to(plan.times(periods), result[0].shape), *result)


@kernel
def _bound(
    calibrations: Table, means: Floats, variances: Floats, judged: Floats, phases: Table, result: Floats
) -> None:
    """Widen each member's one-step interval as the variance grows with the lead."""
    for i in range(len(calibrations)):
        calibration = calibrations[i]
        for lead in range(len(means) if calibration.count else 0):
            mean = means[lead, i] if calibration.signed else max(means[lead, i], 0.0)
            lower, upper = interval(calibration, expect(calibration, mean, phases[lead], lead == 0))
            widening = max(variances[lead, i] / judged[i], 1.0) ** 0.5 if judged[i] > 0 else 1.0
            lower = mean - widening * (mean - lower)
            result[0, i, lead], result[2, i, lead] = mean, mean + widening * (upper - mean)
            result[1, i, lead] = lower if calibration.signed else max(lower, 0.0)
