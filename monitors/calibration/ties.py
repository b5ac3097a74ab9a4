"""How coarsely a series is measured: whole units, packs of 12, tenths of a degree. Equal values tie."""

import numpy as np

from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

_CHANGES = 32  # the grain is found afresh this often, so one odd value does not spoil it for good
_MEMORY = 200.0

TIES = np.dtype(
    [
        ("previous", "f8"),
        ("grain", "f8"),  # the greatest common divisor of recent changes
        ("next_grain", "f8"),
        ("changes", "f4"),
        ("repeats", "f4"),  # the share of values that equal the one before
    ]
)


@kernel
def _common(grain: float, change: float) -> float:
    """Two steps of Euclid's algorithm, forgiving the rounding of decimals."""
    if grain <= 0:
        return change
    for _ in range(2):
        rest = abs(change - grain * np.rint(change / grain))
        if rest <= 0.02 * grain and change > 0.5 * grain:
            break
        grain, change = rest, grain
    return grain


@kernel
def learn(ties: Row, value: float, count: float) -> None:
    """Learn from the `count`th value."""
    change = abs(value - ties.previous)
    ties.previous = value
    if count <= 1:
        return
    ties.repeats += ((change == 0) - ties.repeats) / min(count - 1, _MEMORY)
    if change > 0:
        ties.next_grain = _common(ties.next_grain, change)
        ties.changes += 1
        if ties.changes >= 4:
            ties.grain = ties.next_grain
        if ties.changes >= _CHANGES:
            ties.changes, ties.next_grain = 0, 0
