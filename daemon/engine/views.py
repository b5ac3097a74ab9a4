"""Reading a feed. All that is returned is a copy, but a row may go to another series once the engine is used again."""

from typing import NamedTuple

import numpy as np

from trigg.daemon.engine.contract.records import Outcome, labels_of
from trigg.daemon.engine.forecast import outlook
from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.daemon.engine.forecast.steps import Steps, bounds, scores, steps_of
from trigg.daemon.engine.inventory.catalog import ItemColumns, catalog_of
from trigg.daemon.engine.inventory.inventory import Inventory, assess
from trigg.daemon.engine.inventory.stock import StockLink
from trigg.daemon.engine.policy.oversight import Oversight
from trigg.daemon.engine.series import series
from trigg.daemon.engine.state.layout import KEPT_OUT, NEVER
from trigg.daemon.engine.state.lifecycle import STATES, WARMING
from trigg.daemon.engine.state.state import Diagnosis, FeedState
from trigg.daemon.engine.thresholds.crossing import time_left
from trigg.models import recursion
from trigg.numeric.arrays import Flags, Floats, Ints


class Latest(NamedTuple):
    """The last closed period of some series, and what had been forecast for it. NaN where there is none."""

    observed: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    score: Floats


class FeedView:
    """One feed. A series is known by its row."""

    def __init__(self, state: FeedState) -> None:
        self._state = state
        self.settings, self.periods, self.monitors = state.plan.feed, state.plan.periods, state.plan.monitors
        self.name = self.settings.name
        self.stock_link: StockLink | None = None
        self.item_feeds: dict[str, FeedView] = {}

    def __len__(self) -> int:
        return len(self._state.rows)

    @property
    def keys(self) -> list[str]:
        """The series key of each row, or "" for a free one. This is the engine's own list, not to be changed."""
        return self._state.metadata.keys

    @property
    def generation(self) -> int:
        """Rises whenever a series comes or goes."""
        return self._state.generation

    @property
    def outcomes(self) -> dict[str, int]:
        """How many observations have had each outcome."""
        return {outcome.name.lower(): self._state.metadata.outcomes[outcome] for outcome in Outcome}

    @property
    def alarms_total(self) -> int:
        return self._state.metadata.alarms

    @property
    def refits_total(self) -> int:
        return self._state.metadata.refits

    @property
    def latest_time(self) -> int | None:
        """The latest event time seen."""
        return self._state.metadata.latest

    @property
    def silence(self) -> Diagnosis | None:
        """The open alarm on the feed as a whole."""
        diagnosis = self._state.metadata.silence
        return diagnosis if diagnosis and diagnosis.alarm else None

    def rows(self) -> Ints:
        """The rows in use, in rising order."""
        return np.flatnonzero(self._state.arrays["gathering"]["id"])

    def find(self, series_id: str) -> int | None:
        return self._state.find(series_id)

    def row_of(self, key: str) -> int | None:
        return self._state.rows.get(key)

    def id(self, row: int) -> str:
        return self._state.id(row)

    def labels(self, row: int) -> dict[str, str]:
        return labels_of(self.keys[row])

    def state(self, row: int) -> str:
        return str(STATES[self._state.arrays["status"]["state"][row]])

    def states(self, rows: Ints) -> Ints:
        """Positions in lifecycle.STATES."""
        return self._state.arrays["status"]["state"][rows].astype(np.int64)

    def state_counts(self) -> dict[str, int]:
        return dict(zip(STATES, np.bincount(self.states(self.rows()), minlength=len(STATES)).tolist(), strict=True))

    def counts(self, rows: Ints) -> Ints:
        """How many periods each series has closed."""
        return np.asarray(self._state.arrays["status"]["count"][rows])

    def last_times(self, rows: Ints) -> Ints:
        """The time of each series' latest observation."""
        return np.asarray(self._state.arrays["gathering"]["last_time"][rows])

    def model(self, row: int) -> str:
        return str(self._state.metadata.models[self._state.arrays["status"]["model"][row]])

    def describe(self, row: int) -> str:
        """The model in plain words."""
        model = self._state.arena.row(row)
        return "waiting for a first value" if np.isnan(model[recursion.FORECAST]) else recursion.describe(model)

    def muted_until(self, row: int) -> int | None:
        until = int(self._state.arrays["status"]["muted_until"][row])
        return until if until > -NEVER and until > self._state.now(row) else None

    def diagnoses(self, row: int) -> list[Diagnosis]:
        """What is now wrong with a series. One whose `alarm` is None is muted, or being handled by a refit."""
        return series.diagnoses(self._state, row)

    def open_alarms(self) -> list[tuple[int, Diagnosis]]:
        """Each alarm on a series that is not resolved, with the series' row."""
        return [(row, diagnosis) for row, diagnosis in self._state.metadata.diagnoses() if diagnosis.alarm]

    @property
    def oversight(self) -> Oversight:
        """What operators have said of the series."""
        return Oversight(self._state, self._state.metadata.annotations)

    def latest(self, rows: Ints) -> Latest:
        counts = self.counts(rows)
        kept = self._state.arrays["history"][rows, (counts - 1) % self._state.plan.history]
        columns = (kept["value"], kept["forecast"], *bounds(kept), scores(kept))
        return Latest(*(np.where(counts > 0, column, np.nan) for column in columns))

    def signals(self, rows: Ints) -> Floats:
        """Each monitor's statistic over its limit, in the order of `monitors`."""
        signals = self._state.arrays["charts"][rows, self._state.plan.panel.signals]
        if self._state.plan.on_baseline:
            signals = np.column_stack([signals, self._state.arrays["baseline"]["signal"][rows]])
        return np.where(self.states(rows)[:, None] == WARMING, 0.0, signals)

    def forecasts(self, rows: Ints, horizon: int | None = None) -> Forecasts:
        """For each lead up to the feed's horizon, or another."""
        return outlook.forecasts(
            self._state, outlook.future_periods(self._state, rows, horizon or self.settings.horizon)
        )

    def items(self, rows: Ints) -> ItemColumns:
        """The names, prices and stock of some series' items. What another feed has brought wins over the file."""
        keys = list(map(self.keys.__getitem__, rows.tolist()))
        items = catalog_of(self.settings).columns(keys)
        for figure, other in self.item_feeds.items():
            theirs = np.array([other._state.rows.get(key, -1) for key in keys], np.int64)
            latest = other._last_values(theirs[theirs >= 0])
            getattr(items, figure)[np.flatnonzero(theirs >= 0)[latest >= 0]] = latest[latest >= 0]
        return items._replace(stock=self._stock(rows, items.stock))

    def _stock(self, rows: Ints, in_file: Floats) -> Floats:
        if not self.stock_link:
            return in_file
        levels = self.stock_link.levels(rows, np.full(len(rows), NEVER))
        return np.where(np.isnan(levels), in_file, levels)

    def _last_values(self, rows: Ints) -> Floats:
        """Of the latest closed period that had one."""
        return self.latest(rows).observed if self.periods.event else self._state.arrays["gathering"]["held"][rows]

    def inventory(self, rows: Ints) -> Inventory | None:
        """Lead-time demand against the latest stock, if the feed has an [feed.inventory] table."""
        if not self.settings.inventory:
            return None
        catalog = catalog_of(self.settings)
        places = catalog.places(list(map(self.keys.__getitem__, rows.tolist())))
        return assess(self._state, rows, self._stock(rows, catalog.figure("stock", places)))

    def time_left(self, rows: Ints) -> Floats:
        """Microseconds until each series passes a threshold: 0 if it has, and infinite if none is foreseen."""
        return time_left(self._state, rows)

    def history(self, row: int) -> Steps:
        """The kept periods, oldest first."""
        state, length = self._state, self._state.plan.history
        kept = state.arrays["history"][row].take(state.recent(row, length))
        return steps_of(state, np.full(len(kept), row), state.periods(row, length), kept)

    def kept_out(self, row: int) -> Flags:
        """Which of the kept periods were outliers, and so not learned from."""
        marks = self._state.arrays["history"]["marks"][row]
        return np.asarray(marks[self._state.recent(row, self._state.plan.history)] & KEPT_OUT != 0)
