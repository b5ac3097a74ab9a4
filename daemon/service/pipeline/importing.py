"""Loading a file's history into stored state: which rows go in, and how into a single process's."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from trigg.daemon.config.errors import InputError
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.records import Close, Command, Observations, Outage, Outcome, labels_of
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.engine.time.zones import DAY
from trigg.daemon.engine.views import FeedView
from trigg.daemon.intake.files.dataset import Dataset
from trigg.daemon.outputs.queries import query
from trigg.daemon.service.pipeline.configuring import configuring
from trigg.daemon.service.pipeline.first_values import IMPORTED
from trigg.daemon.service.pipeline.loading import FOUNDED_BY, apply_all, check_sound, load_engine
from trigg.daemon.store.interface import Store
from trigg.numeric.arrays import Flags, Ints

Overlap = Literal["refuse", "skip", "replace"]
"""What to do about rows that are not newer than what their series has."""
NEVER_SEEN = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Imported:
    outcomes: dict[str, int]
    series: int
    skipped: int
    replaced: int


def replayed(store: Store) -> Engine:
    """The engine at the end of a store's journal, with its fits done."""
    checkpoint = store.checkpoint()
    engine = load_engine(checkpoint, store.note(FOUNDED_BY).decode(), tolerant=True)
    apply_all(engine, (record for _, record in store.replay(checkpoint.position)))
    if engine.inherited:
        engine.take_over(event for _, event in store.events(-1))
    check_sound(engine)
    return engine


class Known(NamedTuple):
    """What a feed has of a file's series."""

    last_times: Ints
    ids: list[str]
    """Empty for one that is new."""
    latest: int | None
    """The feed's latest time."""


@query
def known_of(engine: Engine, feed: str, keys: list[str]) -> Known:
    view = engine.feeds[feed]
    rows = np.array([-1 if (row := view.row_of(key)) is None else row for key in keys], np.int64)
    last_times = np.full(len(rows), NEVER_SEEN)
    last_times[rows >= 0] = view.last_times(rows[rows >= 0])
    return Known(last_times, ["" if row < 0 else view.id(row) for row in rows.tolist()], view.latest_time)


class Import:
    """The series that are to be forgotten first, and the rows that then go in. Raises InputError."""

    def __init__(self, data: Dataset, known: Known, overlap: Overlap) -> None:
        self._data, self._latest, self._periods = data, known.latest, Periods.of(data.feed)
        old = np.asarray(data.times <= known.last_times[data.series])
        _check(self._periods, data, old, overlap)
        replaced = np.unique(data.series[old]).tolist() if overlap == "replace" else []
        self.forget = {place: Command("forget", known.ids[place]) for place in replaced}
        """By the place of its series among the file's."""
        self.kept = _without_spent_ids(data, old) if replaced else _select(data, ~old) if old.any() else data

    def records(self) -> Iterator[Observations | Close | Outage]:
        """The last period is closed, unless it is still running."""
        # The rest of a period may have come before the file, or be yet to come.
        known = NEVER_SEEN if self._latest is None or self._periods.event else self._periods.index_of(self._latest)
        partial = [
            index for index in self.kept.partial if known < index < self._periods.index_of(time.time_ns() // 1000)
        ]
        yield from replace(self.kept, partial=tuple(partial)).records(quiet=True, end=False)
        if len(times := self.kept.times) and not self._periods.event:
            end = self._periods.start_of(self._periods.index_of(int(times[-1])) + 1)
            if end <= time.time_ns() // 1000 and (self._latest is None or times[-1] >= self._latest):
                yield Close(self.kept.feed.name, quiet=True)

    def result(self, outcomes: Counter[str]) -> Imported:
        """Given what became of the rows that went in."""
        left_out = len(self._data.times) - len(self.kept.times)
        outcomes["duplicate"] += left_out if self.forget else 0
        return Imported(outcomes, len(np.unique(self.kept.series)), 0 if self.forget else left_out, len(self.forget))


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
    planned = Import(data, known_of(data.feed.name, data.keys)(engine), overlap)
    outcomes = np.zeros(len(Outcome), np.int64)
    for record in (*planned.forget.values(), *planned.records()):
        if (result := engine.apply(record)) is not None:
            outcomes += np.bincount(result, minlength=len(Outcome))
            on_progress(outcomes.sum() / len(planned.kept.times))
        commit.records.append(record)
    check_sound(engine)
    commit.metadata[IMPORTED] = _with_end(store.note(IMPORTED), engine.feeds[data.feed.name])
    position = store.commit(commit)
    store.add_events(engine.take_events())
    store.snapshot(engine.snapshot(), position)()
    return planned.result(Counter({outcome.name.lower(): int(outcomes[outcome]) for outcome in Outcome}))


def _with_end(note: bytes, feed: FeedView) -> bytes:
    """The note of where imported history ends, with this feed's."""
    ends = msgspec.json.decode(note or b"{}", type=dict[str, int])
    if feed.latest_time is not None and not feed.periods.event:
        end = feed.periods.start_of(feed.periods.index_of(feed.latest_time) + 1)
        ends[feed.name] = end if end <= time.time_ns() // 1000 else feed.latest_time
    return msgspec.json.encode(ends)


def _check(periods: Periods, data: Dataset, old: Flags, overlap: Overlap) -> None:
    if len(data.times) and data.times[-1] > time.time_ns() // 1000 + DAY:
        raise InputError(
            f"the file runs to {periods.text(int(data.times[-1]))}, which is in the future, and live data would "
            "then be late. Remove those rows, or check how the dates were read."
        )
    if old.any() and overlap == "refuse":
        first = int(old.argmax())
        labels = ", ".join(f"{name}={value!r}" for name, value in labels_of(data.keys[data.series[first]]).items())
        raise InputError(
            f"{old.sum():,} of {len(old):,} rows are not newer than what their series already has, the first at "
            f"{periods.text(int(data.times[first]))}{labels and ' for '}{labels}. Nothing was imported. "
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
