"""Loading a file's history into stored state, while no daemon is using it."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from trigg.daemon.config.errors import InputError
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.records import Close, Command, Outcome, Record, labels_of
from trigg.daemon.engine.views import FeedView
from trigg.daemon.engine.zones import DAY
from trigg.daemon.intake.files.dataset import Dataset
from trigg.daemon.service.configuring import configuring
from trigg.daemon.service.worker import apply_safely, load_engine
from trigg.daemon.store.interface import Store
from trigg.numeric.arrays import Flags

Overlap = Literal["refuse", "skip", "replace"]
"""What to do about rows that are not newer than what their series has."""


@dataclass(frozen=True)
class Imported:
    outcomes: dict[str, int]
    series: int
    skipped: int
    replaced: int


def replayed(store: Store) -> Engine:
    """The engine at the end of a store's journal, with its fits done."""
    checkpoint = store.checkpoint()
    engine = load_engine(checkpoint, defer_fits=False)
    for _, record in store.replay(checkpoint.position):
        apply_safely(engine, record)
    return engine


def import_history(
    store: Store, config: Config, data: Dataset, overlap: Overlap, on_progress: Callable[[float], None]
) -> Imported:
    """Learn from the rows without raising events, and store all or nothing. Raises InputError."""
    engine = replayed(store)
    try:
        commit = configuring(config, engine, store, may_drop=False)
    except ValueError as error:
        raise InputError(str(error)) from None
    engine.apply(commit.records[0])
    view = engine.feeds[data.feed.name]
    old = _not_newer(view, data)
    _check(view, data, old, overlap)
    rows = [view.row_of(data.keys[series]) for series in np.unique(data.series[old]).tolist()]
    forget = [Command("forget", view.id(row)) for row in rows if row is not None and overlap == "replace"]
    kept = _select(data, ~old) if overlap == "skip" else data
    outcomes = np.zeros(len(Outcome), np.int64)
    if forget:
        kept = _without_spent_ids(data, old)
        outcomes[Outcome.DUPLICATE] = len(data.times) - len(kept.times)
    total = outcomes.sum() + len(kept.times)
    for record in (*forget, *_records(view, kept)):
        if (result := engine.apply(record)) is not None:
            outcomes += np.bincount(result, minlength=len(Outcome))
            on_progress(outcomes.sum() / total)
        commit.records.append(record)
    position = store.commit(commit)
    store.add_events(engine.take_events())
    store.snapshot(engine.snapshot(), position)()
    counts = {outcome.name.lower(): int(outcomes[outcome]) for outcome in Outcome}
    return Imported(counts, len(np.unique(kept.series)), int(len(data.times) - total), len(forget))


def _not_newer(view: FeedView, data: Dataset) -> Flags:
    rows = np.array([-1 if (row := view.row_of(key)) is None else row for key in data.keys], np.int64)
    last_times = np.full(len(rows), np.iinfo(np.int64).min)
    last_times[rows >= 0] = view.last_times(rows[rows >= 0])
    return np.asarray(data.times <= last_times[data.series])


def _check(view: FeedView, data: Dataset, old: Flags, overlap: Overlap) -> None:
    if len(data.times) and data.times[-1] > time.time_ns() // 1000 + DAY:
        raise InputError(
            f"the file runs to {view.periods.text(int(data.times[-1]))}, which is in the future, and live data would "
            "then be late. Remove those rows, or check how the dates were read."
        )
    if old.any() and overlap == "refuse":
        first = int(old.argmax())
        labels = ", ".join(f"{name}={value!r}" for name, value in labels_of(data.keys[data.series[first]]).items())
        raise InputError(
            f"{old.sum():,} of {len(old):,} rows are not newer than what their series already has, the first at "
            f"{view.periods.text(int(data.times[first]))}{labels and ' for '}{labels}. Nothing was imported. "
            "Pass --skip-old to take only the newer rows, or --replace to start those series again from the file."
        )


def _select(data: Dataset, wanted: Flags) -> Dataset:
    ids = None if data.ids is None else data.ids[wanted]
    return replace(data, series=data.series[wanted], times=data.times[wanted], values=data.values[wanted], ids=ids)


def _without_spent_ids(data: Dataset, old: Flags) -> Dataset:
    """A feed remembers the ids of a forgotten series, so old rows go in without theirs, each id once."""
    if data.ids is None:
        return data
    wanted = (data.ids == 0) | np.isnan(data.values)
    named = np.flatnonzero(~wanted)
    pairs = np.column_stack((data.series[named].astype(np.uint64), data.ids[named]))
    wanted[named[np.unique(pairs, axis=0, return_index=True)[1]]] = True
    return _select(replace(data, ids=np.where(old, np.uint64(0), data.ids)), wanted)


def _records(view: FeedView, data: Dataset) -> Iterator[Record]:
    """The last period is closed, unless it is still running."""
    yield from data.records(quiet=True, end=False)
    if len(data.times) and not view.periods.event:
        end = view.periods.start_of(view.periods.index_of(int(data.times[-1])) + 1)
        if end <= time.time_ns() // 1000 and data.times[-1] >= (view.latest_time or data.times[-1]):
            yield Close(view.name, quiet=True)
