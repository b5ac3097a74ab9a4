"""Comparing models over rolling origins.

Each model gets an engine of its own, and all are fed the same observations in step. So each updates, screens outliers
and refits just as it would in the daemon, and none can see past the origin.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from trigg.daemon.engine.contract.records import Close, Observations, Record
from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.forecast.outlook import Forecasts
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.intake.files.dataset import CHUNK
from trigg.daemon.studies.measures import Tally, naive_error
from trigg.daemon.studies.tabulation import UNUSED, Series, Tabulation
from trigg.numeric.arrays import Floats, Ints

USUAL_ORIGINS = 200  # or a third of the series, if that is fewer
LEAST_HISTORY = 3
WARM_UP = 2_000  # observations that each model runs on untimed, so that loading its code is not counted as its cost


@dataclass(frozen=True)
class Entrant:
    """One way of forecasting the file."""

    name: str
    feed: Feed
    groups: tuple[Group, ...] = ()


@dataclass(frozen=True)
class Result:
    """How an entrant did, and what it cost over the whole file."""

    name: str
    tally: Tally
    fits: int
    microseconds: float
    """Of processor time, fits included, for each period of each series."""


class _Runner:
    """An entrant's engine, with a count of its work."""

    def __init__(self, entrant: Entrant) -> None:
        # A file is in order, so no period need stay open for late values.
        self._engine = Engine([msgspec.structs.replace(entrant.feed, grace="0")], entrant.groups, defer_fits=True)
        self.view = self._engine.feeds[entrant.feed.name]
        self.fits, self.seconds = 0, 0.0

    def apply(self, record: Record) -> None:
        started = time.process_time()
        self._engine.apply(record)
        while jobs := self._engine.take_fits(1000):
            for job in jobs:
                job.run()
                self._engine.finish(job)
            self.fits += len(jobs)
        self._engine.take_events()
        self.seconds += time.process_time() - started

    def forecasts(self, keys: list[str]) -> Forecasts:
        return self.view.forecasts(np.array([self.view.row_of(key) for key in keys], np.int64))


def first_origin(series: Series, origins: int | None) -> int:
    """The position in a series of the last value that its first forecast may know."""
    count = len(series.values)
    return max(count - 1 - (origins or min(count // 3, USUAL_ORIGINS)), LEAST_HISTORY - 1)


def backtest(
    table: Tabulation,
    entrants: Sequence[Entrant],
    origins: int | None = None,
    on_progress: Callable[[float], None] = lambda _share: None,
) -> list[Result]:
    """Forecast the feed's horizon from each of every series' last `origins` periods, and score what can be scored."""
    horizon, season = table.data.feed.horizon, min(table.seasons.lengths, default=1)
    due: dict[int, list[int]] = defaultdict(list)
    for position, series in enumerate(table.series):
        for at in range(first_origin(series, origins), len(series.values) - 1):
            due[series.first + at].append(position)
    scales = np.array([naive_error(s.values[: first_origin(s, origins) + 1], season) for s in table.series])
    actuals = _Actuals(table.series, horizon)
    for entrant in entrants:
        _warm_up(table, entrant)
    runners, tallies = [_Runner(each) for each in entrants], [Tally(scales, horizon) for _ in entrants]
    for record, origin, share in _records(table, sorted(due)):
        for runner in runners:
            runner.apply(record)
        if origin is not None:
            positions = np.array(due[origin])
            made = [runner.forecasts([table.series[each].key for each in due[origin]]) for runner in runners]
            actual, latest = actuals.after(positions, origin)
            # A forecast counts only where every entrant has one.
            scored = np.isfinite(actual + sum(each.value for each in made))
            for tally, forecasts in zip(tallies, made, strict=True):
                tally.add(positions, forecasts, actual, latest, scored)
        on_progress(share)
    return [
        Result(entrant.name, tally, runner.fits, 1e6 * runner.seconds / _steps(runner))
        for entrant, runner, tally in zip(entrants, runners, tallies, strict=True)
    ]


def _steps(runner: _Runner) -> int:
    return max(int(runner.view.counts(runner.view.rows()).sum()), 1)


class _Actuals:
    """All the series end to end, with room after each for the leads that run past it."""

    def __init__(self, series: list[Series], horizon: int) -> None:
        self._leads = np.arange(1, horizon + 1)
        self._values = np.concatenate([np.append(each.values, np.full(horizon, np.nan)) for each in series])
        starts = np.cumsum([0] + [len(each.values) + horizon for each in series[:-1]])
        self._offsets = starts - [each.first for each in series]
        self._latest = np.maximum.accumulate(np.where(np.isnan(self._values), 0, np.arange(len(self._values))))

    def after(self, positions: Ints, origin: int) -> tuple[Floats, Floats]:
        """For some series, the value at each lead from a period, and the last value up to it."""
        at = self._offsets[positions] + origin
        return self._values[at[:, None] + self._leads], self._values[self._latest[at]]


def _observations(table: Tabulation, chosen: Ints) -> Observations:
    data = table.data
    used, series = np.unique(data.series[chosen], return_inverse=True)
    keys = [data.keys[position] for position in used.tolist()]
    return Observations(data.feed.name, keys, series, data.times[chosen], data.values[chosen])


def _records(table: Tabulation, origins: list[int]) -> Iterator[tuple[Record, int | None, float]]:
    """Each record, the origin that it completes if any, and the share of the file that is done."""
    feed = table.data.feed
    periods, order = Periods.of(feed), np.argsort(table.numbers, kind="stable")
    done, total = 0, np.count_nonzero(table.numbers != UNUSED)
    if table.data.partial and total:
        done = int(np.isnan(table.data.values[order]).argmin()) + 1
        yield _observations(table, order[:done]), None, 0.0
        yield from ((outage, None, 0.0) for outage in table.data.outages())
    for origin, end in zip(origins, np.searchsorted(table.numbers[order], origins, "right").tolist(), strict=True):
        while done < end:
            chosen = order[done : min(done + CHUNK // 4, end)]
            done += len(chosen)
            yield _observations(table, chosen), origin if periods.event and done == end else None, done / total
        if not periods.event:
            yield Close(feed.name, periods.start_of(origin + 1)), origin, done / total


def _warm_up(table: Tabulation, entrant: Entrant) -> None:
    data, runner = table.data, _Runner(entrant)
    longest = data.keys.index(max(table.series, key=lambda each: len(each.values)).key)
    wanted = (table.numbers != UNUSED) & ((data.series == longest) | bool(entrant.groups))
    runner.apply(_observations(table, np.flatnonzero(wanted)[:WARM_UP]))
    runner.apply(Close(entrant.feed.name))
