"""What the partitions of a feed have in common: when the feed as a whole is heard, and how its clock runs."""

import numpy as np
from msgspec.structs import replace

from trigg.daemon.engine.contract.records import EARLIEST, Observations, Tick, Watermark
from trigg.daemon.engine.state.state import Metadata
from trigg.daemon.engine.time.periods import Periods
from trigg.numeric.arrays import Flags


def first_series(batch: Observations, heard: Flags) -> list[tuple[str, int]]:
    """As Watermark.firsts, among the observations that are `heard`."""
    firsts: dict[str, int] = {}
    valued = np.flatnonzero(heard & ~np.isnan(batch.values))
    for position, series in zip(valued.tolist(), batch.series[valued].tolist(), strict=True):
        firsts.setdefault(batch.keys[series], position)
        if len(firsts) == 2:
            break
    return [(key, int(batch.times[: at + 1][heard[: at + 1]].max())) for key, at in firsts.items()]


def watermark_of(batch: Observations, periods: Periods) -> Watermark | None:
    """The times that could move the feed's clock, with their places in the batch. None if there are none.

    Those are the ones later than all before them. Where there are periods, the last of each period is enough.
    """
    heard = batch.sound() if batch.retained is None else batch.sound() & ~batch.retained
    reached = np.maximum.accumulate(np.where(heard, batch.times, EARLIEST - 1))
    moves = np.flatnonzero(np.diff(reached, prepend=EARLIEST - 1))
    if not len(moves):
        return None
    if not periods.event and len(moves) > 2:
        indexes = periods.index(reached[moves])
        moves = moves[np.r_[True, indexes[1:-1] != indexes[2:], True]]
    return Watermark(reached[moves], moves + 1, first_series(batch, heard))


def joint_tick(metadata: Metadata, tick: Tick) -> Tick | None:
    """The tick that a feed is to take, if any. With several intakes, time passes only as it has for all of them."""
    if tick.feeds is None:
        return tick
    if not (intakes := tick.feeds.get(metadata.feed.name)):
        return None
    earlier = metadata.ticks.get(tick.intake)
    metadata.ticks[tick.intake] = replace(tick, elapsed=tick.elapsed + (earlier.elapsed if earlier else 0), feeds=None)
    if not metadata.ticks.keys() >= set(intakes):
        return None
    ticks, metadata.ticks = [metadata.ticks[name] for name in intakes], {}
    return Tick(min(each.now for each in ticks), min(each.elapsed for each in ticks), all(t.drained for t in ticks))
