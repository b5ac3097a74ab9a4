"""A file's observations, ready for the engine."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from trigg.daemon.engine.contract.records import Close, Observations, Outage
from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.intake.payloads.encoder import Origin
from trigg.numeric.arrays import Floats, Ints

CHUNK = 2**15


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

    def outages(self) -> list[Outage]:
        """What keeps the partial periods from being judged or learned from. A feed heeds it once it has a time."""
        starts = map(Periods.of(self.feed).start_of, self.partial)
        return [Outage(start, start, feeds=[self.feed.name]) for start in starts]

    def records(self, *, quiet: bool = False, end: bool = True) -> Iterator[Observations | Close | Outage]:
        """What the engine is to apply, in order. Unless `end`, the last period is left open."""
        cuts = {*range(0, len(self.times), CHUNK), len(self.times)}
        founded = int(np.isnan(self.values).argmin()) + 1 if self.partial and len(self.times) else 0
        for start, stop in pairwise(sorted(cuts | {founded})):
            part = slice(start, stop)
            used, series = np.unique(self.series[part], return_inverse=True)
            keys = [self.keys[position] for position in used.tolist()]
            ids = None if self.ids is None else self.ids[part]
            yield Observations(self.feed.name, keys, series, self.times[part], self.values[part], ids, quiet)
            if stop == founded:
                yield from self.outages()
            yield Close(self.feed.name, int(self.times[part][-1]), quiet)
        if end:
            yield Close(self.feed.name, quiet=quiet)
