"""Finding groups, and all that is shown of one. What is returned stays good after the engine has moved on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.groups.views import GroupHistory, GroupView, Membership
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.outputs.alarms import as_event
from trigg.daemon.outputs.labels import name_of
from trigg.daemon.outputs.queries import query


@dataclass(frozen=True)
class GroupDetail:
    """One group in full."""

    id: str
    name: str
    title: str
    feed: str
    labels: dict[str, str]
    periods: Periods
    state: str
    model: str
    description: str
    members: list[Membership]
    history: GroupHistory
    signals: dict[str, float]
    diagnoses: list[Event]
    muted_until: str | None


def find(engine: Engine, group_id: str) -> tuple[GroupView, int] | None:
    """The setting and row of the group with this id."""
    return next(((view, row) for view in engine.groups.values() if (row := view.find(group_id)) is not None), None)


def every(engine: Engine) -> list[tuple[GroupView, int]]:
    """The setting and row of each group."""
    return [(view, row) for view in engine.groups.values() for row in view.rows().tolist()]


@query
def first_of(engine: Engine, limit: int) -> list[dict[str, Any]]:
    """So many groups, as a list has them."""
    return [brief(*place) for place in every(engine)[:limit]]


@query
def in_detail(engine: Engine, group_id: str) -> GroupDetail | None:
    """The group with this id, if it is here."""
    found = find(engine, group_id)
    return found and detail(*found)


@query
def feed_of(engine: Engine, group_id: str) -> str | None:
    """The feed of the group with this id, if it is here."""
    found = find(engine, group_id)
    return found[0].feed if found else None


def brief(view: GroupView, row: int) -> dict[str, Any]:
    """A group as a list has it."""
    return {
        "id": view.id(row),
        "name": view.name,
        "feed": view.feed,
        "labels": view.labels(row),
        "state": view.state(row),
        "model": view.model(row),
    }


def detail(view: GroupView, row: int) -> GroupDetail:
    """A group as its own page has it."""
    muted = view.muted_until(row)
    return GroupDetail(
        id=view.id(row),
        name=view.name,
        title=", ".join(filter(None, (view.name, name_of(view.labels(row))))),
        feed=view.feed,
        labels=view.labels(row),
        periods=view.periods,
        state=view.state(row),
        model=view.model(row),
        description=view.describe(row),
        members=view.members(row),
        history=view.history(row),
        signals=dict(zip(view.monitors, view.signals(np.array([row]))[0].tolist(), strict=True)),
        diagnoses=[as_event(view, row, diagnosis) for diagnosis in view.diagnoses(row)],
        muted_until=None if muted is None else view.periods.text(muted),
    )
