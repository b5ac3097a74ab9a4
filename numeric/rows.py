"""Plain loops over rows of floats. numba's own forms of these take seconds to compile."""

from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel


@kernel
def copy(source: Floats, target: Floats) -> None:
    """Fill `target` from the start of `source`."""
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def dot(left: Floats, right: Floats) -> float:
    """The sum of products, over the length of `right`."""
    total = 0.0
    for i in range(len(right)):
        total += left[i] * right[i]
    return total
