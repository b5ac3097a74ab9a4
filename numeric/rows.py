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
    # Four sums, since each addition must wait for the last of its own.
    first = second = third = fourth = 0.0
    for quad in range(len(right) // 4):
        i = 4 * quad
        first, second = first + left[i] * right[i], second + left[i + 1] * right[i + 1]
        third, fourth = third + left[i + 2] * right[i + 2], fourth + left[i + 3] * right[i + 3]
    for i in range(len(right) - len(right) % 4, len(right)):
        first += left[i] * right[i]
    return (first + second) + (third + fourth)
