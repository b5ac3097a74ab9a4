"""What a baseline expects of a period: by itself, and given how its cohorts have moved."""

import math
from typing import NamedTuple

import numpy as np

from trigg.monitors.baseline.state import SLOTS, from_scale, to_scale
from trigg.numeric.arrays import Row, Singles
from trigg.numeric.jit import kernel

_NORMAL = 1.25  # standard deviation over mean absolute error
_MIX = 0.25  # how far the spread follows the season: counts would have 0, and large amounts 1
_PEAK_SIGMAS = 5.0  # an ordinary peak counts for no more than so many standard deviations, so a spiky series has room
_GAUGE_SCALE = 10.0  # standard deviations that a move of 1 stands for, where no level gives it a size
_FIRST_SHARE, _MOST_SHARE = 0.7, 1.6  # of a cohort's move
# Members differ more on a day when all of them move: by these shares of an unusual move, and of any.
_SCATTER, _WIDENING = 0.2, 0.2

# What a series is told of its cohorts in one period.
MOVES = np.dtype(
    [
        ("move", "f4", SLOTS),  # of each, beyond that of the cohort which contains it, as a share of the level
        ("unusual", "f4", SLOTS),  # from 0 to 1
        ("settled", "f4"),  # a lasting move that has just become the new normal
        ("holding", "?"),  # one of them has an episode open
    ],
    align=True,
)


class Own(NamedTuple):
    """On the baseline's scale."""

    centre: float
    sigma: float
    scale: float
    """What a cohort's move is a share of."""
    season: float
    """The spread in this period, over the usual one."""


class Reference(NamedTuple):
    own: Own
    centre: float
    sigma: float
    unusual: bool
    """A cohort has moved by more than it commonly does."""


@kernel
def trust_in_season(baseline: Row) -> float:
    """From 0 to 1. A pattern that is only noise gets none."""
    return float(min(max(baseline.season_xy / (baseline.season_xx + 1e-30), 0.0), 1.0))


@kernel
def share_of(baseline: Row, slot: int) -> float:
    """How far the series follows a cohort's move."""
    return float(min(max((baseline.share_xy[slot] + _FIRST_SHARE) / (baseline.share_xx[slot] + 1), 0.0), _MOST_SHARE))


@kernel
def expect(baseline: Row, pattern: Singles, phase: int, grain: float) -> Own:
    """What the series would do by itself. `grain` is the step in which it is measured."""
    centre, season = baseline.level + trust_in_season(baseline) * pattern[phase] * baseline.size, 1.0
    if not baseline.signed:
        centre = max(centre, 0.0)
        season = 1 - _MIX + _MIX * min(centre / baseline.level, 3.0) if baseline.level > 0 else 1.0
    value = from_scale(baseline, centre)
    peak, step = to_scale(baseline, value + baseline.ordinary) - centre, to_scale(baseline, value + grain) - centre
    sigma = max(_NORMAL * baseline.spread * season, peak / _PEAK_SIGMAS, step / 3, 1e-9 * abs(centre), 1e-30)
    return Own(centre, sigma, _GAUGE_SCALE * sigma if baseline.signed else max(centre, sigma / 2), season)


@kernel
def given(baseline: Row, own: Own, moves: Row, scaled: float) -> Reference:
    """What to hold a value against.

    A series follows each move by its learned share. On an unusual day it may follow by anything up to all of it, so it
    departs from its cohorts only if it lies outside that range.
    """
    learned = whole = unusual = 0.0
    for slot in range(SLOTS):
        if moves.move[slot]:
            share = share_of(baseline, slot)
            learned += share * moves.move[slot]
            whole += (share + (1 - share) * moves.unusual[slot]) * moves.move[slot]
            unusual += moves.unusual[slot] * moves.move[slot]
    if not (whole and (baseline.signed or baseline.level)):  # no move takes a share of nothing
        return Reference(own, own.centre, own.sigma, False)
    centre = own.centre + learned * own.scale
    if unusual:
        other, room = (
            own.centre + whole * own.scale,
            _SCATTER * abs(unusual) * min(max(1 + unusual, 0.0), 1.0) * own.scale,
        )
        centre = min(max(scaled, min(centre, other) - room), max(centre, other) + room)
    left = 1.0
    if not baseline.signed:
        centre = max(centre, 0.0)
        left = min(centre / own.centre, 1.0) if own.centre > 0 else 1.0
    return Reference(
        own, centre, math.sqrt(own.sigma**2 + (_WIDENING * left * (centre - own.centre)) ** 2), unusual != 0
    )
