"""A file's observations as a value for each period of each series, cut and aggregated by the engine."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from trigg.daemon.engine.contract.records import Observations, Outcome, labels_of
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.intake.files.dataset import Dataset
from trigg.models.model import Seasons
from trigg.numeric.arrays import Floats, Ints

UNUSED = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Series:
    """Consecutive periods from a first value to a last. NaN is a missing one."""

    key: str
    first: int
    """The number of its first period. Under "event", each series counts its own steps from 0."""
    times: Ints
    values: Floats

    @property
    def labels(self) -> dict[str, str]:
        return labels_of(self.key)


@dataclass(frozen=True)
class Tabulation:
    """The series that have a value, in the order of their keys."""

    data: Dataset
    seasons: Seasons
    series: list[Series]
    numbers: Ints
    """For each observation of the file, the number of its period; UNUSED if the engine would not take it."""
    broken: int
    """How many series have a gap so long that they restart. Only the longest stretch of each is here."""


def tabulate(data: Dataset, on_progress: Callable[[float], None] = lambda _share: None) -> Tabulation:
    """Run the file through the engine with next to no model or monitor, and collect the values."""
    plan = Plan(data.feed)
    idle = replace(data.feed, model="arrses", monitors=("shewhart",), false_alarm_every=1e9, on_loss="alert")
    engine = Engine([idle], keep_steps=True)
    position_of = {key: position for position, key in enumerate(data.keys)}
    outcomes, columns = [], []
    for record in data.records(quiet=True):
        if isinstance(record, Observations):
            outcomes.append(engine.apply(record))
            on_progress(sum(map(len, outcomes)) / len(data.times))
        else:
            engine.apply(record)
        columns += [([position_of[key] for key in part.keys], part.times, part.value) for part in engine.take_steps()]
    used = np.isin(np.concatenate(outcomes), (Outcome.ACCEPTED, Outcome.MISSING))
    numbers = np.full(len(used), UNUSED)
    numbers[used] = _ranks(data.series[used]) if plan.periods.event else plan.periods.index(data.times[used])
    series, broken = [], 0
    if columns:
        owners, times, values = map(np.concatenate, zip(*columns, strict=True))
        periods = _ranks(owners) if plan.periods.event else plan.periods.index(times)
        values[np.isin(periods, data.partial)] = np.nan
        order = np.argsort(owners, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            stretches = [
                _trimmed(each, values) for each in np.split(own, np.flatnonzero(np.diff(periods[own]) > 1) + 1)
            ]
            kept = max(reversed(stretches), key=len)
            broken += len(stretches) > 1
            if len(kept):
                series.append(Series(data.keys[owners[kept[0]]], int(periods[kept[0]]), times[kept], values[kept]))
    return Tabulation(data, plan.seasons, sorted(series, key=lambda each: each.key), numbers, broken)


def _ranks(owners: Ints) -> Ints:
    """For each item, how many of the same owner come before it."""
    order = np.argsort(owners, kind="stable")
    ranks = np.empty(len(owners), np.int64)
    ranks[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
    return ranks


def _trimmed(positions: Ints, values: Floats) -> Ints:
    seen = np.flatnonzero(~np.isnan(values[positions]))
    return positions[seen[0] : seen[-1] + 1] if len(seen) else positions[:0]
