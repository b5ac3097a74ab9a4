"""What the views of many series show: alarms with a sketch of each, lists, and how to send a first value."""

import json
import re
import shlex
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from trigg.daemon.config.composing import Line, compose
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import DAYS
from trigg.daemon.config.labels import value_paths
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.forecast.steps import Steps
from trigg.daemon.engine.state.lifecycle import STATES
from trigg.daemon.engine.views import FeedView
from trigg.daemon.outputs import cohorts, groups, series
from trigg.daemon.outputs.alarms import Rank, as_event, ranked_alarms, worst_first
from trigg.daemon.outputs.page.charts import first_since
from trigg.daemon.outputs.queries import query
from trigg.daemon.outputs.source import Source
from trigg.numeric.arrays import Floats, Ints

CARDS = 20
SKETCHED = 42
_CONCERN = np.array([{"out_of_control": 3, "stale": 2, "in_control": 1, "warming": 0}[state] for state in STATES])


class Sketch(NamedTuple):
    """The points of two SVG lines in a square of 100: before the onset, and from it."""

    before: str
    since: str


class Listing(NamedTuple):
    """A page of series, how many there are in all, and the alarms on their feeds as a whole."""

    series: list[dict[str, Any]]
    total: int
    silences: list[Event]


Card = tuple[Event, Sketch | None]
Briefs = list[tuple[Rank, dict[str, Any]]]


async def alarm_cards(source: Source, skip: int, limit: int) -> list[Card]:
    """A page of the open alarms, worst first."""
    return worst_first(await source.ask(_worst_cards(skip + limit), partly=True))[skip : skip + limit]


@query
def _worst_cards(engine: Engine, limit: int) -> list[tuple[Rank, Card]]:
    cards = []
    for rank, alarm in ranked_alarms(engine, limit):
        sketch = None
        if alarm.series and (found := series.find(engine, alarm.series)):
            history = _history_behind(engine, alarm, *found)
            sketch = _sketch(history.times, history.value, alarm)
        elif alarm.series and (group := groups.find(engine, alarm.series)):
            joint = group[0].history(group[1])
            sketch = _sketch(joint.times, joint.t2, alarm)
        elif alarm.series and (cohort := cohorts.find(engine, alarm.series)):
            judged = cohort[0].history(cohort[1])
            sketch = _sketch(judged.times, judged.observed / np.where(judged.members, judged.members, np.nan), alarm)
        cards.append((rank, (alarm, sketch)))
    return cards


def _history_behind(engine: Engine, alarm: Event, view: FeedView, row: int) -> Steps:
    """A stockout is raised on the series of demand, but it is the stock that has fallen."""
    if alarm.kind == "stockout" and (inventory := view.settings.inventory) and inventory.stock:
        stock = engine.feeds[inventory.stock]
        if (stock_row := stock.row_of(view.keys[row])) is not None:
            return stock.history(stock_row)
    return view.history(row)


def _sketch(times: Ints, values: Floats, alarm: Event) -> Sketch | None:
    onset = first_since(times, alarm.onset or alarm.time)
    first = max(0, len(times) - min(max(SKETCHED, 2 * (len(times) - onset)), 10 * SKETCHED))
    values = values[first:]
    places = np.flatnonzero(np.isfinite(values))
    if len(places) < 2:
        return None
    known = values[places]
    heights = 96 - 92 * (known - known.min()) / (np.ptp(known) or 1)
    points = [f"{100 * place / (len(values) - 1):.1f},{y:.1f}" for place, y in zip(places, heights, strict=True)]
    split = int(np.searchsorted(places, onset - first))
    return Sketch(" ".join(points[:split]), " ".join(points[max(split - 1, 0) :]))


async def listing(source: Source, feed: str | None, state: str | None, text: str, skip: int, limit: int) -> Listing:
    """A page of the series that match, by state and then by how near they are to signalling."""
    answers = await source.ask(_worst_series(feed, state, text, skip + limit), partly=True)
    shown = worst_first(briefs for briefs, _, _ in answers)[skip : skip + limit]
    return Listing(shown, sum(total for _, total, _ in answers), [each for *_, found in answers for each in found])


@query
def _worst_series(
    engine: Engine, feed: str | None, state: str | None, text: str, limit: int
) -> tuple[Briefs, int, list[Event]]:
    best, silences, total = [], [], 0
    for view in engine.feeds.values():
        if feed in (None, view.name):
            silences += [as_event(view, None, view.silence)] if view.silence else []
            rows = series.search(view, text)
            if state in STATES:
                rows = rows[view.states(rows) == STATES.index(state)]
            total += len(rows)
            concern = 100 * _CONCERN[view.states(rows)] + np.nan_to_num(view.latest(rows).score)  # a score is under 66
            order = np.argsort(-concern, kind="stable")[:limit]
            best += [(rank, view, row) for rank, row in zip(concern[order].tolist(), rows[order].tolist(), strict=True)]
    best.sort(key=lambda each: -each[0])
    shown: Briefs = []
    for rank, view, row in best[:limit]:
        latest = {name: float(column[0]) for name, column in view.latest(np.array([row]))._asdict().items()}
        shown.append(((0, rank), series.brief(view, row) | latest))
    return shown, total, silences


async def group_listing(source: Source, skip: int, limit: int) -> tuple[list[dict[str, Any]], int]:
    """A page of the groups, those in trouble first, and how many there are in all."""
    answers = await source.ask(_worst_groups(skip + limit), partly=True)
    return worst_first(briefs for briefs, _ in answers)[skip : skip + limit], sum(total for _, total in answers)


@query
def _worst_groups(engine: Engine, limit: int) -> tuple[Briefs, int]:
    every = [(int(_CONCERN[STATES.index(view.state(row))]), view, row) for view, row in groups.every(engine)]
    every.sort(key=lambda each: -each[0])
    return [((concern, 0.0), groups.brief(view, row)) for concern, view, row in every[:limit]], len(every)


async def cohort_listing(
    source: Source, feed: str | None, by: str, text: str, skip: int, limit: int
) -> tuple[list[dict[str, Any]], int]:
    """A page of the cohorts that match, those in trouble first and then the largest, and how many there are in all.

    `by` names the labels that they must share, with commas between, unless it is empty.
    """
    (found,) = await source.ask(_worst_cohorts(feed, by, text, skip, limit), partition=cohorts.PARTITION)
    return found


@query
def _worst_cohorts(
    engine: Engine, feed: str | None, by: str, text: str, skip: int, limit: int
) -> tuple[list[dict[str, Any]], int]:
    shown, total = [], 0
    for view in engine.cohorts.values():
        if feed in (None, view.name):
            rows = series.search(view, text)
            if by:
                rows = rows[np.array([",".join(view.labels(row)) == by for row in rows.tolist()], bool)]
            total += len(rows)
            shown += cohorts.briefs(view, view.by_concern(rows)[: skip + limit])
    shown.sort(key=lambda each: (each["state"] in ("in_control", "warming"), -each["members"]))
    return shown[skip : skip + limit], total


def first_publication(config: Config, host: str, port: int) -> str:
    """A command that sends a value to the first feed with a topic. It holds no credentials."""
    if (feed := next((feed for feed in config.feeds if feed.topic), None)) is None:
        return ""
    host = "localhost" if host in ("0.0.0.0", "::") else host
    topic = re.sub(r"[+#]|\{[^}]*\}", "test", feed.topic)
    return shlex.join(["mosquitto_pub", "-h", host, "-p", str(port), "-q", "1", "-t", topic, "-m", _payload(feed)])


def _payload(feed: FeedConfig) -> str:
    if feed.format in ("influx", "senml"):
        return "test value=42" if feed.format == "influx" else '[{"n": "test", "v": 42}]'
    line = Line(
        _now(feed.time_format) if feed.time else None,
        dict.fromkeys(feed.labels, "test"),
        dict.fromkeys(value_paths(feed), 42),
    )
    document = compose(feed, [line], ["test"] * len(feed.id_paths))
    return "42" if document == {"value": 42} else json.dumps(document, ensure_ascii=False)


def _now(time_format: str | None) -> str | int:
    now = datetime.now(UTC).replace(second=0, microsecond=0)
    if time_format == DAYS:
        return int(now.timestamp()) // 86_400
    if time_format in (units := ("s", "ms", "us", "ns")):
        return int(now.timestamp()) * int(1000 ** units.index(time_format))
    return now.strftime(time_format) if time_format else now.isoformat()
