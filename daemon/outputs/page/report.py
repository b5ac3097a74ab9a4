"""A replay as one HTML file that needs no server and no internet."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.forecast.steps import Steps
from trigg.daemon.outputs import cohorts, groups, series
from trigg.daemon.outputs.links import of_cohort
from trigg.daemon.outputs.page import charts
from trigg.daemon.outputs.page.cohort_charts import cohort_charts
from trigg.daemon.outputs.page.group_charts import of_group
from trigg.daemon.outputs.page.render import render
from trigg.numeric.arrays import Table

MAX_CHARTED = 40
MAX_GROUPS = 10
MAX_COHORTS, MAX_MEMBERS = 10, 5
MAX_LISTED = 500
MAX_STEPS = 3_000_000
"""Past this many, steps are no longer collected, and the charts show the history that the engine keeps."""

_COLUMNS = ("times", "value", "forecast", "lower", "upper", "score")


class Report:
    """Collects what a replay gives, and renders it at the end."""

    def __init__(self) -> None:
        self._steps: list[Steps] = []
        self._events: list[Event] = []
        self._periods = 0

    def add(self, steps: Iterable[Steps], events: Iterable[Event]) -> None:
        """Take what the engine has given since the last call."""
        self._events += events
        for part in steps:
            self._periods += len(part)
            self._steps.append(part)
        if self._periods > MAX_STEPS:
            self._steps.clear()

    def html(self, title: str, engine: Engine) -> str:
        """The report, with charts of the series that had the most alarms."""
        by_series = defaultdict(list)
        for event in self._events:
            by_series[event.series].append(event)
        shown = self._in_full(self._chosen(engine, by_series))
        joint = sorted(groups.every(engine), key=lambda place: -len(by_series[place[0].id(place[1])]))
        shown_groups = [groups.detail(*place) for place in joint[:MAX_GROUPS]]
        endings = {event.alarm: event for event in self._events if event.type == "resolved"}
        alarms = [event for event in self._events if event.type == "alarm"]
        latest = sorted(alarms, key=lambda each: each.time, reverse=True)
        return render(
            "report.html",
            title=title,
            feeds=list(engine.feeds.values()),
            periods=self._periods,
            shortened=self._periods > MAX_STEPS,
            alarms=len(alarms),
            still_open=len(alarms) - len(endings),
            listed=[(alarm, endings.get(alarm.id)) for alarm in latest[:MAX_LISTED]],
            charted=[(each, charts.of_series(each, by_series[each.id], everything=True)) for each in shown],
            cohort_count=sum(map(len, engine.cohorts.values())),
            cohorts=[
                (each, cohort_charts(each, by_series[each.id], everything=True)) for each in _cohorts(engine, latest)
            ],
            groups=[(each, of_group(each, by_series[each.id], everything=True)) for each in shown_groups],
        )

    @staticmethod
    def _chosen(engine: Engine, events: dict[str | None, list[Event]]) -> dict[tuple[str, str], series.Detail]:
        def alarms(identity: str) -> tuple[int, int]:
            raised = [event for event in events[identity] if event.type == "alarm"]
            return sum(event.kind != "stale" for event in raised), len(raised)

        diagnosed = (
            series.find(engine, identity) for identity in sorted(filter(None, events), key=alarms, reverse=True)
        )
        found = list(islice(filter(None, diagnosed), MAX_CHARTED))
        found += [(view, row) for view in engine.feeds.values() for row in view.rows()[:MAX_CHARTED].tolist()]
        distinct = {(view.name, view.keys[row]): (view, row) for view, row in found}
        return {key: series.detail(*place) for key, place in islice(distinct.items(), MAX_CHARTED)}

    def _in_full(self, chosen: dict[tuple[str, str], series.Detail]) -> list[series.Detail]:
        """The same series, with all their periods in place of those that the engine keeps."""
        parts = defaultdict(list)
        for steps in self._steps:
            places = defaultdict(list)
            for place, key in enumerate(steps.keys):
                if (steps.feed, key) in chosen:
                    places[key].append(place)
            for key, own in places.items():
                parts[steps.feed, key].append([getattr(steps, name)[own] for name in _COLUMNS])
        return [_with_history(each, parts[key]) if parts[key] else each for key, each in chosen.items()]


def _cohorts(engine: Engine, alarms: Sequence[Event]) -> list[cohorts.CohortDetail]:
    """Those with the latest of these alarms, which come newest first, and each feed as a whole."""
    alarmed = list(dict.fromkeys(alarm.series for alarm in alarms if alarm.series and of_cohort(alarm)))
    chosen = dict.fromkeys([*alarmed[:MAX_COHORTS], *cohorts.wholes()(engine).values()])
    found = filter(None, (cohorts.find(engine, identity) for identity in chosen))
    return [cohorts.detail(engine, view, row, MAX_MEMBERS) for view, row in found]


def _with_history(shown: series.Detail, parts: Sequence[list[Table]]) -> series.Detail:
    columns: dict[str, Any] = dict(zip(_COLUMNS, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    return replace(shown, history=replace(shown.history, keys=[""] * len(columns["times"]), **columns))
