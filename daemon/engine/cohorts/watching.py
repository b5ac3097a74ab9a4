"""Each period's work for the cohorts: a move is held against a baseline of its own, as a series' value is."""

import math

from trigg.daemon.engine.cohorts.membership import FEWEST_MEMBERS
from trigg.daemon.engine.cohorts.sums import total_of
from trigg.daemon.engine.state.layout import UNJUDGED
from trigg.monitors.baseline import recovery
from trigg.monitors.baseline.state import SLOTS
from trigg.monitors.baseline.watch import take, weigh
from trigg.numeric.arrays import Ints, Row, Singles, Table
from trigg.numeric.jit import kernel

# What there is to tell of a cohort, as bits.
BEGAN, GOES_ON, RECOVERED, SETTLED, FELL_SILENT, HEARD = (1 << bit for bit in range(6))

_UNUSUAL = 2.5  # standard deviations of its move, from which members are free to follow all of it
_FEWEST_MOVES, _MEMORY = 10, 200.0
_SILENT = 0.8  # of its members
_SHORTEST_SILENCE = 3  # periods


@kernel
def _unusual(status: Row, baseline: Row, move: float) -> float:
    """From 0 to 1, for a move beyond the parent's. It learns what is usual."""
    size, known = abs(move), baseline.count > _FEWEST_MOVES
    if baseline.holding:
        return 1.0
    sigmas = size / (1.25 * status.usual_move + 1e-12)
    status.usual_move += ((min(size, 4 * status.usual_move + 1e-4) if known else size) - status.usual_move) / min(
        baseline.count + 1, _MEMORY
    )
    return min(sigmas - _UNUSUAL + 1, 1.0) if known and sigmas > _UNUSUAL - 0.5 else 0.0


@kernel
def _listen(rules: Row, status: Row, sums: Row, move: Row, covered: bool) -> int:
    """Follow a run of periods in which nearly all members are silent. It is `covered` if the parent's are too."""
    if sums.silent >= max(FEWEST_MEMBERS, _SILENT * (sums.silent + sums.heard)):
        move.silent, status.silence = True, status.silence + 1
        timeout = rules.stale_after or max(_SHORTEST_SILENCE, math.ceil(1.5 * status.longest_silence))
        return FELL_SILENT if status.silence >= timeout and not covered else 0
    if not sums.heard:
        return 0
    silence, status.silence = status.silence, 0
    status.longest_silence = max(0.998 * status.longest_silence, silence)
    return HEARD if silence else 0


@kernel
def _judge(
    rules: Row, limits: Row, status: Row, baseline: Row, pattern: Singles, place: int, blank: Row, told: Row, move: Row
) -> int:
    """`told` has its parent's move, and `blank` is a calibration that has seen nothing."""
    value = max(1 + move.move, 0.0) ** 2
    weighed, news = weigh(baseline, pattern, place, limits, blank, told, value, math.nan), 0
    if weighed.side:
        recovery.hold(baseline, limits, weighed.side, False if value else weighed.stopped)
        status.began, status.accepted, news = status.period, False, BEGAN
    take(baseline, pattern, place, limits, told, weighed, value, math.nan)
    if recovery.has_recovered(baseline, limits):
        return RECOVERED
    old = status.period - status.began >= rules.settle_after and recovery.may_settle(
        baseline, limits, len(pattern) // 2
    )
    if baseline.holding and (old or status.accepted):
        move.settled = baseline.offset
        return SETTLED
    return news or GOES_ON * baseline.holding


@kernel
def watch(
    rules_row: Table,
    limits_row: Table,
    statuses: Table,
    histories: Table,
    baselines: Table,
    patterns: Singles,
    period: int,
    place: int,
    sums: Table,
    moves: Table,
    rows: Ints,
    order: Ints,
    blank: Table,
    told: Table,
    news: Ints,
) -> None:
    """Take a period of the cohorts in these `rows`, in an `order` that has each after its parent. Fills in `news`."""
    rules, limits = rules_row[0], limits_row[0]
    for i in order:
        if rows[i] < 0:
            moves[i].weight = 0
            continue
        status, baseline, move, own = statuses[rows[i]], baselines[rows[i]], moves[i], told[0]
        kept = histories[rows[i], status.count % histories.shape[1]]
        status.count, status.period, status.members = status.count + 1, period, sums[i].members
        kept.period, kept.members, kept.move, kept.score, kept.marks = (
            period,
            sums[i].heard,
            move.move,
            math.nan,
            UNJUDGED,
        )
        kept.observed, kept.expected = total_of(sums[i].observed), total_of(sums[i].expected)
        for slot in range(SLOTS):
            own.move[slot] = own.unusual[slot] = 0
        own.holding, covered = False, False
        if move.parent >= 0:
            parent = moves[move.parent]
            covered = parent.silent
            if parent.weight:
                own.move[0], own.unusual[0], own.holding = parent.move, parent.unusual, parent.holding
        news[i] = _listen(rules, status, sums[i], move, covered)
        if move.weight:
            move.unusual = _unusual(status, baseline, move.move - own.move[0])
            if not (move.silent or status.excluded_from <= period < status.excluded_until):
                news[i] |= _judge(rules, limits, status, baseline, patterns[rows[i]], place, blank[0], own, move)
                kept.score, kept.marks = baseline.signal if baseline.count > limits.warm_up else math.nan, 0
        elif baseline.holding and (status.accepted or period - status.began >= rules.settle_after):
            news[i] |= SETTLED
        move.holding = baseline.holding
        move.unusual = max(move.unusual, 1.0 * baseline.holding)
