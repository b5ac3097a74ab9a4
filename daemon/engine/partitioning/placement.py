"""Dealing series out to a fixed number of engines, so that together they give the results of one.

A series goes by a hash of its labels, which leaves out the feed's name, so that demand and its stock meet. One that a
group could take goes by only those labels that all of the group's members share.
"""

import functools
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from trigg.daemon.engine.contract.records import Observations, Watermark, labels_of, series_key
from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.numeric.arrays import Ints

Selector = dict[str, list[str]]
"""Matches a series that has, for each of these labels, one of these values."""

_SPREAD = 0x9E3779B1  # a CRC is linear, so keys that count up would fall in a pattern
_CACHED = 1 << 20


class Tie(msgspec.Struct, frozen=True):
    """In a feed, the series that match a selector are placed by these labels alone."""

    selectors: list[Selector]
    labels: list[str]


def ties_for(feeds: Sequence[Feed], groups: Sequence[Group], labels: Mapping[str, Collection[str]]) -> dict[str, Tie]:
    """The ties that these groups need, by feed. `labels` are the names that all series of each feed have."""
    links = [(feed.name, other) for feed in feeds for other in feed.linked_feeds]

    def family(feed: str) -> set[str]:
        found = {feed}
        for _ in links:
            found |= {name for pair in links if found.intersection(pair) for name in pair}
        return found

    selectors: dict[str, list[Selector]] = {}
    circles: list[tuple[set[str], set[str]]] = []  # feeds whose groups may share series, and the labels to go by
    for group in groups:
        drawn = [(group.feed, {name: sorted(values) for name, values in group.members.items()})]
        drawn += [(each.feed, {name: [value] for name, value in each.labels.items()}) for each in group.inputs.values()]
        touched, shared = set[str](), set(group.by).intersection(*(labels[i.feed] for i in group.inputs.values()))
        for feed, selector in drawn:
            touched |= family(feed)
            for name in family(feed):
                selectors.setdefault(name, []).append(selector)
        for circle in [circle for circle in circles if circle[0] & touched]:
            circles.remove(circle)
            touched, shared = touched | circle[0], shared & circle[1]
        circles.append((touched, shared))
    return {
        name: Tie(sorted(selectors[name], key=lambda each: sorted(each.items())), sorted(shared))
        for touched, shared in circles
        for name in sorted(touched)
    }


class Placement:
    """Says which partition has a series. Stored state depends on it, so it must never change."""

    def __init__(self, count: int, ties: Mapping[str, Tie]) -> None:
        self.count, self._ties = count, ties
        self._anchor = functools.lru_cache(_CACHED)(self._anchor_of)

    def of(self, feed: str, keys: Sequence[str]) -> Ints:
        """The partition of each series."""
        anchors = [self._anchor(feed, key) for key in keys] if feed in self._ties else keys
        sums = np.fromiter(map(zlib.crc32, map(str.encode, anchors)), np.uint64, len(keys))
        return np.asarray((sums * _SPREAD & 0xFFFF_FFFF) * self.count >> 32, np.int64)

    def deal(self, batch: Observations) -> dict[int, Ints]:
        """For each partition that has any, the positions of its observations."""
        numbers = self.of(batch.feed, batch.keys)[batch.series]
        order, counts = np.argsort(numbers, kind="stable"), np.bincount(numbers).tolist()
        ends = np.cumsum(counts).tolist()
        return {number: order[ends[number] - count : ends[number]] for number, count in enumerate(counts) if count}

    def _anchor_of(self, feed: str, key: str) -> str:
        tie, labels = self._ties[feed], labels_of(key)
        if any(all(labels.get(name) in values for name, values in each.items()) for each in tie.selectors):
            return series_key({name: labels.get(name, "") for name in tie.labels})
        return key


def part_of(batch: Observations, positions: Ints) -> Observations:
    """Some of a batch's observations."""
    keys = list(map(batch.keys.__getitem__, batch.series[positions].tolist()))
    ids = None if batch.ids is None else batch.ids[positions]
    retained = None if batch.retained is None else batch.retained[positions]
    times, values = batch.times[positions], batch.values[positions]
    return Observations(batch.feed, keys, np.arange(len(keys)), times, values, ids, batch.quiet, retained)


def in_step(part: Observations, positions: Ints, watermark: Watermark | None) -> Observations:
    """A part of a batch, from these positions, with the watermark of the whole."""
    return replace(
        part, watermark=watermark and replace(watermark, places=np.searchsorted(positions, watermark.places))
    )
