"""What the members of each cohort add up to in one period.

A cohort's move is Huber's estimate of location: the m at which Σ weight × clip(error − m, ±reach) is zero. That is a
mean among noisy members and a median among steady ones, and no member can pull it further than its reach. The sum is
kept at fixed values of m, in integers, so that the sums of partitions merge to the same bits in any order.
"""

import math

import numpy as np

from trigg.daemon.engine.series.advance import is_silent, is_usable
from trigg.daemon.engine.state.layout import FEED_SILENT
from trigg.daemon.engine.state.plan import SKIP
from trigg.monitors.baseline.reference import expect
from trigg.monitors.baseline.state import SLOTS, clip, from_scale, to_scale
from trigg.numeric.arrays import Ints, Row, Singles, Table
from trigg.numeric.jit import kernel

VERSION = 1
"""Of the records that partitions exchange. Those of another version count as empty."""
TOP = 3  # members named as explaining most

_SIDE = np.r_[np.geomspace(2e-4, 0.3, 22), np.arange(0.37, 1.05, 0.075)]
_UNIT = 2**18  # of a move, in the integer sums
EDGES = np.round(np.r_[-2, -_SIDE[::-1], 0, _SIDE, 1.4, 2, 3, 6] * _UNIT).astype(np.int64)
_WEIGHT = 2.0**16
_REACH = 1.5  # standard deviations
_LEAST_NOISE = 0.12  # of its level. Members steadier than this all have the same say, so that none dominates
_ESTABLISHED = 10  # values, before a member counts

_TOP = np.dtype([("amount", "f8"), ("id", "u8"), ("row", "i8")])
SUMS = np.dtype(
    [
        ("id", "u8"),
        ("slot", "i8"),
        *((name, "i8") for name in ("members", "heard", "silent", "rising", "falling")),
        *((name, "i8") for name in ("weight", "reach")),
        # For each slot, the least and the greatest id of its members' cohorts. If they are one, that contains it.
        ("least", "u8", SLOTS),
        ("greatest", "u8", SLOTS),
        # Totals over those heard, as whole numbers and 2³⁰ths:
        ("observed", "i8", 2),
        ("expected", "i8", 2),
        ("top", _TOP, (2 * TOP,)),  # the furthest above their baselines of late, and then below
        # By the edge that each lies under, the weights of the ends of members' reaches, and weight × end:
        ("slopes", "i8", len(EDGES) + 1),
        ("offsets", "i8", len(EDGES) + 1),
    ]
)
# One member's error, as a share of its level; with no weight if it adds nothing.
ERROR = np.dtype([(name, "i8") for name in ("error", "reach", "weight")])


@kernel
def _under(end: int) -> int:
    """How many edges lie below a value."""
    count = 0
    for j in range(len(EDGES)):
        count += EDGES[j] < end
    return count


@kernel
def _add_exactly(total: Ints, value: float) -> None:
    whole = math.floor(clip(value, 1e12))
    total[0] += whole
    total[1] += int((clip(value, 1e12) - whole) * 2.0**30)


@kernel
def total_of(total: Ints) -> float:
    return float(total[0] + total[1] / 2.0**30)


@kernel
def _offer(top: Table, amount: float, series: int, row: int) -> None:
    """Keep the largest amounts in order, and among equals the least ids."""
    for place in range(len(top)):
        held = top[place]
        if amount > held.amount or (amount == held.amount and amount > 0 and series < held.id):
            amount, held.amount = held.amount, amount
            series, held.id = held.id, series
            row, held.row = held.row, row


@kernel
def _measure(baseline: Row, pattern: Singles, entry: Row, grain: float, error: Row) -> float:
    """Fill in a member's error, and return the value that was expected."""
    own = expect(baseline, pattern, entry.place, grain)
    noise = max(own.sigma / own.scale, 1e-4)
    error.error = round(clip((to_scale(baseline, entry.value) - own.centre) / own.scale, 16.0) * _UNIT)
    error.reach = round(_REACH * noise * _UNIT)
    error.weight = max(round(_WEIGHT * 1e-3 / (noise * math.sqrt(noise**2 + _LEAST_NOISE**2))), 1)
    return from_scale(baseline, own.centre) + (0.0 if baseline.signed else (1.25 * baseline.spread * own.season) ** 2)


@kernel
def add_up(
    rules_row: Table,
    ids: Table,
    statuses: Table,
    calibrations: Table,
    baselines: Table,
    patterns: Singles,
    closed: Table,
    places: Table,
    errors: Table,
    sums: Table,
) -> None:
    """Add one period of some series to `sums`, which has its ids. `places` are those of each one's cohorts, or -1."""
    rules = rules_row[0]
    for i in range(len(closed)):
        entry, error, row = closed[i], errors[i], closed[i].row
        status, baseline, expected, surplus = statuses[row], baselines[row], 0.0, 0.0
        known = baseline.count > _ESTABLISHED
        missed = (rules.gap == SKIP or rules.stale_after > 0) and is_silent(rules, entry)
        silent = known and missed and not (entry.flags & FEED_SILENT or status.reported_stale)
        if known and is_usable(status, entry) and not (baseline.holding or entry.occasion):
            expected = _measure(baseline, patterns[row], entry, calibrations[row].ties.grain, error)
            surplus = 0.7 * baseline.surplus + 0.3 * (entry.value - expected)
        low, high = error.error - error.reach, error.error + error.reach
        first, last = _under(low), _under(high)
        for slot in range(SLOTS):
            if places[i, slot] < 0:
                continue
            cohort = sums[places[i, slot]]
            for other in range(SLOTS):
                within = sums[places[i, other]].id if places[i, other] >= 0 else np.uint64(0)
                cohort.least[other] = min(cohort.least[other], within) if cohort.members else within
                cohort.greatest[other] = max(cohort.greatest[other], within)
            cohort.members += 1
            cohort.silent += silent
            if error.weight:
                cohort.heard, cohort.weight = cohort.heard + (not silent), cohort.weight + error.weight
                cohort.rising, cohort.falling = cohort.rising + (surplus > 0), cohort.falling + (surplus < 0)
                _add_exactly(cohort.observed, entry.value)
                _add_exactly(cohort.expected, expected)
                _offer(cohort.top[:TOP] if surplus > 0 else cohort.top[TOP:], abs(surplus), ids[row].id, row)
                # clip(e − m, ±r) = (e + r − m)₊ − (e − r − m)₊ − r
                cohort.reach += error.weight * error.reach
                cohort.slopes[last] += error.weight
                cohort.offsets[last] += error.weight * high
                cohort.slopes[first] -= error.weight
                cohort.offsets[first] -= error.weight * low


@kernel
def locate(cohort: Row) -> tuple[float, float]:
    """A cohort's move, and the weight of the members that are within reach of it."""
    slope, offset, above = 0, -cohort.reach, 0
    for j in range(len(EDGES) - 1, -1, -1):
        slope, offset = slope + cohort.slopes[j + 1], offset + cohort.offsets[j + 1]
        pull = offset - slope * EDGES[j]
        if pull > 0:
            if j == len(EDGES) - 1:
                return EDGES[j] / _UNIT, float(cohort.weight)
            width = EDGES[j + 1] - EDGES[j]
            return (EDGES[j] + width * (pull / (pull - above))) / _UNIT, max((pull - above) / width, cohort.weight / 2)
        above = pull
    return EDGES[0] / _UNIT, float(cohort.weight)


@kernel
def without(error: Row, move: float, weight: float) -> float:
    """A cohort's move as it would be without one member, or that member would explain a part of its own error."""
    pull = clip((error.error - move * _UNIT) * 1.0, error.reach * 1.0)
    others = max(weight - error.weight * (abs(pull) < error.reach), weight / 2)
    return float(move - error.weight * pull / others / _UNIT)


def merged(parts: list[Table]) -> Table:
    """The sums of several partitions as one, in order of id."""
    rows = np.concatenate(parts)
    rows = rows[np.argsort(rows["id"], kind="stable")]
    firsts = np.flatnonzero(np.r_[True, rows["id"][1:] != rows["id"][:-1]][: len(rows)])
    result = rows[firsts]
    if len(firsts) == len(rows):
        return result
    for name in set(SUMS.names or ()) - {"id", "top"}:
        join = {"slot": np.minimum, "least": np.minimum, "greatest": np.maximum}.get(name, np.add)
        result[name] = join.reduceat(rows[name], firsts)
    owners = np.repeat(np.searchsorted(result["id"], rows["id"]), TOP)
    for side in (slice(0, TOP), slice(TOP, 2 * TOP)):
        offered = rows["top"][:, side].reshape(-1)
        offered = offered[np.lexsort((offered["id"], -offered["amount"], owners))]
        result["top"][:, side] = offered[TOP * firsts[:, None] + np.arange(TOP)]
    return result
