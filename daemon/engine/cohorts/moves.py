"""From the sums of a period to each cohort's move, and from those to what each member is told."""

import numpy as np

from trigg.daemon.engine.cohorts.membership import FEWEST_MEMBERS
from trigg.daemon.engine.cohorts.sums import locate, without
from trigg.daemon.engine.state.layout import FEED_SILENT
from trigg.monitors.baseline.state import SLOTS
from trigg.numeric.arrays import Ints, Table
from trigg.numeric.jit import kernel

_COVERED = 0.6  # of a cohort's members, that those within it must have for their moves to speak for it

# What became of one cohort in one period. A move is a share of the level, on the members' scale.
MOVE = np.dtype(
    [
        ("id", "u8"),
        ("parent", "i8"),  # the position of the narrowest cohort that contains it, or -1
        ("located", "f8"),  # as `locate` has it
        ("weight", "f8"),  # likewise; 0 if it has too few members for a move
        ("move", "f8"),  # less what a few cohorts within it explain
        ("unusual", "f8"),  # from 0 to 1
        ("settled", "f8"),
        ("holding", "?"),
        ("silent", "?"),
    ],
    align=True,
)


@kernel
def _position(sums: Table, identity: int) -> int:
    low, high = 0, len(sums) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if sums[middle].id < identity else (low, middle)
    return low if sums[low].id == identity else -1


@kernel
def _place(sums: Table, moves: Table) -> None:
    for i in range(len(sums)):
        cohort, move = sums[i], moves[i]
        move.id, move.parent = cohort.id, -1
        if cohort.heard >= FEWEST_MEMBERS:
            move.located, move.weight = locate(cohort)
            move.move = move.located
        for slot in range(SLOTS):
            other = _position(sums, cohort.least[slot]) if cohort.least[slot] == cohort.greatest[slot] else -1
            if other < 0 or (sums[other].members, -sums[other].slot) <= (cohort.members, -cohort.slot):
                continue
            parent = sums[max(move.parent, 0)]
            if move.parent < 0 or (sums[other].members, -sums[other].slot) < (parent.members, -parent.slot):
                move.parent = other


@kernel
def _narrow(sums: Table, moves: Table, order: Ints) -> None:
    """A cohort has moved no further than the middle one of those within it, so that one store is not the whole chain.

    `order` goes by parent, slot and move.
    """
    first = 0
    while first < len(order):
        end, heard, lead = first, 0, order[first]
        while end < len(order) and (moves[order[end]].parent, sums[order[end]].slot) == (
            moves[lead].parent,
            sums[lead].slot,
        ):
            end, heard = end + 1, heard + sums[order[end]].heard
        if moves[lead].parent >= 0 and end - first > 1 and heard >= _COVERED * sums[moves[lead].parent].heard:
            parent = moves[moves[lead].parent]
            lower, upper = moves[order[(first + end - 1) // 2]].located, moves[order[(first + end) // 2]].located
            parent.move = min(parent.move, max(lower, 0.0)) if parent.move > 0 else max(parent.move, min(upper, 0.0))
        first = end


def moves_of(sums: Table) -> Table:
    """A MOVE for each of the sums, which are in order of id. The judge fills in the rest."""
    moves = np.zeros(len(sums), MOVE)
    _place(sums, moves)
    if len(sums) > 2:
        order = np.lexsort((moves["located"], sums["slot"], moves["parent"]))
        _narrow(sums, moves, order[moves["weight"][order] > 0])
    return moves


@kernel
def tell_members(closed: Table, places: Table, errors: Table, moves: Table, told: Table) -> None:
    """Give each closed period its MOVES in `told`, after the first. `places` are those of its cohorts in `moves`."""
    for i in range(len(closed)):
        own, closed[i].moves = told[i + 1], i + 1
        for slot in range(SLOTS):
            if places[i, slot] < 0:
                continue
            cohort = moves[places[i, slot]]
            if cohort.silent and not errors[i].weight:
                closed[i].flags |= FEED_SILENT
            own.settled = (1 + own.settled) * (1 + cohort.settled) - 1
            own.holding |= cohort.holding
            if cohort.weight:
                move = without(errors[i], cohort.located, cohort.weight) + cohort.move - cohort.located
                if cohort.parent >= 0 and moves[cohort.parent].weight:
                    parent = moves[cohort.parent]
                    move -= without(errors[i], parent.located, parent.weight) + parent.move - parent.located
                own.move[slot], own.unusual[slot] = move, cohort.unusual
