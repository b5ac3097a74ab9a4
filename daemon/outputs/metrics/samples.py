"""The samples of single series, copied from the engine a column at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from trigg.daemon.config.labels import exported
from trigg.daemon.config.schema import Metrics
from trigg.daemon.engine.cohorts.views import CohortView
from trigg.daemon.engine.contract.records import SECOND
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.groups.views import GroupView
from trigg.daemon.engine.state.lifecycle import STALE
from trigg.daemon.engine.views import FeedView, Latest
from trigg.daemon.outputs.alarms import open_alarms
from trigg.daemon.outputs.cohorts import figures
from trigg.daemon.outputs.labels import cohort_name, label_text, name_of
from trigg.daemon.outputs.links import of_cohort, path_of
from trigg.daemon.outputs.metrics.exposition import Column, gauge
from trigg.daemon.outputs.series import with_labels
from trigg.numeric.arrays import Floats, Ints

MOST_COHORTS = 1000
"""Of a feed, besides those in alarm."""
MEANINGS = {
    "observed": "The value of the last closed period",
    "expected": "What had been forecast for the last closed period",
    "expected_lower": "The lower end of that forecast's 95% interval",
    "expected_upper": "The upper end of that forecast's 95% interval",
    "forecast": "The forecast for so many periods ahead",
    "signal": "A monitor's statistic over its limit: 1 or more signals",
    "lead_time_demand": "The demand to expect over the lead time",
    "lead_time_demand_quantile": "What the demand over the lead time stays within, with this probability",
    "reorder_point": "The stock that meets the lead time's demand at the service level",
    "cover_periods": "For how many periods the stock meets the forecast demand",
    "stockout_probability": "The chance of running out within the lead time",
    "time_to_threshold_seconds": "The time left until a threshold is passed, if that is foreseen: 0 if it is passed",
    "group_share": "By how much the T-squared of a group in alarm would fall without a member",
    "cohort_members": "The members that a cohort was judged on in its last period",
    "cohort_observed": "Their total in that period, or for a gauge their mean",
    "cohort_expected": "What had been expected of them",
    "cohort_signal": "A cohort's statistic over its limit: 1 or more signals",
    "cohort_info": "The id and name of a cohort, for dashboards and links",
    "series_info": "The id and name of a series, for dashboards and links",
    "alarm": "1 while an episode is open",
    "alarm_info": "The summary and page of an open alarm",
}


@dataclass
class Samples:
    """Copied numbers, by the name of their metric."""

    columns: dict[str, list[Column]] = field(default_factory=lambda: {name: [] for name in MEANINGS})
    unexported: Counter[str] = field(default_factory=Counter)

    def add(self, name: str, labels: list[bytes], values: Floats | None = None, **more: str) -> None:
        """With no values, each sample is 1."""
        self.columns[name].append(Column(labels, np.ones(len(labels)) if values is None else values, more))

    def text(self) -> Iterator[bytes]:
        for name, columns in self.columns.items():
            yield from gauge(f"trigg_{name}", MEANINGS[name], columns)


class _FeedMemo:
    """What is kept of a feed between scrapes: the label text of the series last exported, and which are selected."""

    def __init__(self, view: FeedView) -> None:
        self.keys = view.keys
        self._texts: dict[str, tuple[bytes, bytes]] = {}
        self._selected = np.zeros(0, np.int64)
        self._selected_for: object = None

    def rows(self, view: FeedView, settings: Metrics, size: int) -> Ints:
        if size <= settings.max_series:
            return view.rows()
        if self._selected_for != (view.generation, settings.select):
            self._selected_for = (view.generation, settings.select)
            found = [_matching(view, selector) for selector in settings.select]
            self._selected = np.concatenate([self._selected[:0], *found])
        return np.union1d(self._selected, np.array([row for row, _ in view.open_alarms()], np.int64))

    def texts(self, view: FeedView, rows: Ints) -> tuple[list[bytes], list[bytes]]:
        """The labels of each row, and the same with its id and name."""
        keys, known = self.keys, self._texts
        self._texts = {keys[row]: known.get(keys[row]) or _texts(view, row) for row in rows.tolist()}
        return [plain for plain, _ in self._texts.values()], [named for _, named in self._texts.values()]


class Sampler:
    """Copies the samples for one scrape after another."""

    def __init__(self) -> None:
        self._memos: dict[str, _FeedMemo] = {}

    def sample(
        self, engine: Engine, settings: Metrics, root: str, into: Samples | None = None, sizes: Mapping[str, int] = {}
    ) -> Samples:
        """The samples of the series that the settings export, and of all open alarms, whose pages are under `root`.

        `sizes` are the numbers of series that the process has in each feed, if it has other engines too.
        """
        samples, memos, self._memos = into or Samples(), self._memos, {}
        for name, view in engine.feeds.items():
            memo = memos[name] if name in memos and memos[name].keys is view.keys else _FeedMemo(view)
            self._memos[name] = memo
            rows = memo.rows(view, settings, sizes.get(name, len(view)))
            samples.unexported[name] += len(view) - len(rows)
            labels, named = memo.texts(view, rows)
            samples.add("series_info", named)
            _add_series(samples, view, rows, labels, settings)
            _add_inventory(samples, view, rows, labels)
        for group in engine.groups.values():
            _add_groups(samples, group, settings)
        for cohorts in engine.cohorts.values():
            _add_cohorts(samples, cohorts, settings)
        _add_alarms(samples, engine, root)
        return samples


def _matching(view: FeedView, selector: Mapping[str, str]) -> Ints:
    if selector.get("feed", view.name) != view.name:
        return np.zeros(0, np.int64)
    return with_labels(view, [pair for pair in selector.items() if pair[0] != "feed"])


def _texts(view: FeedView, row: int) -> tuple[bytes, bytes]:
    labels = view.labels(row)
    plain = label_text({"feed": view.name, **exported(labels)})
    return plain, plain + b"," + label_text({"series_id": view.id(row), "series_name": name_of(labels) or view.name})


def _add_series(samples: Samples, view: FeedView, rows: Ints, labels: list[bytes], settings: Metrics) -> None:
    latest = view.latest(rows)
    if view.periods.event:  # no missing period follows the last value, so it would stand for ever
        stale = view.states(rows) == STALE
        latest = Latest(*(np.where(stale, np.nan, column) for column in latest))
    samples.add("observed", labels, latest.observed)
    samples.add("expected", labels, latest.expected)
    samples.add("expected_lower", labels, latest.lower)
    samples.add("expected_upper", labels, latest.upper)
    for monitor, signal in zip(view.monitors, view.signals(rows).T, strict=True):
        samples.add("signal", labels, signal, monitor=monitor)
    if view.settings.thresholds and len(rows):
        samples.add("time_to_threshold_seconds", labels, view.time_left(rows) / SECOND)
    leads = [lead for lead in range(1, view.settings.horizon + 1) if settings.leads is None or lead in settings.leads]
    if leads and len(rows):
        ahead = view.forecasts(rows, leads[-1]).value
        for lead in leads:
            samples.add("forecast", labels, ahead[:, lead - 1], lead=str(lead))


def _add_inventory(samples: Samples, view: FeedView, rows: Ints, labels: list[bytes]) -> None:
    if len(rows) and (found := view.inventory(rows)) is not None:
        samples.add("lead_time_demand", labels, found.demand)
        for probability, quantile in zip(found.probabilities, found.quantiles.T, strict=True):
            samples.add("lead_time_demand_quantile", labels, quantile, probability=f"{probability:g}")
        samples.add("reorder_point", labels, found.reorder_point)
        samples.add("cover_periods", labels, found.cover)
        samples.add("stockout_probability", labels, found.stockout_chance)


def _add_groups(samples: Samples, view: GroupView, settings: Metrics) -> None:
    alarmed = [row for row, _ in view.open_alarms()]
    rows = view.rows().tolist() if len(view) <= settings.max_series else alarmed
    labels = {row: label_text({"feed": view.feed, "group": view.name, **exported(view.labels(row))}) for row in rows}
    for monitor, signal in zip(view.monitors, view.signals(np.array(rows, np.int64)).T, strict=True):
        samples.add("signal", list(labels.values()), signal, monitor=monitor)
    members = [label_text({"member": name}) for name in view.member_names]
    for row in alarmed:
        samples.add("group_share", [labels[row] + b"," + each for each in members], view.history(row).shares[-1])


def _add_cohorts(samples: Samples, view: CohortView, settings: Metrics) -> None:
    rows = view.rows()
    largest = rows[np.argsort(-view.sizes(rows), kind="stable")[: min(settings.max_series, MOST_COHORTS)]]
    rows = np.union1d(largest, np.array([row for row, _ in view.open_alarms()], np.int64))
    labels, named = [], []
    for row in rows.tolist():
        shared = view.labels(row)
        labels.append(label_text({"feed": view.name, **exported(shared), "series_id": view.id(row)}))
        named.append(labels[-1] + b"," + label_text({"series_name": cohort_name(view.name, shared)}))
    latest = view.latest(rows)
    observed, expected = figures(view, latest)
    samples.add("cohort_info", named)
    samples.add("cohort_members", labels, latest.members.astype(float))
    samples.add("cohort_observed", labels, observed)
    samples.add("cohort_expected", labels, expected)
    samples.add("cohort_signal", labels, latest.score)


def _add_alarms(samples: Samples, engine: Engine, root: str) -> None:
    plain, described = [], []
    for alarm in open_alarms(engine):
        group = {"group": alarm.group} if alarm.group else {}
        labels = {"feed": alarm.feed, **group, **exported(alarm.labels), "kind": str(alarm.kind)}
        about = {
            "series_id": alarm.series or "",
            "series_name": name_of(group | alarm.labels) or alarm.feed,
            "alarm_summary": alarm.summary,
            "alarm_url": root + path_of(alarm),
        }
        if of_cohort(alarm):  # its labels alone may be those of a series, or of the feed's own silence
            labels["series_id"], about["series_name"] = about["series_id"], cohort_name(alarm.feed, alarm.labels)
        plain.append(label_text(labels))
        described.append(label_text(labels | about))
    samples.add("alarm", plain)
    samples.add("alarm_info", described)
