"""Finding cohorts, and all that is shown of one. One partition has the cohorts, and every partition some members."""

import asyncio
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from trigg.daemon.engine.cohorts.totals import Span, Total, blank, total
from trigg.daemon.engine.cohorts.views import CohortHistory, CohortView
from trigg.daemon.engine.contract.events import Direction, Event
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.outputs import series
from trigg.daemon.outputs.alarms import Rank, as_event, worst_first
from trigg.daemon.outputs.queries import query
from trigg.daemon.outputs.source import Source
from trigg.numeric.arrays import Flags, Floats, Ints, Table

PARTITION = 0
Brief = dict[str, Any]


@dataclass(frozen=True)
class Own:
    """What a cohort itself keeps."""

    brief: Brief
    periods: Periods
    summed: bool
    judged: CohortHistory
    diagnoses: list[Event]
    muted_until: str | None
    span: Span
    times: Ints

    def question(self, limit: int) -> tuple[str, dict[str, str], Span, Direction | None, int]:
        """What each partition is asked about its members."""
        direction = next((each.direction for each in self.diagnoses if each.direction), None)
        return self.brief["feed"], self.brief["labels"], self.span, direction, limit


class _Share(NamedTuple):
    """What one partition has of a cohort's members."""

    members: int
    tally: Floats
    top: list[tuple[Rank, Brief]]
    overlaps: tuple[Table, Ints, Ints]


class Kind(NamedTuple):
    """The cohorts that are told apart by the same labels, as the stores are."""

    names: list[str]
    size: int
    first: list[Brief]


class Family(NamedTuple):
    """The cohorts that have all of one's members, widest first, and those that have none but its."""

    wider: list[Brief]
    narrower: list[Kind]


@dataclass(frozen=True)
class CohortDetail:
    """One cohort in full."""

    own: Own
    history: Total
    forecast: Forecasts
    members: int
    top: list[Brief]
    """The members that have moved furthest its way or, with nothing wrong, either way."""
    family: Family

    @property
    def id(self) -> str:
        return str(self.own.brief["id"])

    @property
    def state(self) -> str:
        return str(self.own.brief["state"])

    @property
    def diagnoses(self) -> list[Event]:
        return self.own.diagnoses

    @property
    def muted_until(self) -> str | None:
        return self.own.muted_until

    @property
    def scores(self) -> Floats:
        """For each period of the history."""
        return self.aligned(self.own.judged.score)

    def aligned(self, column: Floats) -> Floats:
        """A column of the periods that it was judged in, for those of the history."""
        times, known = self.history.times, self.own.judged.times
        result = np.full(len(times), np.nan)
        result[np.isin(times, known)] = column[np.isin(known, times)]
        return result


def find(engine: Engine, cohort_id: str) -> tuple[CohortView, int] | None:
    """The feed and row of the cohort with this id."""
    return next(((view, row) for view in engine.cohorts.values() if (row := view.find(cohort_id)) is not None), None)


def figures(view: CohortView, judged: CohortHistory) -> tuple[Floats, Floats]:
    """The observed and expected of the members that were judged: their total, or for a gauge their mean."""
    count = np.where(judged.members > 0, 1 if view.summed else judged.members, np.nan)
    return judged.observed / count, judged.expected / count


def briefs(view: CohortView, rows: Ints) -> list[Brief]:
    """Cohorts as a list has them."""
    latest = view.latest(rows)
    columns = (column.tolist() for column in (rows, *figures(view, latest), latest.score))
    return [
        {"id": view.id(row), "feed": view.name, "labels": view.labels(row), "state": view.state(row)}
        | {"members": view.size(row), "observed": observed, "expected": expected, "score": score}
        for row, observed, expected, score in zip(*columns, strict=True)
    ]


@query
def page_of(engine: Engine, feed: str | None, start: tuple[int, int], limit: int) -> list[series.Placed]:
    """The cohorts from a place on. Rows stay put as cohorts come and go."""
    found: list[series.Placed] = []
    for number, view in enumerate(engine.cohorts.values()):
        if number >= start[0] and feed in (None, view.name):
            rows = view.rows()
            rows = rows[rows >= (start[1] if number == start[0] else 0)][: limit - len(found)]
            found += [((number, row), brief) for row, brief in zip(rows.tolist(), briefs(view, rows), strict=True)]
    return found


@query
def feed_of(engine: Engine, cohort_id: str) -> str | None:
    """The feed of the cohort with this id, if it is here."""
    found = find(engine, cohort_id)
    return found[0].name if found else None


@query
def wholes(engine: Engine) -> dict[str, str]:
    """By feed, the id of the cohort of all its series."""
    return {name: view.id_of({}) for name, view in engine.cohorts.items() if view.find(view.id_of({})) is not None}


@query
def containing(engine: Engine, feed: str, labels: dict[str, str]) -> list[Brief]:
    """The cohorts of the series with these labels, widest first."""
    view = engine.cohorts.get(feed)
    return _widest_first(view, np.array(view.containing(labels), np.int64)) if view else []


@query
def own_part(engine: Engine, cohort_id: str) -> Own | None:
    """What the cohort with this id keeps, if it is here."""
    found = find(engine, cohort_id)
    return found and _own(*found)


async def gathered(source: Source, own: Own, members: int, parts: int) -> CohortDetail:
    """A cohort, with so many of its members and of each kind of its parts. It takes all partitions."""
    shares = await source.ask(_share(*own.question(members)))
    (family,) = await source.ask(_family(own.brief["id"], *_related(shares), parts), partition=PARTITION)
    return await asyncio.to_thread(_joined, own, shares, family, members)


def detail(engine: Engine, view: CohortView, row: int, members: int) -> CohortDetail:
    """The same from an engine that has all the members, without its family."""
    own = _own(view, row)
    return _joined(own, [_share(*own.question(members))(engine)], Family([], []), members)


def _own(view: CohortView, row: int) -> Own:
    (brief,), muted = briefs(view, np.array([row])), view.muted_until(row)
    diagnoses = [as_event(view, row, diagnosis) for diagnosis in view.diagnoses(row)]
    until = None if muted is None else view.periods.text(muted)
    return Own(brief, view.periods, view.summed, view.history(row), diagnoses, until, *view.span(row))


@query
def _share(
    engine: Engine, feed: str, labels: dict[str, str], span: Span, direction: Direction | None, limit: int
) -> _Share | None:
    if feed not in engine.feeds:  # a reload has just removed it
        return None
    view, cohorts = engine.feeds[feed], engine.cohorts[feed]
    rows = cohorts.members(labels)
    surplus = np.nan_to_num(cohorts.surplus(rows))
    weight = np.abs(surplus) if direction is None else surplus if direction == "up" else -surplus
    order = np.argsort(-weight, kind="stable")[:limit]
    latest = view.latest(rows[order])
    columns = (each.tolist() for each in (rows[order], weight[order], surplus[order], latest.observed, latest.expected))
    top = [
        ((0, rank), series.brief(view, row) | {"observed": observed, "expected": expected, "deviation": deviation})
        for row, rank, deviation, observed, expected in zip(*columns, strict=True)
    ]
    return _Share(len(rows), cohorts.tally(rows, span, view.forecasts), top, cohorts.overlaps(rows))


def _related(answers: list[_Share | None]) -> tuple[Table, Ints, Flags, int]:
    """The cohorts that members are in, how many are in each, whether it has no others, and how many there are."""
    shares = [share for share in answers if share]
    none = np.zeros(0, np.uint64), np.zeros(0, np.int64), np.zeros(0, np.int64)
    ids, shared, others = map(np.concatenate, zip(none, *(share.overlaps for share in shares), strict=True))
    ids, places = np.unique(ids, return_inverse=True)
    members = sum(share.members for share in shares)
    return ids, np.bincount(places, shared).astype(np.int64), np.bincount(places, others) == 0, members


@query
def _family(engine: Engine, cohort_id: str, ids: Table, shared: Ints, alone: Flags, members: int, limit: int) -> Family:
    if (found := find(engine, cohort_id)) is None:
        return Family([], [])
    view, own = found
    rows = view.rows()
    rows = rows[np.isin(view.ids(rows), ids) & (rows != own)]
    places = np.searchsorted(ids, view.ids(rows))
    # A partition with none of these members says nothing of a cohort's others, but its size gives them away.
    inside, around = alone[places] & (shared[places] >= view.sizes(rows)), shared[places] == members
    for same in np.flatnonzero(inside & around).tolist():
        around[same] = len(view.labels(int(rows[same]))) < len(view.labels(own))
    kinds: dict[tuple[str, ...], list[int]] = {}
    for row in view.by_concern(rows[inside & ~around]).tolist():
        kinds.setdefault(tuple(view.labels(row)), []).append(row)
    narrower = [Kind(list(names), len(each), briefs(view, np.array(each[:limit]))) for names, each in kinds.items()]
    return Family(_widest_first(view, rows[around]), sorted(narrower, key=lambda kind: (kind.size, kind.names)))


def _widest_first(view: CohortView, rows: Ints) -> list[Brief]:
    return sorted(briefs(view, rows), key=lambda brief: (len(brief["labels"]), -brief["members"]))


def _joined(own: Own, answers: list[_Share | None], family: Family, limit: int) -> CohortDetail:
    shares = [share for share in answers if share]
    tally = sum((share.tally for share in shares), blank(own.span))
    history, forecast = total(tally, own.times, own.span.past, summed=own.summed)
    top = worst_first(share.top for share in shares)[:limit]
    return CohortDetail(own, history, forecast, sum(share.members for share in shares), top, family)
