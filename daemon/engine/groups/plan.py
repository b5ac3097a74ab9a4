"""A group's settings, checked and worked out into the numbers that it runs on."""

import itertools
import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import msgspec
import numpy as np

from trigg.daemon.engine.contract.settings import MAX_MEMBERS, Group
from trigg.daemon.engine.state.plan import Plan
from trigg.models.joint.model import JointModel
from trigg.models.joint.registry import joint_model_from
from trigg.monitors.calibration.calibration import memory_for
from trigg.monitors.t2.settings import limits_for
from trigg.numeric.naming import unknown

_PERIODS_FOR_EACH_MEMBER = 10


class Member(NamedTuple):
    """A place in a group, for the series of `feed` that has these labels."""

    name: str
    feed: str
    labels: dict[str, str]
    is_input: bool


class Rules(NamedTuple):
    """What the kernel needs to know."""

    memory: float
    warm_up: int
    own: int
    """How many members are not inputs. They come first."""
    adapt: bool


class GroupPlan:
    """Raises ValueError, with the cause, for settings that cannot work.

    An input's feed may be absent, as in a replay of one file. That input is then always missing.
    """

    def __init__(self, group: Group, feeds: Mapping[str, Plan]) -> None:
        if group.feed not in feeds:
            raise ValueError(unknown("feed", group.feed, feeds))
        self.group, self.feed = group, feeds[group.feed]
        if self.feed.periods.event:
            raise ValueError(f'its members are matched by period, so give feed "{group.feed}" one, as in period = "1d"')
        self.members = _members(group)
        for member in self.members:
            other, own = feeds.get(member.feed, self.feed).feed, self.feed.feed
            if feeds.get(member.feed, self.feed).periods.settings != self.feed.periods.settings:
                raise ValueError(
                    f'input "{member.name}": give feed "{other.name}" the period and timezone of "{own.name}", '
                    "and its day_starts and week_starts"
                )
        self._model = joint_model_from(msgspec.to_builtins(group.model))
        self.model_name: str = group.model if isinstance(group.model, str) else group.model["name"]
        self.explains = self.model_name == "transfer"
        """Its output moves for reasons that only the group knows of, so the output's own monitors are off."""
        self.outputs = self.model(0).outputs(len(self.members))
        if len(self.members) == 1 and not self.explains:
            raise ValueError("it has one member, and needs two. For a single series, set its feed's model")
        self.overrides = np.array([i in self.outputs and not each.is_input for i, each in enumerate(self.members)])
        """Which members report the group's forecasts as their own."""
        self.sources = [name for name in dict.fromkeys(each.feed for each in self.members) if name in feeds]
        self.budget = group.false_alarm_every or self.feed.feed.false_alarm_every
        self.on_loss = group.on_loss or self.feed.feed.on_loss
        self.limits = limits_for(group.monitors, self.budget, len(self.outputs))
        self.history = max(self.feed.history, _PERIODS_FOR_EACH_MEMBER * len(self.members))
        warm_up = int(self.feed.rules["warm_up"][0])
        own_members = len(self.members) - len(group.inputs)
        self.rules = Rules(float(memory_for(self.budget)), warm_up, own_members, self.on_loss != "alert")

    def model(self, first: int) -> JointModel:
        """The model for a history that starts with the period numbered `first`."""
        periods = self.feed.periods

        def position(text: str) -> int:
            ends = np.array([first, periods.index_of(self._instant(text))])
            return int(np.diff(periods.phase(ends) if self.feed.seasons.lengths else ends)[0])  # as Plan.turns counts

        return self._model.resolved([member.name for member in self.members], position)

    def _instant(self, text: str) -> int:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f'cannot read the time "{text}". Write it as 2026-11-27 or 2026-11-27T14:00') from None
        return self.feed.periods.zone.instant(moment)


def _members(group: Group) -> list[Member]:
    if not group.members or not all(group.members.values()):
        raise ValueError('members needs a label and its values, as in members = { sku = ["tea", "milk"] }')
    if shared := sorted(set(group.by) & set(group.members)):
        raise ValueError(f'the label "{shared[0]}" is in both by and members. Keep it in one')
    if (count := math.prod(map(len, group.members.values())) + len(group.inputs)) > MAX_MEMBERS:
        raise ValueError(f"it has {count} members, and the limit is {MAX_MEMBERS}. Split it into several groups")
    members = [
        Member("/".join(values), group.feed, dict(zip(group.members, values, strict=True)), False)
        for values in itertools.product(*group.members.values())
    ]
    members += [Member(name, each.feed, each.labels, True) for name, each in group.inputs.items()]
    names = [member.name for member in members]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f'the member "{repeated[0]}" is listed twice')
    return members
