"""Carrying groups over to new settings."""

import numpy as np

from trigg.daemon.engine.groups.plan import GroupPlan
from trigg.daemon.engine.groups.state import GroupState
from trigg.daemon.engine.groups.stepper import GroupStepper
from trigg.daemon.engine.policy.fit_queue import Reason


def unchanged(old: GroupPlan, new: GroupPlan) -> bool:
    """Whether a fit would come out the same under both."""
    return (old.group, old.feed.feed) == (new.group, new.feed.feed)


def can_carry_over(old: GroupPlan, new: GroupPlan) -> bool:
    """Whether the arrays would mean the same. If not, the groups are made anew from their members' history."""

    def shape(plan: GroupPlan) -> object:
        feed = plan.feed.feed
        return plan.members, plan.group.by, plan.outputs, plan.history, plan.limits.length, feed.period, feed.timezone

    return shape(old) == shape(new) and old.sources == new.sources


def carry_over(state: GroupState, old: GroupPlan, stepper: GroupStepper) -> None:
    """Fit again if the model or the seasons have changed."""
    if (old.model(0), old.feed.seasons) != (state.plan.model(0), state.plan.feed.seasons):
        for row in np.flatnonzero(state.arrays["status"]["width"]).tolist():
            stepper.request(row, Reason.SETTINGS)
