"""The alarms that are open, as events that carry the present diagnosis."""

import heapq
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from trigg.daemon.engine.cohorts.views import CohortView
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.groups.views import GroupView
from trigg.daemon.engine.state.state import Diagnosis
from trigg.daemon.engine.views import FeedView
from trigg.daemon.outputs.queries import query

_URGENCY = {"stockout": 2, "threshold": 2, "outlier": 0}
"""Any other kind is 1. An outlier is over by the time anyone looks."""
_COHORT, _SILENCE = 3, 5
"""What a cohort adds to that, and the urgency of a whole feed's silence."""
T = TypeVar("T")
Rank = tuple[int, float]


class _Ranked(NamedTuple):
    rank: Rank
    view: FeedView | GroupView | CohortView
    row: int | None
    diagnosis: Diagnosis


def open_alarms(engine: Engine) -> list[Event]:
    """Worst first."""
    return [alarm for _, alarm in ranked_alarms(engine, None)]


def ranked_alarms(engine: Engine, limit: int | None) -> list[tuple[Rank, Event]]:
    """Worst first: by urgency, and then by how many forecast intervals lie between observed and expected.

    Cohorts go by how many of their members have moved.
    """
    found = [each for view in engine.feeds.values() for each in _ranked(view)]
    for group in engine.groups.values():
        found += [_Ranked((1, 1.0), group, row, diagnosis) for row, diagnosis in group.open_alarms()]
    for cohorts in engine.cohorts.values():
        for row, diagnosis in cohorts.open_alarms():
            rank = _COHORT + _URGENCY.get(diagnosis.kind or "", 1), float(diagnosis.members or 0)
            found.append(_Ranked(rank, cohorts, row, diagnosis))
    worst = heapq.nlargest(len(found) if limit is None else limit, found, key=lambda each: each.rank)
    return [(each.rank, as_event(each.view, each.row, each.diagnosis)) for each in worst]


@query
def worst_alarms(engine: Engine, limit: int | None) -> tuple[list[tuple[Rank, Event]], int]:
    """The worst of the open alarms, and how many there are in all."""
    return ranked_alarms(engine, limit), sum(count_open(engine).values())


def worst_first(lists: Iterable[Iterable[tuple[Rank, T]]]) -> list[T]:
    """Ranked lists, as one."""
    return [item for _, item in heapq.merge(*lists, key=lambda pair: pair[0], reverse=True)]


def count_open(engine: Engine) -> dict[str, int]:
    """How many alarms each feed has open, those of its groups and cohorts included."""
    counts = {name: len(view.open_alarms()) + (view.silence is not None) for name, view in engine.feeds.items()}
    for group in engine.groups.values():
        counts[group.feed] += len(group.open_alarms())
    for name, cohorts in engine.cohorts.items():
        counts[name] += len(cohorts.open_alarms())
    return counts


def as_event(view: FeedView | GroupView | CohortView, row: int | None, diagnosis: Diagnosis) -> Event:
    """A diagnosis of a series, a group, a cohort or, with no row, a feed. Its id is empty if it has raised no alarm."""
    event = Event(
        id=diagnosis.alarm or "",
        type="alarm",
        feed=view.name,
        labels={} if row is None else view.labels(row),
        time=view.periods.text(diagnosis.since if diagnosis.alarm else diagnosis.onset),
        onset=view.periods.text(diagnosis.onset),
        kind=diagnosis.kind,
        direction=diagnosis.direction,
        monitor=diagnosis.monitor,
        expected=diagnosis.expected,
        observed=diagnosis.observed,
        summary=diagnosis.summary,
        size=diagnosis.size,
        series=None if row is None else view.id(row),
        members=diagnosis.members,
        top=diagnosis.top,
    )
    if isinstance(view, GroupView) and row is not None:
        return replace(event, feed=view.feed, group=view.name, member=view.responsible(row))
    return event


def _ranked(view: FeedView) -> Iterator[_Ranked]:
    if view.silence:
        yield _Ranked((_SILENCE, len(view)), view, None, view.silence)
    alarms = view.open_alarms()
    latest = view.latest(np.array([row for row, _ in alarms], np.int64))
    for (row, diagnosis), width in zip(alarms, (latest.upper - latest.lower).tolist(), strict=True):
        gap = abs((diagnosis.observed or 0.0) - (diagnosis.expected or 0.0))
        size = gap / width if width > 0 and diagnosis.kind != "stale" else 1.0
        if diagnosis.kind == "threshold" and ((diagnosis.size or 0.0) > 0) != (diagnosis.direction == "up"):
            size = -size  # it has yet to get there
        yield _Ranked((_URGENCY.get(diagnosis.kind or "", 1), size), view, row, diagnosis)
