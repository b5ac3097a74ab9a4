"""Finding series, and all that is shown of one. What is returned stays good after the engine has moved on."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from trigg.daemon.engine.cohorts.views import CohortView
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.daemon.engine.forecast.steps import Steps
from trigg.daemon.engine.inventory.catalog import FIGURES, without_table
from trigg.daemon.engine.views import FeedView
from trigg.daemon.outputs.alarms import as_event
from trigg.daemon.outputs.queries import query
from trigg.numeric.arrays import Ints

Placed = tuple[tuple[int, int], dict[str, Any]]
"""The position of a series' feed and its row, and the series as a list has it."""


@dataclass(frozen=True)
class Detail:
    """One series in full."""

    id: str
    feed: Feed
    labels: dict[str, str]
    state: str
    model: str
    description: str
    history: Steps
    forecast: Forecasts
    """With one dimension, the lead. Empty until there is a forecast."""
    signals: dict[str, float]
    diagnoses: list[Event]
    muted_until: str | None
    item: dict[str, Any] | None
    inventory: dict[str, Any] | None
    """As the API has it."""


def find(engine: Engine, series_id: str) -> tuple[FeedView, int] | None:
    """The feed and row of the series with this id."""
    return next(((view, row) for view in engine.feeds.values() if (row := view.find(series_id)) is not None), None)


@query
def page_of(engine: Engine, feed: str | None, text: str, start: tuple[int, int], limit: int) -> list[Placed]:
    """The series that match, from a place on. Rows stay put as series come and go."""
    found: list[Placed] = []
    for number, view in enumerate(engine.feeds.values()):
        if number >= start[0] and feed in (None, view.name) and len(found) < limit:
            rows = search(view, text)
            rows = rows[rows >= (start[1] if number == start[0] else 0)][: limit - len(found)]
            found += [((number, row), brief(view, row)) for row in rows.tolist()]
    return found


@query
def in_detail(engine: Engine, series_id: str) -> Detail | None:
    """The series with this id, if it is here."""
    found = find(engine, series_id)
    return found and detail(*found)


@query
def feed_of(engine: Engine, series_id: str) -> str | None:
    """The feed of the series with this id, if it is here."""
    found = find(engine, series_id)
    return found[0].name if found else None


def brief(view: FeedView, row: int) -> dict[str, Any]:
    """A series as a list has it."""
    return {
        "id": view.id(row),
        "feed": view.name,
        "labels": view.labels(row),
        "state": view.state(row),
        "model": view.model(row),
    }


def detail(view: FeedView, row: int) -> Detail:
    """A series as its own page has it."""
    rows, muted = np.array([row]), view.muted_until(row)
    ahead = view.forecasts(rows)
    known = np.isfinite(ahead.value)
    return Detail(
        id=view.id(row),
        feed=without_table(view.settings),
        labels=view.labels(row),
        state=view.state(row),
        model=view.model(row),
        description=view.describe(row),
        history=view.history(row),
        forecast=Forecasts(ahead.times[known], ahead.value[known], ahead.lower[known], ahead.upper[known]),
        signals=dict(zip(view.monitors, view.signals(rows)[0].tolist(), strict=True)),
        diagnoses=[as_event(view, row, diagnosis) for diagnosis in view.diagnoses(row)],
        muted_until=None if muted is None else view.periods.text(muted),
        item=_item(view, rows),
        inventory=_inventory(view, rows),
    )


def _item(view: FeedView, rows: Ints) -> dict[str, Any] | None:
    if not view.settings.items:
        return None
    items = view.items(rows)
    return {"name": items.name[0] or None} | {figure: float(getattr(items, figure)[0]) for figure in FIGURES}


def _inventory(view: FeedView, rows: Ints) -> dict[str, Any] | None:
    if (found := view.inventory(rows)) is None:
        return None
    return {
        "lead_time": found.lead_time,
        "demand": float(found.demand[0]),
        "quantiles": {f"{p:g}": q for p, q in zip(found.probabilities, found.quantiles[0].tolist(), strict=True)},
        "reorder_point": float(found.reorder_point[0]),
        "stock": float(found.stock[0]),
        "cover": float(found.cover[0]),
        "stockout_probability": float(found.stockout_chance[0]),
    }


def with_labels(view: FeedView | CohortView, labels: Iterable[tuple[str, str]]) -> Ints:
    """The rows of the series, or cohorts, that have all these labels."""
    keys, rows = view.keys, view.rows().tolist()
    for name, value in labels:
        pair = msgspec.json.encode({name: value}).decode()[1:-1]  # as it stands in a key
        rows = [row for row in rows if pair in keys[row]]
    return np.array(rows, np.int64)


def search(view: FeedView | CohortView, text: str) -> Ints:
    """The rows that match every term: `name=value` exactly, and any other as part of a label or the feed's name."""
    terms = _terms(text)
    if not terms:
        return view.rows()
    exact = [term.partition("=")[::2] for term in terms if term.partition("=")[0].isidentifier() and "=" in term]
    keys, rows = view.keys, with_labels(view, exact).tolist()
    for term in terms:
        if term.partition("=")[::2] not in exact and term.casefold() not in view.name.casefold():
            part = msgspec.json.encode(term).decode()[1:-1].casefold()
            rows = [row for row in rows if part in keys[row].casefold()]
    return np.array(rows, np.int64)


def _terms(text: str) -> list[str]:
    """Words, or phrases in double quotes. Commas part them too, so that a series' name can be pasted in."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace, lexer.whitespace_split = " \t\r\n,", True
    lexer.quotes, lexer.escape, lexer.commenters = '"', "", ""
    try:
        return list(lexer)
    except ValueError:
        return text.split()
