"""The alarms that are open, as events that carry the present diagnosis."""

import heapq
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.events import Event
from trigg.daemon.engine.groups.views import GroupView
from trigg.daemon.engine.state import Trouble
from trigg.daemon.engine.views import FeedView
from trigg.daemon.outputs.questions import question

_URGENCY = {"stockout": 2, "outlier": 0}
"""Any other kind is 1, and a whole feed's silence 3. An outlier is over by the time anyone looks."""
T = TypeVar("T")
Rank = tuple[int, float]


class _Ranked(NamedTuple):
    rank: Rank
    view: FeedView | GroupView
    row: int | None
    trouble: Trouble


def open_alarms(engine: Engine) -> list[Event]:
    """Worst first."""
    return [alarm for _, alarm in ranked_alarms(engine, None)]


def ranked_alarms(engine: Engine, limit: int | None) -> list[tuple[Rank, Event]]:
    """Worst first: by urgency, and then by how many forecast intervals lie between observed and expected."""
    found = [each for view in engine.feeds.values() for each in _ranked(view)]
    for group in engine.groups.values():
        found += [_Ranked((1, 1.0), group, row, trouble) for row, trouble in group.open_alarms()]
    worst = heapq.nlargest(len(found) if limit is None else limit, found, key=lambda each: each.rank)
    return [(each.rank, as_event(each.view, each.row, each.trouble)) for each in worst]


@question
def worst_alarms(engine: Engine, limit: int | None) -> tuple[list[tuple[Rank, Event]], int]:
    """The worst of the open alarms, and how many there are in all."""
    return ranked_alarms(engine, limit), sum(count_open(engine).values())


def worst_first(lists: Iterable[Iterable[tuple[Rank, T]]]) -> list[T]:
    """Ranked lists, as one."""
    return [item for _, item in heapq.merge(*lists, key=lambda pair: pair[0], reverse=True)]


def count_open(engine: Engine) -> dict[str, int]:
    """How many alarms each feed has open, those of its groups included."""
    counts = {name: len(view.open_alarms()) + (view.silence is not None) for name, view in engine.feeds.items()}
    for group in engine.groups.values():
        counts[group.feed] += len(group.open_alarms())
    return counts


def as_event(view: FeedView | GroupView, row: int | None, trouble: Trouble) -> Event:
    """A trouble of a series, a group or, with no row, a feed. Its id is empty if it has raised no alarm."""
    event = Event(
        id=trouble.alarm or "",
        type="alarm",
        feed=view.name,
        labels={} if row is None else view.labels(row),
        time=view.periods.text(trouble.since if trouble.alarm else trouble.onset),
        onset=view.periods.text(trouble.onset),
        kind=trouble.kind,
        direction=trouble.direction,
        monitor=trouble.monitor,
        expected=trouble.expected,
        observed=trouble.observed,
        summary=trouble.summary,
        size=trouble.size,
        series=None if row is None else view.id(row),
    )
    if isinstance(view, GroupView) and row is not None:
        return replace(event, feed=view.feed, group=view.name, member=view.responsible(row))
    return event


def _ranked(view: FeedView) -> Iterator[_Ranked]:
    if view.silence:
        yield _Ranked((3, len(view)), view, None, view.silence)
    alarms = view.open_alarms()
    latest = view.latest(np.array([row for row, _ in alarms], np.int64))
    for (row, trouble), width in zip(alarms, (latest.upper - latest.lower).tolist(), strict=True):
        gap = abs((trouble.observed or 0.0) - (trouble.expected or 0.0))
        size = gap / width if width > 0 and trouble.kind != "stale" else 1.0
        yield _Ranked((_URGENCY.get(trouble.kind or "", 1), size), view, row, trouble)
