"""Holding a series to its false-alarm budget when its errors are not what the limits assume."""

from trigg.numeric.arrays import Record
from trigg.numeric.jit import kernel


@kernel
def widening(life: Record, doubt: float, budget: float) -> float:
    """The factor on a series' limits for this period."""
    life.debt *= 1 - 1 / budget
    life.echo *= 0.95
    life.doubt += 0.01 * (doubt - life.doubt)
    return 1.0
