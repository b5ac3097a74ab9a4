"""Judging cohorts whose members lie in several partitions.

Each partition sends the first a Part: its sums for the earliest period that waits, or word that none does. When every
partition has either sent that period or closed it with nothing, the first sends all of them the Moves. Both go through
the journal, so a partition that is taken over meets them again. Repeats are harmless.
"""

import numpy as np

from trigg.daemon.engine.cohorts import sums
from trigg.daemon.engine.cohorts.judge import Judge, in_limits
from trigg.daemon.engine.cohorts.membership import FEWEST_MEMBERS
from trigg.daemon.engine.cohorts.moves import MOVE
from trigg.daemon.engine.cohorts.round import Round
from trigg.daemon.engine.contract.records import Moves, Part, Partition
from trigg.daemon.engine.state.state import FeedState
from trigg.numeric.arrays import Table


def part_of(state: FeedState, partition: Partition, period: int | None, waiting: Round | None) -> Part:
    """What a partition has to say."""
    known = state.plan.feed.name, partition.number, len(state.rows), state.metadata.horizon
    if waiting is None:
        return Part(*known)
    crowded = np.flatnonzero(waiting.crowded).tolist()
    return Part(*known, period, waiting.quiet, sums.VERSION, waiting.sums.tobytes(), waiting.keys(), crowded)


def moves_in(record: Moves) -> Table:
    """None, if a release with another layout sent them."""
    return np.frombuffer(bytearray(record.moves * (record.layout == sums.VERSION)), MOVE)


def take_part(state: FeedState, judge: Judge, part: Part, among: int) -> Moves | None:
    """In the first partition, note another's word. Returns what all must then be told."""
    parts, cohorts, feed = state.metadata.parts, state.metadata.cohorts, state.plan.feed.name
    if part.period is not None and part.period <= cohorts.judged:
        return cohorts.moves or Moves(feed, cohorts.judged)
    parts[part.partition] = part
    period = min((each.period for each in parts.values() if each.period is not None), default=None)
    closed = min(each.horizon for each in parts.values())
    if len(parts) < among or period is None or closed <= period:
        return None
    if sum(each.series for each in parts.values()) < FEWEST_MEMBERS:  # so no period need wait for its turn
        period = closed - 1
    due = [
        parts.pop(number) for number, each in sorted(parts.items()) if each.period is not None and each.period <= period
    ]
    merged = sums.merged([np.frombuffer(each.sums * (each.layout == sums.VERSION), sums.SUMS) for each in due])
    merged = in_limits(merged[~np.isin(merged["slot"], [slot for each in due for slot in each.crowded])])

    def key_of(identity: int) -> str:
        return next(each.keys[identity] for each in due if identity in each.keys)

    moves = judge.judge(period, all(each.quiet for each in due), merged, key_of, lambda top: key_of(int(top["id"])))
    cohorts.moves = Moves(feed, period, sums.VERSION, moves.tobytes())
    return cohorts.moves
