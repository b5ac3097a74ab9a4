"""All the groups of an engine: the one object that the engine talks to."""

import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import msgspec
import numpy as np

from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.contract.records import Close, Command, Record
from trigg.daemon.engine.contract.settings import Group
from trigg.daemon.engine.feed import FeedEngine
from trigg.daemon.engine.forecast.steps import Steps
from trigg.daemon.engine.groups import reconfigure
from trigg.daemon.engine.groups.fits import GroupJob
from trigg.daemon.engine.groups.plan import GroupPlan
from trigg.daemon.engine.groups.roster import Roster
from trigg.daemon.engine.groups.state import GroupState, Metadata
from trigg.daemon.engine.groups.stepper import GroupStepper
from trigg.daemon.engine.groups.views import GroupView
from trigg.daemon.engine.overrides import Forecasters, GroupedFeedView, StepOverrides
from trigg.daemon.engine.policy import commands
from trigg.daemon.engine.policy.failures import Failures
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.engine.state.state import FeedState
from trigg.daemon.engine.views import FeedView
from trigg.numeric.arrays import Ints, Table


def plans_for(groups: Iterable[Group], feeds: Mapping[str, Plan]) -> dict[str, GroupPlan]:
    """Raises ValueError, naming the group and the cause, for settings that cannot work."""
    plans: dict[str, GroupPlan] = {}
    for group in groups:
        try:
            if group.name in plans:
                raise ValueError("another group has this name")
            plans[group.name] = GroupPlan(group, feeds)
        except ValueError as error:
            raise ValueError(f'group "{group.name}": {error}') from None
    return plans


@dataclass(frozen=True)
class _Setting:
    state: GroupState
    roster: Roster
    stepper: GroupStepper


class Groups:
    """The engine tells it of each record once the feeds have had it."""

    def __init__(self, defer_fits: bool, keep_steps: bool, failures: Failures) -> None:
        self._failures = failures
        self._defer_fits, self._overrider = defer_fits, StepOverrides() if keep_steps else None
        self._feeds: Mapping[str, FeedEngine] = {}
        self._settings: dict[str, _Setting] = {}

    @property
    def settings(self) -> tuple[Group, ...]:
        return tuple(each.state.plan.group for each in self._settings.values())

    @property
    def views(self) -> dict[str, GroupView]:
        return {name: GroupView(each.state) for name, each in self._settings.items()}

    @property
    def states(self) -> list[GroupState]:
        return [each.state for each in self._settings.values()]

    @property
    def steppers(self) -> list[GroupStepper]:
        return [each.stepper for each in self._settings.values()]

    def feed_view(self, state: FeedState) -> FeedView:
        """The view of a feed, in which members have their groups' forecasts."""
        found = self._overriding(state.plan.feed.name)
        return GroupedFeedView(*found) if found else FeedView(state)

    def take(self, feed: str, closed: Table) -> None:
        """Note a feed's closed periods, before its series do."""
        for each in self._settings.values():
            if each.roster.draws_on(feed):
                each.roster.follow()
                each.roster.take(feed, closed)

    def after(self, record: Record, clocked: Collection[str]) -> None:
        """Step the periods that a record has completed, and obey it if it is a command for a group.

        `clocked` are the feeds whose clocks it let close periods.
        """
        for each in self._settings.values():
            each.roster.follow()
            for row in each.roster.deserted():
                each.stepper.remove(row, Ending("removed", "Its members are gone"))
            ended = isinstance(record, Close) and record.feed == each.state.plan.group.feed
            each.roster.join(clock=each.state.plan.group.feed in clocked, ended=ended)
            each.stepper.advance()
            if isinstance(record, Command) and (found := each.state.by_id.get(record.series)) is not None:
                commands.obey(each.stepper, each.state, each.state.plan.feed.periods, found, record)

    def override(self, steps: list[Steps]) -> list[Steps]:
        """The steps that are ready to be reported. A member's wait until its group has stepped the period."""
        return self._overrider.release(steps, self._overriding) if self._overrider else steps

    def finish(self, job: GroupJob) -> None:
        for each in self._settings.values():
            each.stepper.finish(job)

    def prepare(self, plans: Mapping[str, GroupPlan]) -> None:
        """Before the feeds change: retire the groups that cannot carry on under these plans."""
        for name, each in list(self._settings.items()):
            plan = plans.get(name)
            if plan is None or not reconfigure.unchanged(each.state.plan, plan):
                each.stepper.settle()
            if plan is None or not reconfigure.can_carry_over(each.state.plan, plan):
                for row in sorted(each.state.rows.values()):
                    each.stepper.remove(
                        row,
                        Ending("restarted", "The group's settings changed")
                        if plan
                        else Ending("removed", "The group was removed"),
                    )
                del self._settings[name]

    def configure(self, plans: Mapping[str, GroupPlan], feeds: Mapping[str, FeedEngine]) -> None:
        """Once the feeds have changed: carry groups over. New ones start from their members' kept history."""
        old, self._settings, self._feeds = self._settings, {}, feeds
        states = {name: feed.state for name, feed in feeds.items()}
        for name, plan in plans.items():
            if name not in old:
                self._add(GroupState(Metadata(plan.group), plan, states))
                continue
            before = old[name].state
            before.metadata.group = plan.group
            setting = self._add(GroupState(before.metadata, plan, states, old[name].stepper.arrays()))
            reconfigure.carry_over(setting.state, before.plan, setting.stepper)

    def snapshot(self) -> dict[str, Table]:
        metadata = [each.state.metadata for each in self._settings.values()]
        arrays = {"groups": np.frombuffer(msgspec.msgpack.encode(metadata), np.uint8)}
        for number, each in enumerate(self._settings.values()):
            arrays |= {f"group{number}.{name}": array for name, array in each.stepper.arrays().items()}
        return arrays

    def restore(self, states: Iterable[GroupState], feeds: Mapping[str, FeedEngine]) -> None:
        self._feeds = feeds
        for state in states:
            self._add(state)

    def _add(self, state: GroupState) -> _Setting:
        plan = state.plan
        roster = Roster(state, lambda feed, row: self._feeds[feed].stepper.settle(row))
        report = functools.partial(self._report, state) if self._overrider else None
        self._settings[plan.group.name] = _Setting(
            state, roster, GroupStepper(state, self._defer_fits, self._failures, report)
        )
        roster.follow()
        return self._settings[plan.group.name]

    def _report(self, state: GroupState, entries: Table, results: Table) -> None:
        if self._overrider and len(entries) and (found := self._overriding(state.plan.group.feed)):
            self._overrider.note(state, found[1], entries, results)

    def _overriding(self, feed: str) -> tuple[FeedState, Forecasters] | None:
        settings = [each for each in self._settings.values() if each.state.plan.group.feed == feed]

        def forecasters(rows: Ints) -> list[tuple[GroupState, Ints, Ints, Ints]]:
            found, free = [], np.ones(len(rows), dtype=bool)
            for each in settings:  # a series in several groups has the forecasts of the first
                positions, groups, members = each.roster.places(feed, rows)
                if (used := each.state.plan.overrides[members] & free[positions]).any():
                    found.append((each.state, positions[used], groups[used], members[used]))
                    free[positions[used]] = False
            return found

        return (self._feeds[feed].state, forecasters) if settings else None
