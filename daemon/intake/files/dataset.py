"""A file's observations, ready for the engine."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from trigg.daemon.engine.contract.records import Close, Observations
from trigg.daemon.engine.contract.settings import Feed, Group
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
    id_texts: list[str] | None = None
    groups: tuple[Group, ...] = ()
    notes: list[str] = field(default_factory=list)
    """What was inferred or left out, for the user to check."""

    def records(self, *, quiet: bool = False, end: bool = True) -> Iterator[Observations | Close]:
        """What the engine is to apply, in order. Unless `end`, the last period is left open."""
        for start in range(0, len(self.times), CHUNK):
            part = slice(start, start + CHUNK)
            used, series = np.unique(self.series[part], return_inverse=True)
            keys = [self.keys[position] for position in used.tolist()]
            ids = None if self.ids is None else self.ids[part]
            yield Observations(self.feed.name, keys, series, self.times[part], self.values[part], ids, quiet)
            yield Close(self.feed.name, int(self.times[part][-1]), quiet)
        if end:
            yield Close(self.feed.name, quiet=quiet)
