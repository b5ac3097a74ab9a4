"""A file's observations, ready for the engine."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trigg.daemon.engine.contract.records import Close, Observations, Outage
from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.intake.payloads.encoder import Origin
from trigg.numeric.arrays import Floats, Ints

CHUNK = 2**15
_NONE = slice(0)


@dataclass
class Dataset:
    """The observations are sorted by time, and keep the order of the file where times are equal."""

    feed: Feed
    label_names: tuple[str, ...]
    keys: list[str]
    series: Ints
    """For each observation, the position of its series in `keys`."""
    times: Ints
    values: Floats
    ids: NDArray[np.uint64] | None = None
    origins: list[Origin] | None = None
    groups: tuple[Group, ...] = ()
    notes: list[str] = field(default_factory=list)
    """What was inferred or left out, for the user to check."""
    partial: tuple[int, ...] = ()
    """The numbers of the periods that the file covers only in part."""
    drivers: Floats | None = None
    """A row for each observation, if the feed has drivers."""
    plans: Observations | None = None
    """The rows with drivers and no value, apart from the observations. Sorted by time, with the same `keys`."""

    def select(self, which: NDArray[Any]) -> "Dataset":
        """With only these observations, and all the plans."""
        ids = None if self.ids is None else self.ids[which]
        drivers = None if self.drivers is None else self.drivers[which]
        series, times, values = self.series[which], self.times[which], self.values[which]
        return replace(self, series=series, times=times, values=values, ids=ids, drivers=drivers)

    def with_plans_apart(self) -> "Dataset":
        """With the plans moved out from among the observations."""
        if self.drivers is None or not (planned := self._whole().planned()).any():
            return self
        return replace(self.select(~planned), plans=self.select(planned)._whole())

    def batch(
        self, which: NDArray[Any] | slice, plans: NDArray[Any] | slice = _NONE, quiet: bool = False
    ) -> Observations:
        """Some of the observations. Any plans that are asked for go among them, in order of time."""
        series, times, values = self.series[which], self.times[which], self.values[which]
        ids = None if self.ids is None else self.ids[which]
        drivers = None if self.drivers is None else self.drivers[which]
        if self.plans and drivers is not None and len(ahead := self.plans.times[plans]):
            assert self.plans.drivers is not None
            at = np.searchsorted(times, ahead)
            series, times = np.insert(series, at, self.plans.series[plans]), np.insert(times, at, ahead)
            values, drivers = np.insert(values, at, np.nan), np.insert(drivers, at, self.plans.drivers[plans], axis=0)
            ids = None if ids is None else np.insert(ids, at, 0)
        used, series = np.unique(series, return_inverse=True)
        keys = [self.keys[position] for position in used.tolist()]
        return Observations(self.feed.name, keys, series, times, values, ids, quiet, drivers=drivers)

    def _whole(self) -> Observations:
        return Observations(self.feed.name, self.keys, self.series, self.times, self.values, drivers=self.drivers)

    def outages(self) -> list[Outage]:
        """What keeps the partial periods from being judged or learned from. A feed heeds it once it has a time."""
        starts = map(Periods.of(self.feed).start_of, self.partial)
        return [Outage(start, start, feeds=[self.feed.name]) for start in starts]

    def records(self, *, quiet: bool = False, end: bool = True) -> Iterator[Observations | Close | Outage]:
        """What the engine is to apply, in order. Unless `end`, the last period is left open."""
        cuts = {*range(0, len(self.times), CHUNK), len(self.times)}
        founded = int(np.isnan(self.values).argmin()) + 1 if self.partial and len(self.times) else 0
        ahead, sent = self.plans.times if self.plans else self.times[:0], 0
        for start, stop in pairwise(sorted(cuts | {founded})):
            last = int(self.times[stop - 1])
            due = int(np.searchsorted(ahead, last, "right"))
            yield self.batch(slice(start, stop), slice(sent, due), quiet)
            sent = due
            if stop == founded:
                yield from self.outages()
            yield Close(self.feed.name, last, quiet)
        for start in range(sent, len(ahead), CHUNK):
            yield self.batch(_NONE, slice(start, start + CHUNK), quiet)
        if end:
            yield Close(self.feed.name, quiet=quiet)
