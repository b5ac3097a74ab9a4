"""The record of one baseline. A record of zeros has seen nothing."""

import math

import numpy as np

from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

VERSION = 1
"""Raise it when a stored baseline would mean something else. They are then rebuilt from the history."""
SLOTS = 4  # cohorts that one series may belong to
BLOCKS = 9  # of periods, whose largest errors are remembered
EPISODE_MEMORY, FREQUENT = 300.0, 6.0  # periods, and the episodes in them from which a kind of value is ordinary
SHARE_MEMORY = 500.0  # periods, of the regressions on the pattern and on the cohorts' moves
RECENT = 32  # periods whose errors are kept, for a diagnosis

# Beside it is a pattern, with two floats for each place in the cycle: first the departures from the level as shares of
# `size`, and then those that the last cycle showed during an episode.
# Levels and spreads are on the scale of square roots, where counts of any size have about the same noise, and a fall
# to zero stands out twice as far. That ends once the series has shown that it is no amount, by going below zero.
BASELINE = np.dtype(
    [
        ("level", "f8"),
        ("count", "f8"),  # of values
        ("reference", "f8"),  # for the latest period, in the series' units
        *((name, "f4") for name in ("size", "spread")),  # mean absolute value, and error
        ("largest", "f4"),
        *((name, "f4") for name in ("season_xy", "season_xx")),  # a regression on the pattern, for how far to trust it
        *((name, "f4") for name in ("last", "lagged", "squares", "kurtosis")),  # of standardised errors
        *((name, "f4") for name in ("own_error", "model_error")),  # mean absolute, in the series' units
        ("lean", "f4"),  # a short mean of standardised errors
        ("surplus", "f4"),  # a short mean of errors before any cohort is allowed for, in the series' units
        ("share_xy", "f4", SLOTS),  # a regression on each cohort's move
        ("share_xx", "f4", SLOTS),
        ("peaks", "f4", BLOCKS + 1),  # the last is that of the block in hand
        *((name, "f4") for name in ("ordinary", "rare")),  # the median peak, and the second largest
        *((name, "f4") for name in ("up", "down", "zeros", "signal")),  # the chart
        ("episodes", "f4"),  # a fading count
        ("recent", "f4", RECENT),  # value − reference, at count % RECENT
        # During an episode:
        ("score", "f4"),  # the mean standardised error
        ("offset", "f4"),  # the mean error
        ("deviation", "f4"),  # its absolute size, in the series' units
        ("ratio", "f4"),  # of the new spread to the old, if that is what changed
        ("relief", "f4"),  # the evidence that it is over
        ("displaced", "f4"),  # how far the model has followed it
        ("age", "i4"),
        ("back", "i4"),  # periods for which that evidence has been building
        ("since", "i4"),  # periods since the last episode
        ("peak_count", "u4"),
        ("side", "i1"),  # 1 or −1; 0 if the level is not what changed
        ("relapses", "u1"),  # episodes in quick succession
        ("holding", "?"),  # an episode is open
        ("stopped", "?"),  # and is one of zeros
        ("overtook", "?"),  # and has taken the place of another
        ("signed", "?"),
        ("follows", "?"),  # the model does so much better, as on a trend or a random walk, that it serves instead
    ],
    align=True,
)


@kernel
def to_scale(baseline: Row, value: float) -> float:
    """A value on the baseline's scale."""
    return value if baseline.signed else math.copysign(math.sqrt(abs(value)), value)


@kernel
def from_scale(baseline: Row, scaled: float) -> float:
    return scaled if baseline.signed else scaled * abs(scaled)


@kernel
def clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@kernel
def collapsed(baseline: Row, value: float) -> bool:
    """Whether an amount is under a quarter of what was expected, which no series is taught to think ordinary."""
    return bool(not baseline.signed and value < baseline.reference / 4)
